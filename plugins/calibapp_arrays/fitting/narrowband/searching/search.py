"""Tries several starts and both fields, and keeps the fit that explains the scenes best."""

from collections.abc import Iterator

import numpy as np

from calibapp.plugin import TINIEST, Array, Monitor, power, rms, unit
from calibapp_arrays.fitting.narrowband.searching.joint_fit import JointFit, joint_fit
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.searching.tilt import smallest_shift
from calibapp_arrays.physics.ambiguity import free_shapes, path_of_shift, unknowable

_GOOD_FIT = 0.015  # of the power, as at 18 dB SNR
_TELLING = 8  # sensors; with fewer, wrong gains can fit well too, so every start is tried
_SCENE_STARTS = 4
_ONE_SOURCE = 0.35  # the spread of a scene's levels over their mean; a crowd gives 0.52
_ONE_SCENE = "one scene's phases, which ended better than the backend's gains"
_TIE = 0.02  # in the cost, a log likelihood per entry: 2% of the misfit
_MOST_ECHO = 0.3  # of the power; a second wave as strong as this is a source of its own
_COVERED = 0.1  # in direction cosines; the search grid reaches further than this past the horizon
_SETTLED = 2e-3  # nepers and radians, for a fit that another search would not change
_SIGMAS = 2.0
_PLAUSIBLE_FIT = 0.2  # of the power


def best_fit(
    finder: SourceFinder, scenes: Array, scene_weights: Array, backend: Array, try_near: bool, monitor: Monitor
) -> tuple[JointFit, SourceFinder, str]:
    """The fit, its finder, and which start it came from. `backend` are the corrections to start from."""
    tried: list[tuple[JointFit, str]] = []
    for index, (name, start) in enumerate(_starts(scenes, backend)):
        share = monitor.part(0, 0.6).share(index, 2 + _SCENE_STARTS)
        # One scene's phases put its source at direction 0, and so the others up to twice as far out as is possible.
        wide = (
            SourceFinder(finder.aperture, finder.wavenumber, finder.near, finder.most, 2.1)
            if name == _ONE_SCENE
            else finder
        )
        fit = joint_fit(wide, scenes, scene_weights, start, share.part(0, 0.5), rounds=10)
        tried.append((_recentred(finder, scenes, scene_weights, fit, share.part(0.5, 1)), name))
        costs = sorted(fit.cost for fit, _ in tried)
        if scenes.shape[1] < _TELLING:
            continue
        # Two starts that end equally well have found the same answer.
        if tried[-1][0].misfit < _GOOD_FIT or (
            name == _ONE_SCENE and costs[1] - costs[0] < _TIE and fit.misfit < _PLAUSIBLE_FIT
        ):
            break
    best, name = min(tried, key=lambda attempt: attempt[0].cost - (_TIE if attempt is tried[0] else 0))
    if not try_near:
        return best, finder, name

    far, finder = finder, SourceFinder(finder.aperture, finder.wavenumber, True, finder.most)
    tilts = free_shapes(finder.aperture, near=False)
    released = joint_fit(
        finder, scenes, scene_weights, best.corrections, monitor.part(0.6, 0.7), best.sources, 8, tilts
    )
    if released.cost < best.cost + _TIE or best.misfit > _GOOD_FIT:
        starts = (released.corrections, np.abs(backend) + 0j)[: 1 + (released.misfit > _GOOD_FIT)]
        fits = [
            joint_fit(finder, scenes, scene_weights, start, monitor.part(0.7, 0.9), shapes=tilts) for start in starts
        ]
        chosen = min(fits, key=lambda fit: fit.cost)
        if chosen.cost < best.cost:
            name = name if chosen is fits[0] else "no phase correction"
            return _recentred(finder, scenes, scene_weights, chosen, monitor.part(0.9, 1)), finder, name
    return best, far, name


def direct_fit(
    finder: SourceFinder, scenes: Array, scene_weights: Array, backend: Array, monitor: Monitor
) -> tuple[JointFit, str] | None:
    """For scenes of one transmitter each, or None if one wave does not explain them. Also the start's name.

    With few sensors, a ripple in the gains and an echo beside every source look alike. So the direct paths settle the
    gains, and fitting the echoes too may only move them within their uncertainty.
    """
    single = SourceFinder(finder.aperture, finder.wavenumber, finder.near, most=1)
    direct, _, name = best_fit(single, scenes, scene_weights, backend, False, monitor.part(0, 0.7))
    if direct.misfit > _MOST_ECHO:
        return None
    echoed = joint_fit(finder, scenes, scene_weights, direct.corrections, monitor.part(0.7, 1))
    moved = unknowable(finder.aperture, finder.near).logs((echoed.corrections / direct.corrections)[:, None])
    sigma = np.sqrt(np.mean(np.sum(power(direct.influences), axis=0)))
    return echoed if rms(moved) < _SIGMAS * sigma else direct, name


def _starts(scenes: Array, backend: Array) -> Iterator[tuple[str, Array]]:
    yield "the backend's gains", backend
    yield "no phase correction, which ended better than the backend's gains", np.abs(backend) + 0j
    # Where one source dominates a scene, its levels are even and its phases are the gains' up to a tilt.
    leading = scenes[np.arange(len(scenes)), :, power(scenes).sum(axis=1).argmax(axis=1)]
    sizes = np.abs(leading * backend)
    unevenness = sizes.std(axis=1) / (sizes.mean(axis=1) + TINIEST)
    for index in np.argsort(unevenness)[: min(_SCENE_STARTS, np.sum(unevenness < _ONE_SOURCE))]:
        yield _ONE_SCENE, np.abs(backend) * unit(leading[index]).conj()


def _recentred(finder: SourceFinder, scenes: Array, scene_weights: Array, fit: JointFit, monitor: Monitor) -> JointFit:
    """The fit again from the smallest tilt, where the search grid covers all the sources."""
    aperture, places = finder.aperture, fit.sources.places[:, 0]
    shift = smallest_shift(aperture, finder.wavenumber, fit.corrections, places, finder.near)
    if np.linalg.norm(shift) < _COVERED and fit.last_step < _SETTLED:
        return joint_fit(finder, scenes, scene_weights, fit.corrections, monitor, fit.sources)
    start = fit.corrections * np.exp(1j * finder.wavenumber * path_of_shift(aperture, shift))
    again = joint_fit(finder, scenes, scene_weights, start, monitor.part(0, 0.7))
    if again.cost < fit.cost + 1.5 * _TIE:
        return again
    return joint_fit(finder, scenes, scene_weights, fit.corrections, monitor.part(0.7, 1), fit.sources)
