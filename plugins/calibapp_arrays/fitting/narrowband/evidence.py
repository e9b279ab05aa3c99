"""How far a fit at one frequency can be trusted, and which sensors do not fit."""

import numpy as np

from calibapp.plugin import TINIEST, Array, Doubt, Evidence, Fault, power
from calibapp_arrays.fitting.groups import cluster, effective_count, too_few
from calibapp_arrays.fitting.narrowband.gauge import Gauge
from calibapp_arrays.fitting.narrowband.joint_fit import JointFit
from calibapp_arrays.physics.ambiguity import bearings

_MORE_LAYOUTS = "Record 10 or more layouts, with the sources in different directions each time."
_CHECK_SETUP = "Check the geometry, the frequency and the wave speed, and use fewer sources at once."
_REMEDIES = {"positions": "Put sources on all sides of the array, or measure its positions better."}
_FEWEST_LAYOUTS = 4  # with fewer, the gains absorb the echoes. Tuned on `benchmarks trust`
_UNSEEN_ECHO = 0.03  # 30 dB down, as on a fair open range
_GOOD_WITH_KNOWN = 0.05  # a misfit that is no cause for doubt, however free the fit
_RESTS_ON = (
    "The table rests on the known direction(s) alone: the source must be where it is listed, with no echo or second "
    "source within 30 dB of it. Too few directions were recorded to test that."
)
_SAME_LAYOUT = 0.9  # the overlap of two scenes' spans
_SAME_SPOT = 0.05  # in direction cosines, about 3 degrees
_UNEVEN = 1.5  # times the effective count, which understates layouts that differ in strength
_WORST_MISFIT = 0.4  # of the power, for a fit with next to no unknowns. Tuned on `benchmarks trust`
# The rest are tuned on the faults that the tests simulate.
_FEWEST_SCENES, _FEWEST_SENSORS = 8, 6
_POOR, _OUTLYING = 0.12, 6  # of a sensor's power, and times the usual misfit
_JUMPED = 0.25  # of its misfit, once its gain may change one time
_NOISY, _DEAF, _FOLLOWING = 0.6, 0.4, 0.3  # its misfit, and its correlation with the others' strength over theirs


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
    directions = sources.places[sources.active][:, :-1]
    strengths = power(sources.amplitudes).sum(axis=2)[sources.active]
    spots = cluster(np.linalg.norm(directions[:, None] - directions, axis=2) < _SAME_SPOT, np.argsort(-strengths))
    return min(
        count, _UNEVEN * effective_count(np.bincount(spots, np.sqrt(strengths))) / sources.active.sum(axis=1).mean()
    )


def unseen_variance(count: float, noise: float) -> float:
    """What a few known sources cannot show of a level or a phase: an echo, and their own `noise`."""
    return (_UNSEEN_ECHO**2 + noise) / 2 / count if count < _FEWEST_LAYOUTS - 0.5 else 0.0


def weigh(gauge: Gauge, scenes: Array, count: float, coordinates: int) -> Evidence:
    """The checks that the fit passed and failed. `count` is that of the layouts."""
    fit, sensors, sources = gauge.fit, scenes.shape[1], gauge.fit.sources
    is_known = sources.held is not None and bool(np.any(np.all(sources.held[..., 0] | ~sources.active, axis=1)))
    ranks = scenes.any(axis=1).sum(axis=1)
    used = (np.sum(sources.active.sum(axis=1) * (ranks + coordinates / 2)) + sensors) / (ranks.sum() * sensors)
    few = too_few(count, _FEWEST_LAYOUTS, "source layouts", _MORE_LAYOUTS)
    doubts = [*gauge.doubts, *(() if is_known else few)]
    # Free sources explain even noise to a degree, and the more so the more of them there are.
    if fit.misfit > max(_WORST_MISFIT * (1 - min(used, 1)) ** 4, _GOOD_WITH_KNOWN * is_known):
        doubts.append(
            Doubt(
                f"A few point sources leave {min(fit.misfit, 1):.0%} of the data unexplained, "
                "too much for so free a fit.",
                _CHECK_SETUP,
            )
        )
    elif not fit.converged:
        doubts.append(Doubt("The fit did not settle.", _MORE_LAYOUTS))
    support: tuple[str, ...] = (f"Point sources explain all but {fit.misfit:.1%} of the data.",)
    caveats = bearings(gauge.pinned)[1]
    if sources.held is not None:
        caveats += ("Bearings are absolute, and as right as the known directions.",)
    if is_known and few:
        support, caveats = (), (_RESTS_ON,)
    return Evidence(
        tuple(doubts), support, advice=_MORE_LAYOUTS, groups="source layouts", remedies=_REMEDIES, caveats=caveats
    )


def misfit_faults(fit: JointFit, scenes: Array) -> dict[int, Fault]:
    """Sensors that no steady gain brings into line with the others."""
    if len(scenes) < _FEWEST_SCENES or scenes.shape[1] < _FEWEST_SENSORS:
        return {}
    weights = (fit.leverages / (power(fit.sources.fitted).sum(axis=(1, 2)) + TINIEST))[:, None]
    data = fit.corrections[:, None] * scenes
    crossed, expected, seen = (
        weights * values.sum(axis=2)
        for values in (fit.sources.fitted.conj() * data, power(fit.sources.fitted), power(data))
    )
    total = seen.sum(axis=0) + TINIEST
    misfits = 1 - power(crossed.sum(axis=0)) / (expected.sum(axis=0) * total + TINIEST)
    early, weight = np.cumsum(crossed, axis=0), np.cumsum(expected, axis=0) + TINIEST
    split = power(early[:-1]) / weight[:-1] + power(early[-1] - early[:-1]) / (weight[-1] - weight[:-1] + TINIEST)
    jumped = 1 - split.max(axis=0) / total < _JUMPED * misfits
    # A sensor in the wrong place still follows the sources' strength; noise does not.
    sizes = np.abs(scenes).sum(axis=2)
    others = sizes.mean(axis=1) - sizes.mean()
    follows = (
        others
        @ (sizes - sizes.mean(axis=0))
        / (np.linalg.norm(others) * np.sqrt(len(sizes)) * sizes.std(axis=0) + TINIEST)
    )
    noisy = (misfits > _NOISY) & (follows < _DEAF * np.median(follows)) & (np.median(follows) > _FOLLOWING)
    poor = (misfits > _POOR) & (misfits > _OUTLYING * np.median(misfits))
    return {
        int(index): "unstable" if jumped[index] else "noise-only" if noisy[index] else "misplaced"
        for index in np.flatnonzero(poor)
    }
