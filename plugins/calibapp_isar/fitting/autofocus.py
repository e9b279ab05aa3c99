"""Autofocus by iteratively reweighted sparsity. It maximises

    sum over cells of  F(|I|^2),    I = FFT over pulses of (t x profiles),    F'(p) = log(1 + p / c)

over the phases of the corrections t. c is the `floor`, which follows the image's background.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINY, Array, Monitor, power, rms, unit
from calibapp_isar.fitting.pga import pga
from calibapp_isar.physics.imaging import CrossRange, entropy, strongest_bins

_TOLERANCE = 2e-4  # radians RMS in a step, a hundredth of a degree
_TRIAL_STEPS = 40  # by which a good start has shown itself
_MOST_CELLS = 2**20  # past this, more range bins add little to the phases
_QUICK_CELLS = 2**15
_FEWEST_BINS = 32


@dataclass(frozen=True, eq=False)
class Focus:
    corrections: Array
    converged: bool


def autofocus(profiles: Array, transform: CrossRange, monitor: Monitor, amplitudes: bool = False) -> Focus:
    """Corrections for `profiles` (pulses, range bins), from the best of three starts."""
    levels = np.ones(len(profiles))
    if amplitudes:
        levels = 1 / np.sqrt(power(profiles).mean(axis=1) + TINY)
        profiles = profiles * levels[:, None].astype(np.float32)
    classic = pga(profiles, transform, monitor.part(0, 0.2))
    start = _best_start(profiles, transform, classic, monitor.part(0.2, 0.4))
    focus = sharpen(profiles, transform, start, monitor.part(0.4, 0.8))
    corrections = focus.corrections
    if not transform.is_whole:
        refitted = _fit_to_sparse_image(profiles, transform, corrections, False, monitor.part(0.8, 0.9))
        if entropy(transform.image(profiles, refitted)) < entropy(transform.image(profiles, classic)):
            corrections = refitted
    if amplitudes:
        # On the plain grid, fading out the aperture's ends would hide the sidelobes and look sparser.
        fitted = _fit_to_sparse_image(profiles, transform.finer(), corrections, True, monitor.part(0.9, 1))
        levels = levels * np.abs(fitted)
    return Focus(levels * corrections, focus.converged)


def quick_focus(profiles: Array, transform: CrossRange, monitor: Monitor) -> Array:
    """The first steps of `autofocus`, on the strongest range bins: enough to compare two readings of the data."""
    strongest = strongest_bins(profiles, max(_QUICK_CELLS // transform.shape[1], _FEWEST_BINS))
    return _best_start(strongest, transform, pga(strongest, transform, monitor.part(0, 0.3)), monitor.part(0.3, 1))


def most_telling(profiles: Array, transform: CrossRange, share: float = 1.0) -> Array:
    """All of `profiles`, or as many of the strongest range bins as make `share` of the most cells that are used."""
    return strongest_bins(profiles, max(int(share * _MOST_CELLS) // transform.shape[1], _FEWEST_BINS))


def _best_start(profiles: Array, transform: CrossRange, classic: Array, monitor: Monitor) -> Array:
    sizes = np.abs(profiles)
    steadiness = sizes.mean(axis=0) / (sizes.std(axis=0) + 0.05 * sizes.mean(axis=0).max())
    # The mean step from pulse to pulse needs no bright scatterer, only a target narrower than the image.
    steps = np.angle(np.einsum("pr,pr->p", profiles[1:], profiles[:-1].conj()))
    mean_phases = np.cumulative_sum(steps, dtype=float, include_initial=True)
    starts = (classic, unit(profiles[:, steadiness.argmax()]).conj(), np.exp(-1j * mean_phases))
    trials = [
        sharpen(profiles, transform, start, monitor.share(index, len(starts)), _TRIAL_STEPS).corrections
        for index, start in enumerate(starts)
    ]
    return min(trials, key=lambda corrections: entropy(transform.image(profiles, corrections)))


def background_floor(profiles: Array, image: Array) -> float:
    """c, for the `image` of `profiles`."""
    return 0.3 * float(np.median(power(image))) + 1e-4 * float(power(profiles).mean())


def sharpen(profiles: Array, transform: CrossRange, start: Array, monitor: Monitor, most_steps: int = 300) -> Focus:
    """F is convex, so the closed-form phases that best match the weighted image never lower the sum.

    Momentum speeds this up and is dropped whenever it points the wrong way.
    """
    floor = background_floor(profiles, transform.image(profiles, start))
    corrections = ahead = unit(start).astype(complex)
    conjugate, streak = profiles.conj(), 0
    for step in range(most_steps):
        image = transform.image(profiles, ahead)
        image *= np.log1p(power(image) / np.float32(floor))
        updated = unit(np.einsum("pr,pr->p", conjugate, transform.forward(image))).astype(complex)
        move, own = np.angle(updated * corrections.conj()), np.angle(updated * ahead.conj())
        streak = streak + 1 if move @ own > 0 else 0
        corrections, ahead = updated, updated * np.exp(1j * move * streak / (streak + 3))
        monitor.report(step / most_steps, rms(move))
        if rms(move) < _TOLERANCE:
            break
    return Focus(corrections, rms(move) < 30 * _TOLERANCE)


def _fit_to_sparse_image(
    profiles: Array, transform: CrossRange, corrections: Array, amplitudes: bool, monitor: Monitor
) -> Array:
    """Alternate between a sparse image, which also fills in missing pulses, and the gains that fit it."""
    sparse, rounds = np.zeros((transform.shape[1], profiles.shape[1]), profiles.dtype), 60
    for step in range(rounds):
        monitor.report(step / rounds)
        residual = corrections.astype(profiles.dtype)[:, None] * profiles - transform.forward(sparse)
        update = transform.adjoint(residual)
        # Each range bin's threshold follows what is still unexplained in it.
        threshold = 2.5 * power(update).mean(axis=0) + np.float32(TINY)
        sparse += update
        sparse *= np.maximum(1 - threshold / np.maximum(power(sparse), threshold), 0) * (power(sparse) > 2 * threshold)
        if step >= 10:
            fitted = transform.forward(sparse)
            match = np.einsum("pr,pr->p", profiles.conj(), fitted).astype(complex)
            corrections = unit(match)
            if amplitudes:
                sizes = (power(fitted).sum(axis=1) + TINY) / (np.abs(match) + TINY)
                corrections *= sizes / np.exp(np.mean(np.log(sizes)))
    return corrections
