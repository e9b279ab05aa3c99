"""How far a fit at one frequency can be trusted."""

import numpy as np
from scipy.spatial.distance import cdist

from calibapp.plugin import TINIEST, Array, Check, Evidence, at_most, centred_logs, power
from calibapp_arrays.fitting.groups import cluster, effective_count
from calibapp_arrays.fitting.narrowband.searching.joint_fit import JointFit
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.weighing.gauge import FAINT, Gauge
from calibapp_arrays.physics.ambiguity import bearings

_MORE_LAYOUTS = "Record 10 or more layouts, with the sources in different directions each time."
_CHECK_SETUP = "Check the geometry, the frequency and the wave speed, and use fewer sources at once."
_REMEDIES = {"positions": "Put sources on all sides of the array, or measure its positions better."}
TESTABLE = 3.5  # layouts; with fewer, the gains absorb the echoes
_UNSEEN_ECHO = 0.03  # 30 dB down, as on a fair open range
_RESTS_ON = (
    "The table rests on the known direction(s) alone: the source must be where it is listed, with no echo or second "
    "source within 30 dB of it. Too few directions were recorded to test that."
)
_SAME_LAYOUT = 0.9  # the overlap of two scenes' spans
_SAME_SPOT = 0.05  # in direction cosines, about 3 degrees
_UNEVEN = 1.5  # times the effective count, which understates layouts that differ in strength
_BEYOND = 1.3  # the length of a direction, in cosines, that no wave has and no noise explains
_MANY_BEYOND = 0.25  # of the scenes
_AS_WELL = 2.0  # times the misfit; a grating lobe fits just as well as its source
_OF_CHANCE = 0.5  # of the misfit that scrambled phases leave


def layouts(scenes: Array) -> Array:
    """A group number per scene; scenes whose columns span much the same space share one."""
    flat = scenes / (np.sqrt(power(scenes).sum(axis=(0, 2)))[:, None] + TINIEST)
    flat = flat / (np.linalg.norm(flat, axis=(1, 2), keepdims=True) + TINIEST)
    columns = flat.swapaxes(1, 2).reshape(-1, scenes.shape[1])
    overlap = power(columns.conj() @ columns.T).reshape(len(scenes), -1, len(scenes), scenes.shape[2]).sum(axis=(1, 3))
    own = np.sqrt(overlap.diagonal()) + TINIEST
    return cluster(overlap / np.outer(own, own) > _SAME_LAYOUT, np.arange(len(scenes)))


def count_layouts(fit: JointFit, groups: Array) -> float:
    """How many independent layouts the scenes are worth."""
    sources = fit.sources
    count = min(effective_count(np.bincount(groups, fit.leverages)) * _UNEVEN, groups.max() + 1)
    # Snapshots of standing sources can differ as mixtures and still show only a few directions.
    strengths = sources.strengths
    # In a crowd some source is near any spot by chance, so the spots are smaller by as much as it is dense.
    crowd = np.median([effective_count(scene) for scene in strengths])
    directions, strengths = sources.places[sources.active][:, :-1], strengths[sources.active]
    is_near = cdist(directions, directions) < _SAME_SPOT / max(crowd, 1) ** (1 / directions.shape[1])
    spots = effective_count(np.bincount(cluster(is_near, np.argsort(-strengths)), np.sqrt(strengths)))
    return min(count, _UNEVEN * spots / sources.active.sum(axis=1).mean())


def unseen_variance(fit: JointFit, count: float, noise: float) -> float:
    """What a few layouts cannot show of a level or a phase.

    For known sources that is an echo, and their own `noise`. With unknown ones, all of the table may be the scene's.
    """
    if _is_known(fit):
        return (_UNSEEN_ECHO**2 + noise) / 2 / count if count < TESTABLE else 0.0
    return float(np.mean(power(centred_logs(fit.corrections))) / 2 * np.clip(TESTABLE - 1 - count, 0, 1))


def _is_known(fit: JointFit) -> bool:
    """Whether some scene holds only listed sources, apart from faint echoes."""
    if (held := fit.sources.held) is None:
        return False
    strengths = fit.sources.strengths
    return bool(np.any(np.all(held[..., 0] | (strengths < FAINT * strengths.max(axis=1, keepdims=True)), axis=1)))


def weigh(finder: SourceFinder, gauge: Gauge, scenes: Array, lengths: Array, count: float) -> Evidence:
    """What the fit shows of the geometry and the listed sources. `count` is that of the layouts."""
    checks, caveats = gauge.checks, bearings(gauge.pinned)[1]
    is_known = _is_known(gauge.fit)
    if gauge.fit.sources.held is not None:
        caveats += ("Bearings are absolute, and as accurate as the known directions.",)
    if is_known and count < TESTABLE:
        caveats = (_RESTS_ON,)
    if count > _UNEVEN:  # gains can make any one layout fit
        checks += (_geometry_check(finder, gauge.fit, scenes, lengths, count),)
    if gauge.fit.sources.held is not None and finder.aperture.is_free:
        checks += _horizon_check(finder, gauge.fit, scenes)
    return Evidence(
        checks=checks,
        group_count=None if is_known else count,
        groups="source layouts",
        measure="the error across the beam",
        advice=_MORE_LAYOUTS,
        remedies=_REMEDIES,
        caveats=caveats,
    )


def _geometry_check(finder: SourceFinder, fit: JointFit, scenes: Array, lengths: Array, count: float) -> Check:
    """Free sources explain even noise to a degree. So the misfit is set beside that of scenes with scrambled phases."""
    sources, sensors, energies = fit.sources, scenes.shape[1], power(fit.corrections[:, None] * scenes).sum(axis=(1, 2))
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((len(scenes), sensors, 1)))
    counts = sources.active.sum(axis=1)
    by_chance = finder.find(turns * fit.corrections[:, None] * scenes, counts=counts).misfits / energies
    if sources.held is not None:
        by_chance = np.where(sources.held[..., 0].sum(axis=1) == counts, 1 - counts / sensors, by_chance)
    # The gains absorb one layout's worth of the misfit.
    misfit, chance = (
        np.average(sources.misfits / energies, weights=lengths) / (1 - 1 / count),
        np.average(by_chance, weights=lengths),
    )
    finding = (
        f"Point sources leave {min(misfit, 1):.1%} of the data unexplained, where chance would leave {chance:.0%}."
    )
    return at_most(
        "geometry", misfit, _OF_CHANCE * chance, finding, "The data does not fit the geometry.", _CHECK_SETUP
    )


def _horizon_check(finder: SourceFinder, fit: JointFit, scenes: Array) -> tuple[Check, ...]:
    """The listed sources set the tilt. If that is wrong, it may put the others where no wave can come from."""
    sources = fit.sources
    strongest = sources.places[np.arange(len(scenes)), sources.strengths.argmax(axis=1), :-1]
    is_beyond = np.linalg.norm(strongest, axis=1) > _BEYOND
    if is_beyond.mean() < _MANY_BEYOND:
        return ()
    data, counts = fit.corrections[:, None] * scenes[is_beyond], sources.active[is_beyond].sum(axis=1)
    ratio = np.median(finder.find(data, counts=counts).misfits / (sources.misfits[is_beyond] + TINIEST))
    finding = f"With the listed direction, real directions leave {ratio:.1f} times the misfit of impossible ones."
    advice = "Check the listed direction, the frequency and the geometry, and list two or more further directions."
    return (at_most("known sources", ratio, _AS_WELL, finding, "The other sources do not suit it.", advice),)
