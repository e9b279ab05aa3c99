"""Finds a take in which some channels' phases jumped, as tuners do after a restart."""

from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np

from calibapp.plugin import Array, Doubt, Monitor, centred_logs, list_names, rms
from calibapp_arrays.fitting.narrowband.joint_fit import JointFit, joint_fit
from calibapp_arrays.fitting.narrowband.search import best_fit
from calibapp_arrays.fitting.narrowband.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.tilt import smallest_shift
from calibapp_arrays.physics.ambiguity import path_of_shift

_FEWEST_LAYOUTS, _MOST_TAKES, _MOST_SUBSETS = 3, 12, 2000
_LEAST_JUMP = np.radians(8)  # cables and tuners drift by less between takes
_SIGMAS = 6.0  # many channels of many takes are tested
_POOR_FIT = 0.1  # of the power, and in the cost: a take that fits so badly is searched afresh


def phase_jump(
    finder: SourceFinder,
    scenes: Array,
    groups: Array,
    takes: Array,
    fit: JointFit,
    names: tuple[Sequence[str], Sequence[str]],
    monitor: Monitor,
) -> tuple[Doubt, ...]:
    """Each take that can be fitted alone is compared with the largest. `names` are the takes' and the sensors'."""
    sizes = {int(take): len(np.unique(groups[takes == take])) for take in np.unique(takes)}
    tested = sorted((take for take in sizes if sizes[take] >= _FEWEST_LAYOUTS), key=lambda take: -sizes[take])
    if len(tested := tested[:_MOST_TAKES]) < 2:
        return ()
    own = []
    for index, take in enumerate(tested):
        some, share = scenes[takes == take], monitor.share(index, len(tested))
        alone = joint_fit(finder, some, np.ones(len(some)), fit.corrections, share)
        if alone.misfit > _POOR_FIT or alone.cost > fit.cost + _POOR_FIT:
            alone = best_fit(finder, some, np.ones(len(some)), fit.corrections, None, False, share)[0]
        own.append(alone)
    for take, other in zip(tested[1:], own[1:], strict=True):
        ratios, aperture = other.corrections / own[0].corrections, finder.aperture
        shift = smallest_shift(aperture, finder.wavenumber, ratios, np.zeros((1, aperture.dimensions + 1)), finder.near)
        apart = centred_logs(ratios * np.exp(1j * finder.wavenumber * path_of_shift(aperture, shift))).imag
        sigma = np.sqrt(
            sum(np.mean(one.phase_variances + np.sum(one.influences.imag**2, axis=0)) for one in (own[0], other))
        )
        least = max(_LEAST_JUMP, _SIGMAS * sigma)
        jumps = _sparsest(apart, aperture.points, least / 2)
        if rms(apart) > _SIGMAS * sigma / 2 and np.abs(jumps).max() > least:
            channels = list_names([names[1][index] for index in np.flatnonzero(np.abs(jumps) > least).tolist()])
            reason = (
                f"In {names[0][take]} the phases of channel(s) {channels} have jumped, by up to "
                f"{np.degrees(np.abs(jumps).max()):.0f} degrees from {names[0][tested[0]]}, as after a retune "
                "or restart."
            )
            return (Doubt(reason, "No one table serves both. Calibrate after the last restart, and again after each."),)
    return ()


def _sparsest(phases: Array, points: Array, small: float) -> Array:
    """`phases`, less the constant and tilt that leave most of them small."""
    shapes = np.column_stack([np.ones(len(points)), points])
    subsets = map(
        list, islice(combinations(np.random.default_rng(0).permutation(len(points)), shapes.shape[1]), _MOST_SUBSETS)
    )
    tried = (
        np.angle(np.exp(1j * (phases - shapes @ np.linalg.lstsq(shapes[some], phases[some])[0]))) for some in subsets
    )
    return min(tried, key=lambda left: np.minimum(np.abs(left), small).sum())
