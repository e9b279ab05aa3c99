"""Refines the range track and the phases together. It maximises the sum that `autofocus` does,

    sum over cells of  F(|I|^2),    I = the image of  spectra x exp(1j (phase + 2 pi x frequency x shift)),

over each pulse's phase, and its shift in bins. The shifts are a polynomial in time, or free if they jitter.
"""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from calibapp.plugin import Array, Monitor, power, unit
from calibapp_isar.fitting.autofocus import background_floor
from calibapp_isar.physics.alignment import band, phasors
from calibapp_isar.physics.imaging import CrossRange
from calibapp_isar.physics.motion import RADIANS_PER_BIN, Motion, smooth_shapes

_MOST_CELLS = 2**17  # past this, the brightest stretch of range says enough of the track
_FEWEST_BINS = 64  # in that stretch, so that its ends matter little
_TOLERANCE = 2e-5  # of entropy, in a step
_MOST_ROUNDS = 8  # of matching
_FINENESS = 4  # lags to a bin
_BRIGHT = 30  # times the floor, or six times the noise: weights rise from there, so that noise hardly draws a pulse
_FAINTEST = 0.05  # of the mean pulse's power; the steps of fainter pulses are not scaled up further


def refined(profiles: Array, transform: CrossRange, start: Motion, monitor: Monitor, most_steps: int = 60) -> Motion:
    """`start`, with the freedom of its `kind`."""
    count, stretch = len(profiles), _stretch(profiles, transform, start)
    spectra = scipy.fft.fft(stretch, axis=1, norm="ortho")
    slopes = (2 * np.pi * band(stretch.shape[1], 0)).astype(np.float32)  # radians for each bin of shift
    floor = np.float32(background_floor(stretch, transform.adjoint(stretch)))
    shapes = None if start.kind == "jitter" else smooth_shapes(transform.present)
    # In these units every unknown curves the sum about equally.
    scales = 1 / np.sqrt(np.maximum(power(stretch).mean(axis=1, dtype=float), _FAINTEST))

    def unpacked(unknowns: Array) -> tuple[Array, Array]:
        shifts = scales * unknowns[count:] if shapes is None else shapes @ unknowns[count:]
        return scales * unknowns[:count], (shifts - shifts.mean()) / RADIANS_PER_BIN

    def loss(unknowns: Array) -> tuple[float, Array]:
        monitor.report(0)
        phases, shifts = (part.astype(np.float32)[:, None] for part in unpacked(unknowns))
        moved = spectra * phasors(phases + shifts * slopes)
        image = transform.adjoint(scipy.fft.ifft(moved, axis=1, norm="ortho"))
        cells = power(image)
        weights = np.log1p(cells / floor)
        total = np.sum((cells + floor) * weights - cells, dtype=float)
        wanted = scipy.fft.fft(transform.forward(image * weights), axis=1, norm="ortho")
        pulls = 2 * (wanted.conj() * moved).imag
        by_shift = (pulls @ slopes).astype(float) / RADIANS_PER_BIN
        by_shift -= by_shift.mean()
        by_track = scales * by_shift if shapes is None else by_shift @ shapes
        return -total / cells.size, np.append(scales * pulls.sum(axis=1), by_track) / cells.size

    unknowns = np.zeros(count + (count if shapes is None else shapes.shape[1]))
    options = {"maxiter": most_steps, "maxfun": 2 * most_steps, "ftol": _TOLERANCE, "gtol": 0}
    phases, shifts = unpacked(minimize(loss, unknowns, jac=True, method="L-BFGS-B", options=options).x)
    return replace(start, shifts=start.shifts + shifts, corrections=start.corrections * np.exp(1j * phases))


def rematched(profiles: Array, transform: CrossRange, start: Motion, monitor: Monitor) -> Motion:
    """Mends pulses whose envelopes were lined up with the wrong scatterers, which no small step can."""
    motion = start
    for done in range(_MOST_ROUNDS):
        monitor.report(done / _MOST_ROUNDS)
        lags, turns = best_matches(profiles, transform, motion)
        motion = replace(motion, shifts=motion.shifts + lags, corrections=motion.corrections * turns)
        if np.abs(lags).max() < 1:
            break
    return replace(motion, shifts=motion.shifts - motion.shifts.mean())


def best_matches(profiles: Array, transform: CrossRange, motion: Motion) -> tuple[Array, Array]:
    """The further shift, of any size, and phase factor that best match each pulse to the others' bright cells."""
    stretch = _stretch(profiles, transform, motion)
    image, bins = transform.adjoint(stretch), stretch.shape[1]
    weights = np.log1p(power(image) / np.float32(_BRIGHT * background_floor(stretch, image)))
    others = transform.forward(image * weights) - stretch * weights.mean(axis=0)
    crossed = scipy.fft.fftshift(scipy.fft.fft(stretch, axis=1) * scipy.fft.fft(others, axis=1).conj(), axes=1)
    matches = scipy.fft.ifft(crossed, _FINENESS * bins, axis=1)
    peaks = power(matches).argmax(axis=1)
    lags = (peaks / _FINENESS + bins / 2) % bins - bins / 2
    # The inverse FFT counted frequency from the band's lower edge, and phases are those at its middle.
    return lags, unit(matches[np.arange(len(peaks)), peaks]).conj() * np.exp(2j * np.pi * (bins // 2) * lags / bins)


def _stretch(profiles: Array, transform: CrossRange, motion: Motion) -> Array:
    """The brightest stretch of the corrected profiles, at a mean power of 1."""
    corrected = motion.corrected(profiles)
    bins = _brightest_bins(corrected, transform.shape[1])
    # With the band's middle at 0, a stretch of any length has a band like the whole.
    stretch = corrected[:, bins] * np.exp(-2j * np.pi * motion.centre * bins / profiles.shape[1]).astype(np.complex64)
    return stretch / np.sqrt(power(stretch).mean())


def _brightest_bins(profiles: Array, pulses: int) -> Array:
    """Consecutive range bins, which may wrap round the window's end."""
    bins = profiles.shape[1]
    length = max(_MOST_CELLS // pulses, _FEWEST_BINS)
    if length >= bins:
        return np.arange(bins)
    length = scipy.fft.next_fast_len(length)
    middle = uniform_filter1d(power(profiles).sum(axis=0), length, mode="wrap").argmax()
    return (middle - length // 2 + np.arange(min(length, bins))) % bins
