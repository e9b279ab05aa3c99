"""Reads from the data whether fast time is range or frequency, by focusing it both ways.

In range, each bin holds a few of the scatterers. In frequency, each sample holds them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.fft

from calibapp.plugin import Array, ChoiceNeeded, Monitor, power
from calibapp_isar.fitting.background import may_have_background
from calibapp_isar.fitting.evidence import chance_gain, jitter_check
from calibapp_isar.fitting.tracking import cheapest, first_trials
from calibapp_isar.physics.alignment import band_centre
from calibapp_isar.physics.imaging import CrossRange, entropy

_FIRST_PULSES = 64
_MOST_PULSES = 256
_BY_TAPER = 1.0  # of entropy. A Hann window over the band gives its samples 0.7 less than even power
_NOISE_BELOW_FLAT = 1 - np.euler_gamma  # how far the entropy of noise lies below that of even power


@dataclass(frozen=True)
class _Focused:
    """Entropies of one reading's image: in all, and across range alone. `noise` is what noise has across range."""

    whole: float
    across: float
    noise: float


def is_frequency(path: Path, samples: Array, monitor: Monitor) -> bool | None:
    """Whether `samples` (pulses, fast time) are frequencies. None if no target shows either way; else it may ask."""
    shows, stretches = False, list(_stretches(samples))
    for index, (stretch, transform) in enumerate(stretches):
        share, chance = monitor.share(index, len(stretches)), chance_gain(stretch.size)
        as_range = _focused(stretch, transform, False, share.part(0, 0.5))
        as_frequency = _focused(scipy.fft.ifft(stretch, axis=1), transform, True, share.part(0.5, 1))
        # A taper narrows the image along fast time only, so the entropy across it is asked first.
        if abs(as_range.across - as_frequency.across) > chance:
            return as_frequency.across < as_range.across
        if abs(as_range.whole - as_frequency.whole) > _BY_TAPER:
            return as_frequency.whole < as_range.whole
        shows |= any(one.across < one.noise - 2 * chance for one in (as_range, as_frequency))
    if shows:
        cause = "its samples could be range bins or frequencies: both focus about equally well"
        raise ChoiceNeeded(path, cause, "fast_time", ("range", "frequency"))
    return None


def _stretches(samples: Array) -> Iterator[tuple[Array, CrossRange]]:
    """Pulses from the middle of the aperture: a few, which is quick, and then more."""
    present = np.flatnonzero(samples.any(axis=1))
    for count in sorted({min(_FIRST_PULSES, len(present)), min(_MOST_PULSES, len(present))}):
        some = present[(len(present) - count) // 2 :][:count]
        transform = CrossRange(int(np.ptp(some)) + 1, some - some[0])
        stretch = (samples[some] / np.abs(samples[some]).max()).astype(np.complex64)
        # A still background may fill both range and frequency, and hide the target that would tell.
        if may_have_background(stretch, transform):
            yield stretch - stretch.mean(axis=0), transform
        yield stretch, transform


def _focused(profiles: Array, transform: CrossRange, in_frequency: bool, monitor: Monitor) -> _Focused:
    centre = profiles.shape[1] // 2 if in_frequency else band_centre(profiles)
    trials = first_trials(profiles, transform, (centre,), monitor)
    motion = cheapest(trials).motion
    if motion.kind == "jitter" and not jitter_check(profiles, transform, motion).passed:
        motion = cheapest([trial for trial in trials if trial.motion.kind != "jitter"]).motion
    image = transform.adjoint(motion.corrected(profiles))
    whole, along = entropy(image), entropy(np.sqrt(power(image).sum(axis=0)))
    return _Focused(whole, whole - along, np.log(len(image)) - _NOISE_BELOW_FLAT)
