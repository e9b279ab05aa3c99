"""Calibration over a band, from one source that is heard at many places."""
