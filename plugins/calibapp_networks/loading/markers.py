"""Numbers that loggers write in place of a reading."""

import numpy as np

from calibapp.plugin import Array

# A one-wire thermometer gives -127 when it is unplugged, and 85 when it has just been powered.
_MARKERS = (
    -99999, -9999, -9999.9, -7999, -6999, -999, -999.9, -999.99, -99, -99.9, -99.99, -200, -127, -196.6, 85, 185,
    999, 999.9, 6999, 7999, 9999, 99999, -32768, 32767, 65535,
)  # fmt: skip
_NO_AMOUNT = -1.0  # of something that is never negative
_JUMP = 10.0  # times the step that nineteen in twenty stay under


def without_markers(values: Array, kind: str) -> Array:
    """With NaN for a marker that lies far from all the readings, or from those on either side of it."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    marked = np.isinf(values)
    for marker in (marker for marker in _MARKERS if low <= marker <= high):
        marked |= values == marker
    if not marked.any() and low != _NO_AMOUNT:
        return values
    real = np.flatnonzero(np.isfinite(values) & ~marked & (values != _NO_AMOUNT))
    if len(real) > 1:
        places, (low, high) = np.flatnonzero(marked), np.quantile(values[real], [0.005, 0.995])
        is_outside = np.abs(values[places] - (low + high) / 2) > high - low
        step = np.quantile(np.abs(np.diff(values[real])), 0.95) or high - low
        marked[places] = is_outside | (np.abs(values[places] - np.interp(places, real, values[real])) > _JUMP * step)
        if kind != "temperature" and values[real].min() >= 0:
            marked |= values == _NO_AMOUNT
    return np.where(marked, np.nan, values)
