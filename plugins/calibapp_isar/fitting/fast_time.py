"""Reads from the data whether fast time is range or frequency, by focusing it both ways.

In range, each bin holds a few of the scatterers. In frequency, each sample holds them all.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.fft

from calibapp.plugin import Array, ChoiceNeeded, Monitor, power
from calibapp_isar.fitting.background import may_have_background
from calibapp_isar.fitting.evidence import chance_gain
from calibapp_isar.fitting.tracking import cheapest, first_trials
from calibapp_isar.physics.alignment import possible_centres
from calibapp_isar.physics.imaging import CrossRange, entropy

_PULSES = 96  # from the middle of the aperture
_BY_TAPER = 1.0  # of entropy. A Hann window over the band gives its samples 0.6 less, and sparse profiles far less
_NOISE_BELOW_FLAT = 1 - np.euler_gamma  # how far the entropy of noise lies below that of even power


@dataclass(frozen=True)
class _Focused:
    """Entropies of one reading's image: in all, and across range alone. `noise` is what noise has across range."""

    whole: float
    across: float
    noise: float


def is_frequency(path: Path, samples: Array, monitor: Monitor) -> bool | None:
    """Whether `samples` (pulses, fast time) are frequencies. None if no target shows either way; else it may ask."""
    present = np.flatnonzero(samples.any(axis=1))
    present = present[max(len(present) - _PULSES, 0) // 2 :][:_PULSES]
    transform = CrossRange(int(np.ptp(present)) + 1, present - present[0])
    middle = (samples[present] / np.abs(samples[present]).max()).astype(np.complex64)
    # A still background may fill both range and frequency, and hide the target that would tell.
    scenes = [middle - middle.mean(axis=0), middle] if may_have_background(middle, transform) else [middle]
    chance, shows = chance_gain(middle.size), False
    for index, scene in enumerate(scenes):
        share = monitor.share(index, len(scenes))
        as_range = _focused(scene, transform, False, share.part(0, 0.5))
        as_frequency = _focused(scipy.fft.ifft(scene, axis=1), transform, True, share.part(0.5, 1))
        # A taper narrows the image along fast time only, so the entropy across it is asked first.
        for lead, least in (
            (as_range.across - as_frequency.across, chance),
            (as_range.whole - as_frequency.whole, _BY_TAPER),
        ):
            if abs(lead) > least:
                return lead > 0
        shows |= any(one.across < one.noise - 2 * chance for one in (as_range, as_frequency))
    if shows:
        cause = "its samples focus about as well as range bins and as frequencies"
        raise ChoiceNeeded(path, cause, "fast_time", ("range", "frequency"))
    return None


def _focused(profiles: Array, transform: CrossRange, in_frequency: bool, monitor: Monitor) -> _Focused:
    trials = first_trials(profiles, transform, possible_centres(profiles, in_frequency), monitor)
    image = transform.adjoint(cheapest(trials).motion.corrected(profiles))
    whole, along = entropy(image), entropy(np.sqrt(power(image).sum(axis=0)))
    return _Focused(whole, whole - along, np.log(len(image)) - _NOISE_BELOW_FLAT)
