"""Calibration at one frequency, from snapshots of several sources at once."""
