"""From a complex image to the pulses that it was formed from, and back."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import Array, Variables, power

_EMPTY = 0.25  # of the mean pulse's power. A taper or padding leaves far less where the aperture ends
_END = 0.1  # of the aperture: the stretch whose power is compared with that


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageFile(Variables):
    """A file whose format says that it is one complex image, with range down and cross-range across."""


def to_pulses(image: Array, start: int) -> Array:
    """(pulses, range bins) from `image` (cross-range, range). The image's middle is at rest."""
    return np.roll(scipy.fft.ifft(scipy.fft.ifftshift(image, axes=0), axis=0), -start, axis=0)


def to_image(pulses: Array, start: int) -> Array:
    return scipy.fft.fftshift(scipy.fft.fft(np.roll(pulses, start, axis=0), axis=0), axes=0)


def aperture_start(image: Array) -> int:
    """Which sample of the image's cross-range spectrum is the first pulse."""
    pulses = to_pulses(image, 0)
    count, energies = len(pulses), power(pulses).sum(axis=1)
    middle = np.angle(energies @ np.exp(2j * np.pi * np.arange(count) / count)) * count / (2 * np.pi)
    opposite = round(middle + count / 2) % count
    if uniform_filter1d(energies, max(int(_END * count), 1), mode="wrap")[opposite] < _EMPTY * energies.mean():
        return opposite
    # With no gap, the ends meet at sample 0 or half-way. The last pulse is less like the first than neighbours are.
    return min((0, count // 2), key=lambda start: abs(np.vdot(pulses[start - 1], pulses[start])))
