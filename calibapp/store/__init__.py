"""Saved calibrations: the .calib file, and the correction table read back."""
