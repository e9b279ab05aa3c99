"""Chooses the range track: none, smooth, or with jitter. The sharpest image wins, after a price for freedom."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import Array, Monitor, power
from calibapp_isar.fitting.autofocus import quick_focus
from calibapp_isar.fitting.envelopes import pulse_shifts, smooth_track
from calibapp_isar.fitting.joint import refined, rematched
from calibapp_isar.physics.alignment import shifted_back
from calibapp_isar.physics.imaging import CrossRange, background_share, entropy, fine_image
from calibapp_isar.physics.motion import SMOOTH_TERMS, Kind, Motion, smooth_shapes

# Of the target's entropy, as when a scatterer is a tenth wider.
SLIGHT_BLUR = 0.1
# What one more unknown takes off the entropy by fitting noise, in cells' worth of the background's power. It is about
# the logarithm of a bright cell over the background; Akaike's criterion doubles it.
_PER_UNKNOWN = 6.0
_ALIKE = 0.2  # bins RMS. From a track this near, the joint refinement finds the other
_SECTORS = 8  # of the image, across range
_MOST_HARM = 0.2  # of the good that a track does. Turning alone gives about 1, as on Gotcha, and a walk alone 0
_FEWEST_BINS = 8  # with fewer there is no envelope to follow


@dataclass(frozen=True, eq=False)
class Trial:
    """A `motion`, the `entropy` of its image, and that plus the price of its track, the `cost`."""

    motion: Motion
    entropy: float
    cost: float


def first_trials(profiles: Array, transform: CrossRange, centres: tuple[int, ...], monitor: Monitor) -> list[Trial]:
    """Each kind of track as the envelopes give it, roughly focused, for each of the band's possible `centres`."""
    unmoved, trials = quick_focus(profiles, transform, monitor.part(0, 0.2)), []
    for index, centre in enumerate(centres):
        share = monitor.part(0.2, 0.9).share(index, len(centres))
        trials.append(tried(profiles, transform, Motion("still", np.zeros(len(profiles)), unmoved, centre)))
        if profiles.shape[1] < _FEWEST_BINS:
            continue
        tracks: dict[Kind, Array] = {
            "smooth": smooth_track(profiles, transform.present, centre),
            "jitter": pulse_shifts(profiles, centre, share.part(0, 0.2)),
        }
        simpler = np.zeros(len(profiles))
        for place, (kind, shifts) in enumerate(tracks.items()):
            if np.std(shifts - simpler) < _ALIKE:
                continue
            simpler = shifts
            lined_up = shifted_back(profiles, shifts, centre)
            phases = quick_focus(lined_up, transform, share.part(0.2, 1).share(place, len(tracks)))
            trials.append(tried(profiles, transform, Motion(kind, shifts, phases, centre)))
    if cheapest(trials).motion.kind == "jitter":
        # Envelopes misplace some pulses, and until that is mended a wrong centre may look as good as the right one.
        jittering = [trial.motion for trial in trials if trial.motion.kind == "jitter"]
        for index, motion in enumerate(jittering):
            mended = rematched(profiles, transform, motion, monitor.part(0.9, 1).share(index, len(jittering)))
            trials.append(tried(profiles, transform, mended))
    return trials


def cheapest(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.cost)


def best_refined(profiles: Array, transform: CrossRange, start: Motion, monitor: Monitor) -> Motion:
    """Track and phases refined together from `start`, with each kind of freedom. A still `start` may stay as it is."""
    if profiles.shape[1] < _FEWEST_BINS:
        return start
    trials, motion = [tried(profiles, transform, start)], start
    kinds: tuple[Kind, Kind] = ("jitter", "smooth") if start.kind == "jitter" else ("smooth", "jitter")
    for index, kind in enumerate(kinds):
        if kind == "smooth":
            shapes = smooth_shapes(transform.present)
            motion = replace(motion, shifts=shapes @ (motion.shifts @ shapes))
        motion = refined(profiles, transform, replace(motion, kind=kind), monitor.share(index, len(kinds)))
        trials.append(tried(profiles, transform, motion))
    return cheapest(trials).motion


def tried(profiles: Array, transform: CrossRange, motion: Motion) -> Trial:
    image = fine_image(motion.corrected(profiles), transform, motion.centre)
    blur = entropy(image)
    if motion.kind == "still":
        return Trial(motion, blur, blur)
    untracked = fine_image(
        replace(motion, shifts=np.zeros(len(profiles))).corrected(profiles), transform, motion.centre
    )
    background = background_share(image)
    if _only_follows_a_part(untracked, image, background):
        return Trial(motion, blur, np.inf)
    steps, unknowns = (1, SMOOTH_TERMS) if motion.kind == "smooth" else (2, len(profiles))
    price = steps * SLIGHT_BLUR * (1 - background) + unknowns * noise_price(background, profiles.size)
    return Trial(motion, blur, blur + price)


def noise_price(background: float, cells: int) -> float:
    """The entropy that one more unknown must gain, if noise and clutter hold the share `background` of the power."""
    return _PER_UNKNOWN * background / cells


def _only_follows_a_part(untracked: Array, tracked: Array, background: float) -> bool:
    """The two sides of a turning scene walk opposite ways. A track can sharpen one at the other's cost."""
    sectors = [np.array_split(image, min(_SECTORS, len(image))) for image in (untracked, tracked)]
    energies = np.array([power(sector).sum() for sector in sectors[1]])
    energies = np.maximum(energies - background * energies.mean(), 0)  # the target's own
    gains = np.array([entropy(old) - entropy(new) for old, new in zip(*sectors, strict=True)])
    gains *= np.minimum(energies, energies.mean())  # no sector counts for more by being bright
    return bool(-gains[gains < 0].sum() > _MOST_HARM * gains[gains > 0].sum())
