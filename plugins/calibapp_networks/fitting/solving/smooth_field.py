"""Nodes in a field that is smooth enough for each to be predicted from its neighbours."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from calibapp.plugin import ROUNDING, TINIEST, Array, Monitor, Term, centred_logs, resolve_terms, rms
from calibapp_networks.fitting.shared import gauge
from calibapp_networks.fitting.shared.fit import NetworkFit, lasting_share, row_rms
from calibapp_networks.fitting.shared.groups import stretches_of
from calibapp_networks.fitting.solving.field import FieldFit, fit_family, likeliest_family, sensor_shares
from calibapp_networks.fitting.solving.moments import Moments, independent_steps, moments
from calibapp_networks.fitting.solving.subspace import best_subspace, signal_patterns
from calibapp_networks.physics.modes import RandomField

# Misfits, over what chance would leave, up to which a model of the field is believed.
_EXACT = 1.6
_PLAUSIBLE = 1.05
_FIELD_SHARE = 0.7  # of a lasting misfit, which may pass into a gain
_REVERSED = -0.5  # the median correlation with a node's five nearest neighbours
_GAP = 25  # times the noise, for the weakest pattern to stand clear of it
_LIKELY = 0.8  # the chance that the exact fit is the right one
_PREDICTED = 0.4  # of the nodes' local parts, left by their neighbours. Real weather stations leave half or more
_WITHIN = 1.2  # sigmas. Sigma is mostly a bound on misfit here, so only gains that lie within it are shrunk


@dataclass(frozen=True, eq=False)
class _Field:
    """`variances` are those of the log `gains`, and `residuals` (nodes, times) what the other nodes leave."""

    gains: Array
    variances: Array
    residuals: Array
    fit: FieldFit
    words: str
    is_known: bool


def smooth_field(
    values: Array, points: Array, start: Array, reference: int | None, refine: bool, monitor: Monitor
) -> tuple[NetworkFit, bool]:
    """The fit from the gains `start`, and whether the field is smooth: of a known family, or well predicted."""
    found = moments(values, monitor.part(0, 0.3, "Filling gaps"))
    field = _field(found, points, start, independent_steps(found.filled), monitor.part(0.3, 1, "Refining"))
    usual = gauge.usual_nodes(field.gains, found.means, reference)
    gains, swings = gauge.normalised(field.gains, usual), np.sqrt(found.covariance.diagonal())
    residuals = np.where(found.seen, field.residuals, np.nan)
    lasting = np.sqrt(lasting_share(residuals)) * row_rms(residuals) / swings

    members = np.eye(stretches_of(found.seen).max() + 1)[stretches_of(found.seen)].T
    signal = (found.filled - field.residuals) * found.seen
    energies = members @ signal.T**2 + TINIEST
    leverages = np.mean(energies / energies.sum(axis=0), axis=1)
    influences = -members @ (signal * field.residuals).T / energies.sum(axis=0) / np.sqrt(1.01 - leverages[:, None])
    variances = field.variances
    if reference is not None:
        influences, variances = influences - influences[:, [reference]], variances + variances[reference]
    nuisances = {"misfit": _FIELD_SHARE**2 * (lasting**2 + np.mean(lasting**2)) / 2}
    term = Term(-centred_logs(gains).real, influences, variances, nuisances)
    level = resolve_terms([term], leverages, shrink=False)
    method = f"Gains were fitted by maximum likelihood, with the field as {field.words}."
    if refine and reference is None and rms(level.values) < _WITHIN * rms(level.sigma):
        level, method = resolve_terms([term], leverages), f"{method} They were shrunk by their uncertainty."
        gains = np.sign(gains) * np.exp(-level.values[:, 0])

    sensors, unsure = sensor_shares(field.fit.field, found.means / gains)
    offsets = -sensors @ (found.means / gains)
    errors = members @ np.nan_to_num(residuals).T / np.maximum(members @ found.seen.T, 1) / swings
    # A site's own lasting part may as well have a mean, which no length of log tells from an offset.
    own = errors.var(axis=0) / len(errors) + (_FIELD_SHARE * lasting) ** 2
    offset_sigmas = np.sqrt(unsure + (own + own.mean()) / 2 * (swings / gains) ** 2)
    offsets -= offsets[usual].mean()
    levelled = found.filled / swings[:, None]
    is_smooth = field.is_known or rms(lasting) < _PREDICTED * rms(levelled - levelled.mean(axis=0))
    return NetworkFit(gains, offsets, level, offset_sigmas, values, values - residuals, method), is_smooth


def _field(found: Moments, points: Array, start: Array, steps: float, monitor: Monitor) -> _Field:
    # A reversed node runs against its nearest neighbours.
    nearest = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1:6]
    scales = np.sqrt(found.covariance.diagonal())
    agreement = np.take_along_axis(found.covariance / np.outer(scales, scales), nearest, axis=1)
    signs = np.where(np.median(agreement, axis=1) < _REVERSED, -1.0, 1.0)
    turned = np.outer(signs, signs)
    covariance, count = found.covariance * turned, found.seen.shape[1]
    patterns, noise = signal_patterns(covariance, count)
    fit = likeliest_family(covariance, points, steps, start, monitor.part(0, 0.7))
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
    is_known = is_plausible or bool(exact and has_gap)
    if exact and (has_gap or chance > _LIKELY):
        gains, variances = exact.gains, exact.variances * max(exact.excess, 1)
        if not has_gap:
            variances = variances + (1 - chance) * apart
        field = f"exactly a few {exact.name}"
    elif is_plausible:
        gains, field = fit.gains, f"{fit.family.name}, the likeliest of the families tried"
        variances = fit.variances + chance * apart
    else:
        # All that is left to go on is that each pattern is smooth, so each counts as one observation.
        kinds = (RandomField(rough) for rough in (False, True))
        loose = [fit_family(kind, covariance, points, min(rank, steps), scales, monitor.part(0.8, 1)) for kind in kinds]
        fit = min(loose, key=lambda fit: fit.score)
        gains, field = fit.gains, "any smooth one, since no family of modes fits it"
        # Such a field may simply swing more in some places, which passes for gain.
        smooth_part = np.log(scales) - sensor_shares(fit.field, np.log(scales))[0] @ np.log(scales)
        variances = 2 * fit.variances + np.var(np.log(gains / scales)) / 2 + np.var(smooth_part) / 2

    precision = np.linalg.inv(turned * np.outer(fit.gains, fit.gains) * fit.field + (fit.noise + 1e-8) * np.eye(nodes))
    return _Field(
        signs * gains, variances, precision @ found.filled / precision.diagonal()[:, None], fit, field, is_known
    )


def _chance_of_first(first: Array, second: Array) -> tuple[float, Array]:
    """Which of two sets of gains that both fit is right, and their squared difference.

    Gains do not depend on position, so a smooth error tends to widen their spread.
    """
    logs = np.log([first, second])
    logs -= logs.mean(axis=1, keepdims=True)
    spreads = logs.var(axis=1) + ROUNDING
    return float(expit(len(first) / 2 * np.log(spreads[1] / spreads[0]))), (logs[0] - logs[1]) ** 2
