"""Puts corrected values back into a file's own number type, and never clips them in silence."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from calibapp.core.arrays import Array
from calibapp.core.errors import Clipping
from calibapp.core.options import Option, Settings

SAMPLE_OPTIONS = (
    Option("headroom", "float", 0.0, "In corrected data, lower all sensors by this", "dB", (), 0, 200, True, False),
    Option(
        "sample_type",
        "text",
        "same",
        "Whether corrected data keeps the input's number type",
        choices=("same", "float"),
        advanced=True,
        inherited=False,
    ),
)


def headroom_factor(settings: Settings) -> float:
    """What to multiply all corrections by, for the `SAMPLE_OPTIONS` in `settings`."""
    return 10 ** (-settings["headroom"] / 20)


class Quantiser:
    """Rounds block after block. As a context it raises `Clipping` at the end, when the worst excess is known."""

    def __init__(self, source: Path) -> None:
        self._source, self._excess = source, 0.0

    def __enter__(self) -> Quantiser:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None and self._excess:
            raise Clipping(self._source, math.floor(200 * math.log10(self._excess) + 1) / 10)

    def whole(self, values: Array, low: int, high: int) -> Array:
        """Real `values` rounded to whole numbers from `low` to `high`."""
        rounded = np.rint(np.asarray(values, float))
        if rounded.size and not low <= rounded.min() <= rounded.max() <= high:
            self._excess = max(self._excess, rounded.max() / high, rounded.min() / min(low, -1), 1.0)
        return np.clip(rounded, low, high)

    def cast(self, values: Array, dtype: DTypeLike) -> Array:
        """`values` as `dtype`, which may be a pair of real and imaginary fields. Complex values stay complex."""
        dtype = np.dtype(dtype)
        if dtype.names:
            paired = np.empty(values.shape, dtype)
            for name, part in zip(dtype.names, (values.real, values.imag), strict=True):
                paired[name] = self.cast(part, dtype[name])
            return paired
        if np.iscomplexobj(values) and dtype.kind != "c" and values.imag.any():
            return values.astype(np.result_type(dtype, np.complex64))
        if dtype.kind in "iu":
            return self.whole(values.real, np.iinfo(dtype.str).min, np.iinfo(dtype.str).max).astype(dtype)
        return (values if dtype.kind == "c" else values.real).astype(float if dtype.kind == "b" else dtype)
