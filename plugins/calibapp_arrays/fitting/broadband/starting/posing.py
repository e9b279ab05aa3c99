"""Stage 2: the sensors, the scenes and the propagation that one pass works with."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from calibapp.plugin import Array, Monitor, Run
from calibapp_arrays.fitting.broadband.listening.decays import Decay
from calibapp_arrays.fitting.broadband.listening.heard import Heard
from calibapp_arrays.fitting.broadband.listening.scenes import MANY_MISSING, Scenes, most_useful
from calibapp_arrays.fitting.broadband.shared.locate import improve, project
from calibapp_arrays.fitting.broadband.starting.coarse import coarse_fit, corrected, starting_point
from calibapp_arrays.fitting.broadband.starting.faults import ALWAYS_SILENT, CHRONIC
from calibapp_arrays.fitting.tilt.clues import USUAL_NEARNESS
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.aperture import Aperture

_ENOUGH_USABLE = 0.3  # of the scenes, for the clipped ones to be dropped whole
_TRIAL_SCENES = 48
_TRIAL_BINS = 32
_LEAST_GAIN = 0.03  # in the log misfit. Free air loses by more than this. Tuned on `benchmarks ordinary`
_SPHERE = "A rigid sphere fitted the sound better than free air, and was used; body=none overrides that."
_NO_SPHERE = "A rigid sphere was tried too, and fitted no better than free air."


@dataclass(frozen=True, eq=False)
class Posed:
    """Only the `kept` sensors, and the stretches that were not outvoted. If sources are `near`, they are ranged."""

    rig: Rig
    kept: Array  # (sensors,): indices into the rig's
    aperture: Aperture
    scenes: Scenes
    decays: list[Decay]
    wavenumbers: Array  # (frequencies,), radians per metre
    lags: Array  # (sensors,), metres
    near: bool
    notes: tuple[str, ...]


def pose(heard: Heard, run: Run, monitor: Monitor) -> Posed:
    """Leave out what the `run` does, and choose between free air and a body."""
    rig, wavenumbers, top = heard.rig, heard.wavenumbers, heard.wavenumbers[-1]
    used = heard.scenes.pick(np.flatnonzero(run.uses(heard.scenes.takes, heard.scenes.times)))
    scenes = _usable(used.of_sensors(run.kept))
    notes: tuple[str, ...] = ()
    if rig.rival is not None:
        rival = replace(rig, propagation=rig.rival, placed=None)  # a body makes positions seem to be off
        if fits_better(rival.aperture(run.kept, top), rig.aperture(run.kept, top), scenes, wavenumbers, monitor):
            rig, notes = rival, (_SPHERE,)
        else:
            notes = (_NO_SPHERE,)
    if run.left_out:
        takes, starts = np.array([(one.take, one.start) for one in rig.anchors]).reshape(-1, 2).T
        rig = replace(rig, anchors=tuple(compress(rig.anchors, run.uses(takes, starts))))
    aperture = rig.aperture(run.kept, top)
    near = rig.field == "near" or (rig.field == "auto" and aperture.can_range and aperture.is_free)
    decays = [one for one in heard.survey.decays if run.uses(np.array([one.take]), np.array([one.time]))[0]]
    return Posed(rig, run.kept, aperture, scenes, decays, wavenumbers, rig.speed * heard.lags[run.kept], near, notes)


def fits_better(rival: Aperture, aperture: Aperture, scenes: Scenes, wavenumbers: Array, monitor: Monitor) -> bool:
    """Whether the `rival` propagation plainly explains some of the scenes better."""
    bins = np.unique(np.linspace(0, len(wavenumbers) - 1, _TRIAL_BINS).round().astype(int))
    some, wavenumbers, costs = scenes.pick(most_useful(scenes, _TRIAL_SCENES)).at_bins(bins), wavenumbers[bins], []
    for index, tried in enumerate((aperture, rival)):
        share = monitor.share(index, 2)
        start = starting_point(tried, some, wavenumbers, False, share.part(0, 0.5))
        start = replace(start, places=start.places + np.append(np.zeros(tried.dimensions), USUAL_NEARNESS))
        fit = coarse_fit(tried, some, wavenumbers, False, start, share.part(0.5, 1))
        signatures = corrected(some, fit.corrections)
        places = improve(tried, fit.places, signatures, some.audible, wavenumbers, near=False)
        costs.append(some.mean(np.log(1.001 - project(tried.steering_over(places, wavenumbers), signatures)[1])))
    gains = costs[0] - costs[1]
    return bool(gains.mean() > max(_LEAST_GAIN, 2 * gains.std() / np.sqrt(len(gains))))


def _usable(scenes: Scenes) -> Scenes:
    """Without clipped scenes, if enough are left. A sensor that is mostly unusable, yet kept, is taken as it is."""
    chronic = scenes.missing.mean(axis=0) > CHRONIC
    scenes = replace(
        scenes, clipped=scenes.clipped & ~chronic, silent=scenes.silent & (scenes.silent.mean(axis=0) <= ALWAYS_SILENT)
    )
    for usable in (~scenes.clipped.any(axis=1), scenes.missing.mean(axis=1) <= MANY_MISSING):
        if usable.mean() >= _ENOUGH_USABLE:
            return scenes.pick(np.flatnonzero(usable))
    return scenes
