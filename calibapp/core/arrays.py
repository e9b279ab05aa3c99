"""The array type used throughout, and the checks that every array from outside goes through."""

import math
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibapp.core.errors import InputError

Array = NDArray[Any]

MAX_ARRAY_BYTES = 4 * 2**30
# Keeps a division or a logarithm finite, for values scaled to about 1. Single precision can still hold it.
TINY = 1e-30
# The same for double precision in the user's own units, whose squares may be of any size.
TINIEST = 1e-300
# As a share of a value: what some thousand operations in double precision can leave in place of 0.
ROUNDING = 1e-12


def check_size(source: str | PathLike[str], what: str, size: float) -> None:
    """Refuse `size` bytes, as declared by a header, before they are allocated."""
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            source,
            f"{what} would take {size / 2**30:.3g} GiB, over the limit of {MAX_ARRAY_BYTES // 2**30} GiB",
            "Save a shorter part of it.",
        )


def finite_numbers(source: str | PathLike[str] | None, name: str, values: ArrayLike, ndim: int) -> Array:
    """`values` as float64 or complex128, refused unless numeric, finite, non-empty and `ndim`-dimensional."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(source, f"{name} has rows of unequal length", "Give a rectangular array.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(source, f"{name} does not hold numbers", "Save it as a real or complex array.")
    if array.ndim != ndim or array.size == 0:
        raise InputError(source, f"{name} has shape {array.shape}", f"Give a non-empty array with {ndim} dimension(s).")
    bad = ~np.isfinite(array)
    if bad.any():
        first = [int(index) for index in np.unravel_index(bad.argmax(), bad.shape)]
        raise InputError(
            source,
            f"{name} holds {bad.sum()} non-finite value(s) (NaN or infinity), the first at index {first}",
            "Remove or repair them.",
        )
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def power(values: Array) -> Array:
    """|values|^2, without the square root that `abs` would take."""
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def rms(values: Array) -> float:
    """The root mean square of all entries."""
    values = np.asarray(values)
    if values.dtype in (float, complex) and values.size:  # BLAS is several times quicker
        return math.sqrt(np.vdot(values, values).real / values.size)
    return float(np.sqrt(np.mean(power(values))))


def unit(values: Array) -> Array:
    """The phase factor (the sign, for real numbers) of each entry; 1 where the entry is 0."""
    size = np.abs(values)
    return np.divide(values, size, out=np.ones_like(values), where=size > np.finfo(size.dtype).tiny)


def centred_logs(gains: Array) -> Array:
    """log(gains) as level + 1j x phase, less the overall level and phase."""
    logs = np.log((gains / unit(unit(gains).sum(axis=0, keepdims=True))).astype(complex))
    return logs - logs.mean(axis=0)


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)
