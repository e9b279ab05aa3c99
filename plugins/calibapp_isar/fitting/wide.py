"""Focuses an aperture that is too wide for a plain FFT, and tests for one where the file gives no angles."""

import numpy as np
import scipy.fft

from calibapp.plugin import TINIEST, TINY, Array, Check, Monitor, at_most, power, unit
from calibapp_isar.fitting.autofocus import sharpen
from calibapp_isar.physics.imaging import CrossRange, background_share, centre_cell, entropy
from calibapp_isar.physics.motion import Motion
from calibapp_isar.physics.polar import PolarFormat

WIDE = 5.0  # range bins of walk at the image's edge, which is about a degree at 6% bandwidth
_RAMPS = 12
_TRIAL_STEPS = 12
_STEPS = 120
_PARTS = 4
_LEAST_WALK = 1.5  # range bins, between the target's two sides and the aperture's two ends
_PLAIN_WALK = 1.15  # times as alike with the walk as without
_ALIKE = 0.25  # a correlation; two images of speckle reach less by chance
_REALLY_BLURRED = 0.3  # of the target's entropy, in short parts of the aperture, where turning matters little
# Slow phase errors move the images of the aperture's two ends apart, so that they are under this share as alike as the
# table makes them. Of 40 simulated turning targets, those with such errors gave under 0.3, and most others over 0.5.
_DRIFTED = 0.4


def focus_polar(profiles: Array, polar: PolarFormat, start: Array, monitor: Monitor) -> Array:
    """From corrections that focus the plain image, or from none.

    A ramp is no longer free: it moves the image but leaves the walk, so it is searched for.
    """
    count = polar.shape[1]

    def blur(corrections: Array) -> float:
        return entropy(polar.image(profiles, corrections))

    def best_ramp(corrections: Array, reach: float) -> Array:
        return min((corrections * polar.ramp(cells) for cells in np.linspace(-reach, reach, _RAMPS + 1)), key=blur)

    starts = (best_ramp(unit(start), count / 2), np.ones(len(start), complex))
    trials = [
        sharpen(profiles, polar, one, monitor.part(0, 0.3).share(index, 2), _TRIAL_STEPS).corrections
        for index, one in enumerate(starts)
    ]
    corrections = min(trials, key=blur)
    for index, reach in enumerate((count / _RAMPS, count / _RAMPS**2 * 3)):
        # Data that needs no ramp keeps its place.
        moved = best_ramp(corrections, reach)
        corrections = moved if blur(moved) < blur(corrections) - 0.005 else corrections
        corrections = sharpen(
            profiles, polar, corrections, monitor.part(0.3, 1).share(index, 2), _STEPS // 2
        ).corrections
    return corrections


def walking(profiles: Array, transform: CrossRange, motion: Motion) -> tuple[Check, ...]:
    """If scatterers walk, a table may sharpen only the plain image, which is then the wrong one."""
    length = transform.shape[1] // _PARTS
    # A range track is kept only if it sharpens the whole scene, which following the turn does not.
    if length < 8 or profiles.shape[1] < 16 or motion.kind != "still":
        return ()
    both = np.zeros((2, transform.shape[1], profiles.shape[1]), np.complex64)
    both[:, transform.present] = profiles, motion.corrected(profiles)
    before, after = scipy.fft.fft(both[:, : _PARTS * length].reshape(2, _PARTS, length, -1), 2 * length, axis=2)
    gain = np.mean([entropy(old) - entropy(new) for old, new in zip(before, after, strict=True) if old.any()])
    if gain > _REALLY_BLURRED * (1 - background_share(transform.adjoint(both[1, transform.present]))):
        return ()
    (was_alike, walk_before), (is_alike, walk_after) = (
        _walk(one[0], one[-1], motion.centre) for one in (before, after)
    )
    if was_alike < _DRIFTED * is_alike:
        return ()
    walk = max(walk_before, walk_after)
    finding = f"Scatterers walk through about {walk:.0f} range bins during the aperture."
    fault = "A plain FFT is not the true image, and phases that sharpen it can blur the true one."
    advice = (
        "Save the samples' frequencies as `freq` and the pulses' angles as `th` in the file, or use a shorter aperture."
    )
    return (at_most("turning", walk, _LEAST_WALK, finding, fault, advice),)


def _walk(first: Array, last: Array, centre: int) -> tuple[float, float]:
    """How alike two images (cells, bins) can be made, and by what range shift across the target."""
    cells, bins = first.shape
    if not (first.any() and last.any()):
        return 0.0, 0.0
    spectra = [np.roll(scipy.fft.fft(image, axis=1), bins // 2 - centre, axis=1) for image in (first, last)]
    one, other = (
        scipy.fft.rfft(np.abs(scipy.fft.ifft(spectrum, 2 * bins, axis=1)) ** 2, axis=1) for spectrum in spectra
    )
    crossed, cycles = (one * other.conj())[:, 1:], np.arange(1, bins + 1) / bins
    crossed = crossed * (
        2 * bins / np.sqrt(power(one[:, 1:]).sum(dtype=float) * power(other[:, 1:]).sum(dtype=float) + TINIEST)
    )
    slopes, found = np.linspace(-1, 1, 41) * min(bins / 4, cells / 2), []
    slopes = np.unique(np.append(slopes, np.linspace(-8, 8, 17)))
    for middle in {0, centre_cell(first)}:
        across = ((np.arange(cells) - middle) / cells + 0.5) % 1 - 0.5
        sums = np.array(
            [
                np.einsum(
                    "cf,cf->f",
                    crossed,
                    np.exp(np.complex64(2j * np.pi * slope) * np.outer(across, cycles).astype(np.float32)),
                )
                for slope in slopes
            ]
        )
        likeness = scipy.fft.irfft(np.pad(sums, ((0, 0), (1, 0))), 4 * bins, axis=1).max(axis=1)
        width = np.sqrt(12 * np.cov(across, aweights=power(first).sum(axis=1, dtype=float) + TINY, ddof=0))
        is_plain = likeness.max() > max(_PLAIN_WALK * likeness[np.abs(slopes).argmin()], _ALIKE)
        found.append(
            (float(likeness.max()), float(abs(slopes[likeness.argmax()]) * width * is_plain / (1 - 1 / _PARTS)))
        )
    return max(found)
