"""Moving range profiles by fractions of a bin, which needs to know where their band lies."""

import numpy as np
import scipy.fft

from calibapp.plugin import Array

_WINDOWED = 0.3  # the correlation of neighbouring bins; a Hann window gives 0.67, and none gives 0


def shifted_back(profiles: Array, shifts: Array, centre: int) -> Array:
    """`profiles` (pulses, range bins), each moved back by its shift in bins. `centre` is the middle of their band."""
    if not shifts.any():
        return profiles
    angles = 2 * np.pi * np.outer(shifts, band(profiles.shape[1], centre))
    return scipy.fft.ifft(scipy.fft.fft(profiles, axis=1) * phasors(angles.astype(profiles.real.dtype)), axis=1)


def band(bins: int, centre: int) -> Array:
    """The frequency of each sample of the range spectrum, in cycles per bin from the sample `centre`."""
    return ((np.arange(bins) - centre + bins // 2) % bins - bins // 2) / bins


def phasors(angles: Array) -> Array:
    """exp(1j x angles), several times quicker in single precision."""
    values = np.empty(angles.shape, np.result_type(angles, np.complex64))
    np.cos(angles, out=values.real)
    np.sin(angles, out=values.imag)
    return values


def doubled(profiles: Array, centre: int) -> Array:
    """`profiles` with two samples to a bin."""
    bins = profiles.shape[1]
    spectra = np.roll(scipy.fft.fft(profiles, axis=1), bins // 2 - centre, axis=1)
    return scipy.fft.ifft(spectra, 2 * bins, axis=1)


def window_centre(profiles: Array) -> int | None:
    """The middle of the range spectrum, if a window or oversampling shows it by making neighbouring bins alike."""
    some, bins = _some(profiles), profiles.shape[1]
    neighbours = np.sum(some[:, 1:] * some[:, :-1].conj())
    if abs(neighbours) > _WINDOWED * np.vdot(some, some).real:
        return round(float(np.angle(neighbours)) * bins / (2 * np.pi)) % bins
    return None


def possible_centres(profiles: Array, in_frequency: bool) -> tuple[int, ...]:
    """Where the middle of the range spectrum may be. Files put it half-way or at sample 0."""
    shown = None if in_frequency else window_centre(profiles)
    return (profiles.shape[1] // 2, 0) if shown is None else (shown,)


def band_centre(profiles: Array) -> int:
    """The likeliest middle of the range spectrum, without focusing: the right one gives the peakier envelopes."""
    if (shown := window_centre(profiles)) is not None:
        return shown
    some = _some(profiles)
    halves = np.full(len(some), 0.5)
    return max((0, profiles.shape[1] // 2), key=lambda centre: np.sum(np.abs(shifted_back(some, halves, centre)) ** 4))


def _some(profiles: Array) -> Array:
    return profiles[:: max(1, len(profiles) // 64)]
