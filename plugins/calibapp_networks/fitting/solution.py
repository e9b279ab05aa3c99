"""A network's gains and offsets from its moments, with their uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from calibapp.plugin import ROUNDING, TINIEST, Array, Monitor
from calibapp_networks.fitting.field import field_of_means, fit_families, fit_family
from calibapp_networks.fitting.moments import Moments
from calibapp_networks.fitting.side_by_side import common_factor_gains, gains_against
from calibapp_networks.fitting.subspace import best_subspace, signal_patterns
from calibapp_networks.physics.modes import RandomField

# Misfits, over what chance would leave, up to which a model of the field is believed.
_EXACT, _PLAUSIBLE = 1.6, 1.05
# How much of a lasting misfit passes into a gain, if it is a node's own or the field's.
_OWN_SHARE, _FIELD_SHARE = 0.4, 0.7
_SHARED_SHARE = 0.4  # the same for any misfit that several side-by-side nodes have in common
_REVERSED = -0.5  # the median correlation with a node's five nearest neighbours
_GAP = 25  # times the noise, for the weakest pattern to stand clear of it
_LIKELY, _RIVAL = 0.8, 10  # the chance that the exact fit is the right one; the nats within which a family is a rival


@dataclass(frozen=True, eq=False)
class NetworkFit:
    """`residuals` (nodes, times) is what the other nodes leave unexplained, in recorded units.

    `variances` are those of the log gains, and `misfit_share` says how much of a lasting misfit can pass
    into a gain. `refit` gives the gains from another covariance. `true_means`
    gives, for corrected means, the signal's own part and its variance.
    """

    gains: Array
    variances: Array
    residuals: Array
    misfit_share: float
    method: str
    refit: Callable[[Array], Array]
    true_means: Callable[[Array], tuple[Array, Array]]


def side_by_side(found: Moments, start: Array, instrument: int | None, has_reference: bool) -> NetworkFit:
    """The fit for nodes that see one signal."""

    def solve(covariance: Array) -> Array:
        return common_factor_gains(covariance, start) if instrument is None else gains_against(covariance, instrument)

    gains = solve(found.covariance)
    levelled = found.filled / gains[:, None]
    if instrument is None:
        noise = np.maximum(found.covariance.diagonal() / gains**2 - 1, 0) + 0.01
        others = (np.sum(levelled / noise[:, None], axis=0) - levelled / noise[:, None]) / (
            np.sum(1 / noise) - 1 / noise
        )[:, None]
        method = "Refined from the covariances between different nodes, which ignore each node's own noise."
    else:
        others, method = levelled[instrument], "Refined by regressing each node on the reference monitor."
    noise_ratios = np.var(levelled - others, axis=1) / (np.var(others, axis=-1) + TINIEST)
    variances = noise_ratios / found.seen.sum(axis=1)
    if len(gains) == 2 and instrument is None:
        variances = variances + (noise_ratios / 4) ** 2
        method = "Refined from the ratio of the two nodes' swings."
    elif len(gains) > 2 and instrument is not None:
        # What the nodes share and the monitor lacks is their common error or its noise, in any proportion. The
        # second lowers every regression's slope.
        common = common_factor_gains(found.covariance, gains)
        variances = variances + np.log(np.abs(common / common[instrument] / gains)) ** 2 / 3

    # Differences that several nodes share mean that they do not see one signal, whatever the user said.
    differences = (
        np.corrcoef(levelled - others + ROUNDING * levelled) if len(gains) >= 6 and instrument is None else np.eye(1)
    )
    # A reference is the truth by definition, so the scatter over time then shows a gain's whole error.
    share = 0.0 if has_reference else _OWN_SHARE
    if np.linalg.eigvalsh(differences)[-1] > max(
        0.2 * len(gains), 2.5, 1.3 * (1 + (len(gains) / found.seen.shape[1]) ** 0.5) ** 2
    ):
        # Then the signal may simply swing more at some nodes, however quickly the differences pass.
        share, variances = _FIELD_SHARE, variances + _SHARED_SHARE**2 * (noise_ratios + noise_ratios.mean()) / 2

    def true_means(means: Array) -> tuple[Array, Array]:
        return np.full(len(means), means.mean()), np.zeros(len(means))

    return NetworkFit(gains, variances, gains[:, None] * (levelled - others), share, method, solve, true_means)


def spread_out(found: Moments, points: Array, start: Array, steps: float, monitor: Monitor) -> NetworkFit:
    """The fit for nodes in a smooth field."""
    # A reversed node runs against its nearest neighbours.
    nearest = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1:6]
    scales = np.sqrt(found.covariance.diagonal())
    agreement = np.take_along_axis(found.covariance / np.outer(scales, scales), nearest, axis=1)
    signs = np.where(np.median(agreement, axis=1) < _REVERSED, -1.0, 1.0)
    turned = np.outer(signs, signs)
    covariance, count = found.covariance * turned, found.seen.shape[1]
    patterns, noise = signal_patterns(covariance, count)
    fit, *rivals = fit_families(covariance, points, steps, start, monitor.part(0, 0.7))
    nodes, rank = patterns.shape
    # What the divergence would be if the family were right: gaps, few steps and slow signals all raise it.
    by_chance = (
        nodes * (nodes + 1) / 2 / count * (1 + nodes / count) + rank * (rank + 1) / 2 / steps
    ) / found.seen.mean() ** 2
    exact = best_subspace(covariance, points, count, scales, monitor.part(0.7, 0.8))
    is_plausible = fit.divergence < _PLAUSIBLE * by_chance
    # Patterns that fade into the noise can be squeezed into a few modes by wrong gains.
    has_gap = np.sum(patterns[:, 0] ** 2) > _GAP * noise or (rank <= nodes / 5 and not is_plausible)
    exact = exact if exact and exact.excess < _EXACT / found.seen.mean() else None
    chance, apart = _chance_of_first(exact.gains, fit.gains) if exact and is_plausible else (0.0, 0 * scales)
    if exact and (has_gap or chance > _LIKELY):
        gains, variances = exact.gains, exact.variances * max(exact.excess, 1) + (not has_gap) * (1 - chance) * apart
        field = f"exactly a few {exact.name}"
    elif is_plausible:
        # Families that fit nearly as well, yet give other gains, show what the data leave open.
        close = [np.log(rival.gains / fit.gains) for rival in rivals if rival.score - fit.score < _RIVAL]
        gains, field = fit.gains, f"{fit.family.name}, the likeliest of the families tried"
        variances = fit.variances + (np.mean([(logs - logs.mean()) ** 2 for logs in close], axis=0) / 2 if close else 0)
        variances = variances + chance * apart
    else:
        # All that is left to go on is that each pattern is smooth, so each counts as one observation.
        kinds = (RandomField(rough) for rough in (False, True))
        loose = [fit_family(kind, covariance, points, min(rank, steps), scales, monitor.part(0.8, 1)) for kind in kinds]
        fit = min(loose, key=lambda fit: fit.score)
        gains, field = fit.gains, "smooth and no more, since no family of modes fits it"
        # Such a field may simply swing more in some places, which passes for gain.
        smooth_part = field_of_means(fit, np.log(scales))[0]
        variances = 2 * fit.variances + np.var(np.log(gains / scales)) / 2 + np.var(smooth_part) / 2

    precision = np.linalg.inv(turned * np.outer(fit.gains, fit.gains) * fit.field + (fit.noise + 1e-8) * np.eye(nodes))
    return NetworkFit(
        signs * gains,
        variances,
        precision @ found.filled / precision.diagonal()[:, None],
        _FIELD_SHARE,
        f"Refined by maximum likelihood, with the field as {field}.",
        partial(_refit, signs * gains, np.linalg.qr(signs[:, None] * patterns)[0], noise, count),
        lambda means: field_of_means(fit, means),
    )


def _chance_of_first(first: Array, second: Array) -> tuple[float, Array]:
    """Which of two sets of gains that both fit is right, and their squared difference.

    Gains do not depend on position, so a smooth error tends to widen their spread.
    """
    logs = np.log([first, second])
    logs -= logs.mean(axis=1, keepdims=True)
    spreads = logs.var(axis=1) + ROUNDING
    return float(expit(len(first) / 2 * np.log(spreads[1] / spreads[0]))), (logs[0] - logs[1]) ** 2


def _refit(gains: Array, basis: Array, noise: float, count: int, window: Array) -> Array:
    """`gains`, with the small changes that best bring a window's covariance back into the patterns' `basis`."""
    own, identity = signal_patterns(window, count)[0], np.eye(len(gains))
    outside = identity - basis @ basis.T
    ridge = 30 * noise / count + 1e-3 * np.mean(outside.diagonal() * np.sum(own**2, axis=1))
    changes = 1 - np.linalg.solve(outside * (own @ own.T) + ridge * identity, np.sum(own * (outside @ own), axis=1))
    return gains / np.copysign(np.maximum(np.abs(changes), 0.05), changes)
