"""Particles take up water in damp air, and an optical sensor then reads high."""

import numpy as np

from calibapp.plugin import Array

_SATURATION = 101.0  # percent. At 100 the curve has no end, and humidity sensors do read 100


def swelling(humidity: Array | float, growth: float) -> Array:
    """The factor on the reading, at a relative `humidity` in percent. This is the form of kappa-Köhler theory."""
    humidity = np.clip(humidity, 0, 100)
    return np.asarray(1 + growth * humidity / (_SATURATION - humidity))
