"""Calibration of a regular line or grid from its equal baselines, which needs no sparsity."""
