"""How far a network's gains can be trusted, and which nodes are at fault."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from calibapp.plugin import TINIEST, Array, Check, Fault, Stretches, at_most, rms
from calibapp_networks.fitting.shared.consensus import median_of
from calibapp_networks.fitting.shared.fit import NetworkFit
from calibapp_networks.loading.readings import Readings

_MOST_UNEXPLAINED = 0.7  # of the swing, where a node's own part is as large as the shared one
_MOST_BESIDE_REFERENCE = 0.85  # the same; there held-out days judge the table, and the node need only follow
_MOST_REVERSED = 1 / 3  # of the nodes; more are likelier to see another signal than to be wired backwards
_LEAST_SWING = 0.15  # of the whole log's, for a window to show gains; a bath has none
_LOOSE = 0.5  # of a window's swing; with more unexplained, a slope shows the misfit and not the gain
_FEWEST_SEEN = 0.2  # of a window's readings, for a node to have a gain in it
_STRETCHES = 16
_SHORTEST_STRETCH = 4  # time steps
_SLIGHT_CHANGE = 0.15  # of the swing, in one node however many there are

# Tuned on `benchmarks trust`.
_MARKED = 0.35  # of a node's swing, in its misfit or in the range of its gain over the windows
_OUTLYING = 4  # times the usual node's
_AS_BAD = 0.75  # of the worst misfit. A misplaced node makes its neighbours look less so, until it is out


def _regressions(values: Array, predicted: Array) -> tuple[Array, Array, Array]:
    """Each node's slope on what the others predict, the share of its swing that this leaves, and that swing."""
    seen = np.isfinite(values + predicted)
    counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    own, other = (np.where(seen, one, 0) for one in (values, predicted))
    own, other = ((one - one.sum(axis=1, keepdims=True) / counts) * seen for one in (own, other))
    squares, crossed, others = (np.vecdot(*pair) + TINIEST for pair in ((own, own), (own, other), (other, other)))
    slopes = crossed / others
    return slopes, np.sqrt(np.maximum(1 - slopes * crossed / squares, 0)), np.sqrt(others / counts[:, 0])


def unexplained(fit: NetworkFit) -> Array:
    """The share of each node's swing that the others leave."""
    return _regressions(fit.values, fit.predicted)[1]


def gains_by_window(fit: NetworkFit, edges: Array) -> Array:
    """Each node's gain in each window over its overall gain, (nodes, windows); NaN where it cannot be seen."""
    (whole, _, swings), columns = _regressions(fit.values, fit.predicted), []
    for first, last in pairwise(edges):
        slopes, left, own = _regressions(fit.values[:, first:last], fit.predicted[:, first:last])
        is_seen = np.isfinite(fit.values + fit.predicted)[:, first:last].mean(axis=1) > _FEWEST_SEEN
        ratios = np.where(is_seen & (own > _LEAST_SWING * swings) & (left < _LOOSE), slopes / whole, np.nan)
        columns.append(ratios / (median_of(ratios) or 1))
    return np.stack(columns, axis=1)


def stretches(fit: NetworkFit, readings: Readings, swings: Array) -> Stretches:
    """Nodes drift, and bend with the reading. So only a step, which neither explains, is a disagreement."""
    length = fit.values.shape[1]
    count = max(min(_STRETCHES, length // _SHORTEST_STRETCH), 1)
    members = (np.arange(length) * count // length == np.arange(count)[:, None]).astype(float)
    residuals, corrected = fit.values - fit.predicted, fit.values / fit.gains[:, None] + fit.offsets[:, None]
    errors = members @ np.nan_to_num(residuals).T / np.maximum(members @ np.isfinite(residuals).T, 1) / swings
    middles = members @ readings.times / members.sum(axis=1)
    levels = members @ np.nansum(corrected, axis=0) / np.maximum(members @ np.isfinite(corrected).sum(axis=0), 1)
    places = np.column_stack([(one - one.mean()) / (one.std() + TINIEST) for one in (middles, levels)])
    return Stretches(
        errors + 0j,
        np.ones(count),
        np.arange(count),
        places,
        np.zeros(count, int),
        middles,
        (Path(readings.source).name,),
        readings.when,
        _SLIGHT_CHANGE / np.sqrt(errors.shape[1]),
        False,
    )


def offset_size(fit: NetworkFit, means: Array, swing: float, referenced: bool) -> float:
    """The change at the usual reading, as a share of the swing. Far from zero, an offset mostly undoes its gain."""
    change = means / fit.gains + fit.offsets - means
    return rms(change - (0 if referenced else change.mean())) / swing


def misfit_faults(
    correlations: Array, misfits: Array, windows: Array, spread_out: bool, is_beside_reference: bool
) -> dict[int, Fault]:
    """Nodes that follow no other, or whose gain in one of the `windows` (as ratios) is far from the others'."""
    if len(correlations) < 3:
        return {}
    shared, ratios = np.minimum(np.max(correlations**2, axis=1), 1), np.nan_to_num(windows, nan=1)
    own_over_shared = np.sqrt((1 - shared) / (shared + TINIEST))
    is_lonely = own_over_shared > _OUTLYING * np.median(own_over_shared)
    is_lonely &= np.sqrt(1 - shared) > (_MOST_BESIDE_REFERENCE if is_beside_reference else _MOST_UNEXPLAINED)
    checks: tuple[tuple[Fault, Array], ...] = (
        ("misplaced", _stand_out(misfits) & (misfits > _AS_BAD * misfits.max()) & spread_out),
        # A node that flips half-way also follows nothing overall, but it follows within some windows.
        ("unstable", is_lonely | _stand_out(np.ptp(ratios, axis=1) / np.abs(ratios).max(axis=1))),
        ("noise-only", is_lonely & np.isnan(windows).all(axis=1)),
    )
    return {int(index): fault for fault, found in checks for index in np.flatnonzero(found)}


def _stand_out(shares: Array) -> Array:
    return shares > max(_MARKED, _OUTLYING * np.median(shares))


def shared_signal(misfits: Array, is_beside_reference: bool) -> Check:
    """Whether the nodes log one signal, or one field, at all."""
    others = "The reference leaves" if is_beside_reference else "The other nodes leave"
    finding = f"{others} {np.median(misfits):.0%} of a typical node's swing unexplained."
    fault = "The nodes have too little in common to be compared."
    advice = "Check that they log the same quantity, at the same times and places as given."
    limit = _MOST_BESIDE_REFERENCE if is_beside_reference else _MOST_UNEXPLAINED
    return at_most("shared signal", float(np.median(misfits)), limit, finding, fault, advice)


def same_sense(count: int, nodes: int) -> Check:
    """Whether the `count` of reversed nodes is small. Beside a reference all may be, as raw resistances are."""
    finding = f"{count} of {nodes} nodes fall when the others rise."
    advice = "Check that they stood together. If they are wired backwards, name a sound node as the reference."
    fault = "They do not seem to log one signal."
    return at_most("shared signal", count / nodes, _MOST_REVERSED, finding, fault, advice)
