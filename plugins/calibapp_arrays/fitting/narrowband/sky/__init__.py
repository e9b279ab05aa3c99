"""Calibration from one covariance of many listed sources."""
