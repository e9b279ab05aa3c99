"""Range alignment: lines up the pulses' envelopes when the target moves through range bins."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from calibapp.plugin import Array, Monitor

_FINENESS = 8
_WINDOWED = 0.3  # the correlation of neighbouring bins; a Hann window gives 0.67, and none gives 0


def range_shifts(profiles: Array, monitor: Monitor, runs: Sequence[int] | None = None) -> Array:
    """How many bins each of `profiles` (pulses, range bins) lies beyond the others, or each run of so many pulses."""
    bins = profiles.shape[1]
    envelopes = np.abs(scipy.fft.ifft(_doubled(profiles), axis=1))
    if runs is not None:
        envelopes = np.add.reduceat(envelopes**2, np.cumsum(runs) - runs)
    spectra = scipy.fft.rfft(envelopes - envelopes.mean(axis=1, keepdims=True), axis=1)
    turns = 2j * np.pi * np.arange(spectra.shape[1]) / bins

    def lag(spectrum: Array, template: Array) -> float:
        peak = int(scipy.fft.irfft(spectrum * template.conj(), 2 * bins * _FINENESS).argmax()) / (2 * _FINENESS)
        return (peak + bins / 2) % bins - bins / 2

    shifts, template = np.zeros(len(spectra)), spectra[0]
    # First against the recent pulses, which look most alike; then against them all, which cannot drift.
    for fading in (0.95, None):
        template = template if fading else np.sum(spectra * np.exp(np.outer(shifts, turns)), axis=0)
        for index, spectrum in enumerate(spectra):
            monitor.report((index / len(spectra) + (fading is None)) / 2)
            shifts[index] = lag(spectrum, template)
            if fading:
                template = fading * template + spectrum * np.exp(turns * shifts[index])
    return shifts - np.round(np.median(shifts))


def shifted_back(profiles: Array, shifts: Array, centre: int) -> Array:
    """`profiles`, each moved back by its shift. `centre` is the middle of their spectrum, from `band_centre`."""
    bins = profiles.shape[1]
    frequencies = (np.arange(bins) - centre + bins // 2) % bins - bins // 2
    turns = np.exp(2j * np.pi * np.outer(shifts, frequencies) / bins).astype(profiles.dtype)
    return scipy.fft.ifft(scipy.fft.fft(profiles, axis=1) * turns, axis=1)


def band_centre(profiles: Array) -> int:
    """The middle of the range spectrum: files put it at sample 0 or half-way, and a shift must know which."""
    some = profiles[:: max(1, len(profiles) // 64)]
    bins = profiles.shape[1]
    neighbours = np.sum(some[:, 1:] * some[:, :-1].conj())
    # A window makes neighbouring bins alike. Without one, the right choice gives the peakier envelopes.
    if abs(neighbours) > _WINDOWED * np.vdot(some, some).real:
        return round(float(np.angle(neighbours)) * bins / (2 * np.pi)) % bins
    halves = np.full(len(some), 0.5)
    return max((0, bins // 2), key=lambda centre: np.sum(np.abs(shifted_back(some, halves, centre)) ** 4))


def _doubled(profiles: Array) -> Array:
    """The range spectra, padded at the band's edges for envelopes with two samples per bin."""
    spectra = np.roll(scipy.fft.fft(profiles, axis=1), profiles.shape[1] // 2 - band_centre(profiles), axis=1)
    return np.pad(spectra, ((0, 0), (0, profiles.shape[1])))
