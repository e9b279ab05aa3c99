"""The one way from a model's evidence to sigma, and to a table that corrects only what is resolved.

A model writes its log corrections as `Term`s: a pattern x over the sensors, times a shape over frequency. The error
of x has the covariance

    S = (jackknife over independent groups) x (1 + n rho) + (whatever else may be wrong),

for n groups whose errors have the correlation rho. `shrinkage` then finds the true pattern's posterior.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from calibapp.assess.shrinkage import Posterior, posterior
from calibapp.core.arrays import TINIEST, Array, rms
from calibapp.core.evidence import Resolved

SCATTER = "scatter"
SHARED = "shared"
# A few groups say little of any one sensor, so the noise model's proportions count as this many more groups.
_PRIOR_GROUPS = 8
# Past this many sensors a full covariance is slow, and there are too few groups to estimate one.
_MOST_CORRELATED = 256
# A part stays in the table if it is this many standard deviations from doing harm (93%), and alone justifies a
# table at the second figure (99.4%). Many sensors reach either by numbers alone, so their corrections must also
# exceed sigma, or twice sigma. Checked on `benchmarks ordinary`, seeds under 1000.
_WORTH_KEEPING = 1.5
_HARMLESS = 2.5
CLEAR = 2.0  # sigmas. Corrections at sqrt(2) sigma would only break even; the rest covers error in sigma itself
# Phases this large are spread round the circle, where a normal prior about zero means nothing.
_WRAPPED = 1.0


@dataclass(frozen=True, eq=False)
class Term:
    """`values` (sensors,) in nepers or radians, times `shape` (frequencies,).

    `influences` (groups, sensors) is each group's jackknife influence, scaled so that the sum of their squares is the
    variance. `noise` is what the model's own noise would give instead, and is a floor. `nuisances` are the effects of
    what else may be wrong, by name. Those two are variances (sensors,) or covariances (sensors, sensors).
    `fixed` (sensors, count) spans patterns that a rule or other evidence has set, beside the mean.
    `fixed_covariance` is their uncertainty. It counts when the table might do harm, but is not put into sigma.
    """

    values: Array
    influences: Array
    noise: Array | None = None
    nuisances: Mapping[str, Array] = field(default_factory=dict)
    shape: Array = field(default_factory=lambda: np.ones(1))
    fixed: Array | None = None
    fixed_covariance: Array | None = None


def resolve_terms(
    terms: Sequence[Term],
    leverages: Array | None = None,
    *,
    correlation: float = 0.0,
    missed: Array | float = 0.0,
    shrink: bool = True,
) -> Resolved:
    """The levels or the phases, with their sigma. With `shrink`, what is not resolved tends to no correction.

    `leverages` are the groups' shares of the evidence, and `correlation` is that between their errors. `missed` is
    the variance (sensors, frequencies) of what no term holds. The first term is the main one.
    """
    groups = len(terms[0].influences)
    leverage = np.full(groups, 1 / max(groups, 1)) if leverages is None else leverages / leverages.sum()
    count = 1 / np.sum(leverage**2) if groups else 0.0
    sources = [_sources(term, count, correlation) for term in terms]
    covariances = [sum(parts.values(), np.zeros(1)) for parts in sources]
    shapes = np.array([term.shape for term in terms])
    raw = np.array([term.values for term in terms]).T @ shapes
    raw_variances = np.array([_variances(covariance) for covariance in covariances]).T @ shapes**2 + missed

    is_wrapped = rms(raw) > _WRAPPED
    found = [
        Posterior(term.values, covariance) if is_wrapped else _posterior(term, covariance, index == 0)
        for index, (term, covariance) in enumerate(zip(terms, covariances, strict=True))
    ]
    values = np.array([one.mean for one in found]).T @ shapes
    variances = np.array([_variances(one.covariance) for one in found]).T @ shapes**2 + missed
    sizes = np.mean(shapes**2, axis=1)
    # Finer shapes are often absent altogether, so there the sensors' likely spread may bound what is open.
    open_variance = variances.mean() + sizes[0] * (_variances(covariances[0]) - _variances(found[0].covariance)).mean()
    margin, ratio = _margin(terms, found, sizes), rms(values) / np.sqrt(max(variances.mean(), TINIEST))
    before, after = _held_out(terms, leverage, sizes)
    helped, tested = int(np.sum(after < before)), int(np.isfinite(before).sum())
    is_kept = margin > _WORTH_KEEPING and ratio > 1 and (tested < 3 or 2 * helped > tested)
    significance = min(ratio, CLEAR * margin / _HARMLESS) if is_kept else 0.0
    if not shrink:
        values, variances = raw, raw_variances
    elif not is_kept:
        values, variances = np.zeros_like(values), variances + values**2
    totals: dict[str, float] = {}
    for parts, size in zip(sources, sizes, strict=True):
        totals |= {name: totals.get(name, 0.0) + size * _variances(part).mean() for name, part in parts.items()}
    return Resolved(
        values,
        np.sqrt(variances),
        measurement_sigma=float(np.sqrt(open_variance)),
        is_kept=bool(is_kept or not shrink),
        is_clear=bool(significance >= CLEAR),
        helped=helped,
        tested=tested,
        variances=totals,
        held_out=(before, after) if tested else None,
        significance=float(significance),
    )


def _sources(term: Term, count: float, correlation: float) -> dict[str, Array]:
    """Each source's covariance, or all as variances."""
    given = [part for part in (term.noise, *term.nuisances.values()) if part is not None]
    is_full = len(term.values) <= _MOST_CORRELATED and any(part.ndim == 2 for part in given)

    def alike(part: Array) -> Array:
        return (part if part.ndim == 2 else np.diag(part)) if is_full else _variances(part)

    scatter = alike(term.influences.T @ term.influences if is_full else np.sum(term.influences**2, axis=0))
    noise = alike(np.ones(len(term.values)) if term.noise is None else term.noise)
    excess = _variances(scatter).sum() / max(_variances(noise).sum(), TINIEST)
    expected = noise * (excess if term.noise is None else max(excess, 1))
    own = max(count - 1, 0) * (excess >= 1 or term.noise is None)
    # As Student's t is wider than the normal, by its variance to first order.
    blended = (
        (own * scatter + _PRIOR_GROUPS * expected)
        / (own + _PRIOR_GROUPS)
        * (1 + 2 / (own + 2 if own else _PRIOR_GROUPS))
    )
    named = {name: alike(part) for name, part in term.nuisances.items()}
    return {SCATTER: blended, SHARED: blended * correlation * max(count - 1, 0), **named}


