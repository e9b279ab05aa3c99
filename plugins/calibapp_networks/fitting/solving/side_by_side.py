"""The table for nodes that see one signal, with its sigma from stretches of time that are left out in turn."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import ROUNDING, TINIEST, TINY, Array, Monitor, Term, centred_logs, resolve_terms, rms
from calibapp_networks.fitting.shared import gauge
from calibapp_networks.fitting.shared.consensus import of_others
from calibapp_networks.fitting.shared.fit import NEGLIGIBLE, NetworkFit, lasting_share, row_rms
from calibapp_networks.fitting.shared.groups import stretches_of
from calibapp_networks.fitting.shared.overlap import Lines, Overlaps

_TOLERATED = 0.03  # of the least RMSE from the reference: what the true gain may cost
_ALL_LASTING = 0.5  # a misfit with this correlation from one reading to the next has little noise in it
# Of a node's lasting misfit: what usually passes for gain or offset in a blind fit, and what could at most.
_USUAL_SHARE = 0.05
_MOST_SHARE = 0.8
_SHARED = 0.03  # the correlation between stretches, which slow errors span. Set on `benchmarks collocations`
_METHOD = "Gains and offsets come from every pair of nodes that logged together, allowing for each node's own noise."


def side_by_side(
    values: Array, overlaps: Overlaps, lines: Lines, reference: int | None, refine: bool, monitor: Monitor
) -> NetworkFit:
    """`lines` are the fit to all of the `overlaps`."""
    usual = gauge.usual_nodes(lines.gains, overlaps.means, reference)
    levelled = lines.levelled(values)
    others = of_others(levelled, lines.noise, reference)
    lasting = lasting_share(levelled - others)
    misfits = np.sqrt(lasting) * row_rms(levelled - others) * np.abs(lines.gains) / overlaps.swings

    def table(found: Lines, used: Array | slice = slice(None)) -> tuple[Array, Array]:
        gains, offsets = gauge.on_scale_of(found.gains, found.offsets, usual)
        if reference is None or not refine:
            return gains, offsets
        return _towards_regression(values[:, used], gains, offsets, reference, lasting)

    def refit(left_out: Array) -> tuple[Array, Array]:
        return table(overlaps.fit(left_out, lines), ~left_out)

    (gains, offsets), groups = table(lines), stretches_of(np.isfinite(values))
    true_gains = gauge.normalised(lines.gains, usual)
    moves = np.zeros((2, groups.max() + 1, len(gains)))  # of the log corrections, and of the usual readings
    for group in range(groups.max() + 1):
        monitor.report(group / (groups.max() + 1))
        other = overlaps.fit(groups == group, lines)
        other_gains, other_offsets = gauge.on_scale_of(other.gains, other.offsets, usual)
        moves[:, group] = np.log(other_gains / true_gains), -overlaps.means / other_gains - other_offsets
    influences, offset_influences = (moves - moves.mean(axis=1, keepdims=True)) * np.sqrt(1 - 1 / len(moves[0]))

    spurious = np.zeros(len(gains)) if reference is not None else np.sqrt((misfits**2 + np.mean(misfits**2)) / 2)
    nuisances = {
        "misfit": (_USUAL_SHARE * spurious) ** 2,
        "noise": _whose_noise(overlaps, lines, usual, reference) ** 2,
        "regression": np.log(gains / true_gains) ** 2,
    }
    term = Term(-centred_logs(gains).real, influences, np.sum(influences**2, axis=0) + TINY, nuisances)
    level, method = resolve_terms([term], correlation=_SHARED, shrink=False), _METHOD
    if np.abs(gains / true_gains - 1).max() > ROUNDING:
        method += " Where a node follows the reference loosely, its gain was moved towards the least RMSE."
    offset_variances = np.sum(offset_influences**2, axis=0) + (_USUAL_SHARE * spurious * overlaps.swings / gains) ** 2
    predicted = (others - lines.offsets[:, None]) * lines.gains[:, None]
    negligible = max(_MOST_SHARE * rms(spurious), NEGLIGIBLE)
    return NetworkFit(gains, offsets, level, np.sqrt(offset_variances), values, predicted, method, negligible, refit)


def _whose_noise(overlaps: Overlaps, lines: Lines, usual: Array, reference: int | None) -> Array:
    """The standard error of the log gains that comes of not knowing which node of a pair has the noise."""
    if reference is None:
        return np.full(len(usual), (1 - overlaps.correlations[0, 1] ** 2) / 8 if len(usual) == 2 else 0.0)
    # The reference may have none of it, or its share.
    other = overlaps.fit(start=replace(lines, noise=np.full(len(usual), lines.noise.mean())), noisy_reference=True)
    logs = np.log(other.gains / lines.gains)
    return np.abs(logs - logs[reference]) / 2


def _towards_regression(
    values: Array, gains: Array, offsets: Array, reference: int, lasting: Array
) -> tuple[Array, Array]:
    """Each node goes only as far towards a regression of the reference on it as its RMSE needs.

    The true gain passes a node's misfit on whole, and the regression gives up some signal to pass on less. Noise, which
    averages away, is no reason to do that.
    """
    gains, offsets = gains.copy(), offsets.copy()
    for node in np.flatnonzero(lasting):
        both = np.isfinite(values[node] + values[reference])
        if node == reference or both.sum() < 3:
            continue
        corrected = values[node, both] / gains[node] + offsets[node]
        (own, crossed), (_, other) = np.cov(corrected, values[reference, both])
        best = crossed / (own + TINIEST)
        tolerated = best + np.sqrt(2 * _TOLERATED * max(other - best * crossed, 0) / (own + TINIEST))
        factor = 1 - (1 - np.clip(tolerated, 0.1, 1)) * min(lasting[node] / _ALL_LASTING, 1)
        gains[node], offsets[node] = gains[node] / factor, factor * offsets[node] + (1 - factor) * corrected.mean()
    return gains, offsets
