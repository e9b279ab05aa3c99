"""Multiplies I/Q data as it is stored, which may be as unsigned 16-bit numbers."""

from collections.abc import Callable

import numpy as np

from calibapp.plugin import Array, Quantiser
from calibapp_arrays.loading.complex_takes import unwrapped

_HALF = 2**15


def multiplier(sample: Array, quantiser: Quantiser) -> Callable[[Array, Array], Array]:
    """A function of values and factors, for data that is stored like `sample`."""
    parts = np.stack([sample.real, sample.imag])
    is_wrapped = unwrapped(sample) is not None
    is_whole = bool(parts.min() >= 0 and parts.max() < 2 * _HALF and np.all(parts == np.round(parts)))
    if not is_wrapped and not (is_whole and abs(parts.mean() - _HALF) < _HALF / 4):
        return np.multiply

    def multiply(values: Array, factors: Array) -> Array:
        # Signed numbers in an unsigned type become offset binary by adding half the range, and back again.
        stored = (np.stack([values.real, values.imag]) + (_HALF if is_wrapped else 0)) % (2 * _HALF) - _HALF
        product = (stored[0] + 1j * stored[1]) * factors
        rounded = quantiser.whole(np.stack([product.real, product.imag]), -_HALF, _HALF - 1)
        stored = (rounded + (0 if is_wrapped else _HALF)) % (2 * _HALF)
        return stored[0] + 1j * stored[1]

    return multiply