def _variances(covariance: Array) -> Array:
    return np.maximum(covariance.diagonal(), 0) if covariance.ndim == 2 else covariance


def _posterior(term: Term, covariance: Array, is_main: bool) -> Posterior:
    constant = np.ones((len(term.values), 1))
    fixed = constant if term.fixed is None else np.hstack([constant, term.fixed])
    return posterior(term.values, covariance, fixed, rms(term.shape), is_main)


def _margin(terms: Sequence[Term], found: Sequence[Posterior], sizes: Array) -> float:
    """How many standard deviations the table m is from doing harm, which it does if 2 m.truth < m.m."""
    gain = spread = 0.0
    for term, one, size in zip(terms, found, sizes, strict=True):
        pulled = one.covariance @ one.mean if one.covariance.ndim == 2 else one.covariance * one.mean
        if term.fixed_covariance is not None:
            pulled = pulled + term.fixed_covariance @ one.mean
        gain, spread = gain + size * one.mean @ one.mean, spread + size**2 * one.mean @ pulled
    return gain / (2 * np.sqrt(max(spread, TINIEST)))


def _held_out(terms: Sequence[Term], leverage: Array, sizes: Array) -> tuple[Array, Array]:
    """Each group's own mean square error with no correction, and with the others' estimate. NaN for weak groups."""
    counted = (leverage > 0.2 * np.median(leverage)) & (leverage < 1) if len(leverage) else np.zeros(0, bool)
    own_leverage, (before, after) = leverage[counted, None], np.where([counted] * 2, 0.0, np.nan)
    for term, size in zip(terms, sizes, strict=True):
        influence = term.influences[counted] * np.sqrt(1 - own_leverage)
        own, others = term.values + influence / own_leverage, term.values - influence / (1 - own_leverage)
        before[counted] += size * np.mean(own**2, axis=1)
        after[counted] += size * np.mean((own - others) ** 2, axis=1)
    return before, after
