"""How far a fit to equal baselines can be trusted.

Coherent echoes and near sources break the model, and the residual shows that, with one exception: gains can absorb one
source and all its echoes whole. So the other sources must be strong enough to contradict them.
"""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    ROUNDING,
    TINY,
    Array,
    Benefit,
    Evidence,
    Fault,
    Monitor,
    Term,
    at_least,
    at_most,
    centred_logs,
    power,
    resolve_terms,
    unit,
)
from calibapp_arrays.fitting.narrowband.redundant.baselines import Baselines
from calibapp_arrays.fitting.narrowband.redundant.fit import changes, improved, modelled

_FOLDS = 8  # sets of baselines that are left out in turn
_FOLD_ROUNDS = 3  # a fold moves the gains little
# Shares of the correlations' power. No real array's elements are so alike that a misfit under the first means a fault.
_MODEL_ERROR = 0.01
_FEWEST_OTHERS = 0.02  # beside the strongest source; a near source's curved wave would leave as much
_OVER_NOISE = 2.0  # times the noise's power, which the parts of a recording show only roughly
_OVER_MISFIT = 4.0  # times the misfit, for the other sources to contradict an echo
_SHARED_CURVATURE = 8.0  # times what differs between sources, as for those within 45 degrees of straight ahead
_MOST_CURVATURE = 0.15  # radians RMS, as much as any table may leave
_CLEAR = 2.0  # sigmas, by which a table must stand out
_RANK_ONE_ROUNDS = 20  # each leaves at most half of the diagonal's pull
_POOR = 0.25  # of a sensor's correlations
_OUTLYING = 6  # times the usual misfit
_DEAF = 0.1  # of the usual power of a sensor's correlations
_LONGER = "Record for longer, with more sources on at once."
_CHECK_SETUP = "Check the geometry and the channel order, and keep near sources and strong reflectors away."
_MORE_SOURCES = "Record with several independent sources on at once, or move one source to 10 or more directions."
_FURTHER = "Move the sources further off, or record a few at a time in 10 or more places."
_FAR = "The table rests on the sources being far off and independent of each other."


def weigh(
    baselines: Baselines, coherence: Array, deviations: Array, gains: Array, levels: Array, monitor: Monitor
) -> Evidence:
    """`gains` fit the `coherence`, from which `levels` were divided out.

    `deviations` (parts, sensors, sensors) are those of the recording's parts, scaled so that their squares sum to the
    coherence's variance. There are none if it was given as one covariance.
    """
    used = baselines.paired
    model = modelled(baselines, coherence, gains, used)
    whole = power(coherence)[used].mean() + TINY
    misfit = power(coherence - model)[used].mean() / baselines.spare() / whole
    of_parts = changes(baselines, deviations, model, used) if len(deviations) else np.zeros((0, len(gains)))
    of_noise = [_unexplained(baselines, *one, gains, model) for one in zip(deviations, of_parts, strict=True)]
    noise = sum(power(one)[used].mean() for one in of_noise) / baselines.spare() / whole
    others = _beyond_one_source(coherence, used)

    finding = f"Equal baselines differ by {misfit**0.5:.1%} of their correlation"
    finding += f", where noise explains {noise**0.5:.1%}." if len(deviations) else "."
    limit = np.sqrt(_OVER_NOISE * noise + _MODEL_ERROR)
    agree = at_most("equal baselines", misfit**0.5, limit, finding, "The data does not fit the geometry.", _CHECK_SETUP)
    finding = f"{others:.0%} of the correlations' power comes from beyond one source, and {misfit:.0%} fits none."
    fault = "One source dominates, so its echoes cannot be told from the sensors' errors."
    several = at_least("sources", others, _OVER_MISFIT * misfit + _FEWEST_OTHERS, finding, fault, _MORE_SOURCES)

    # An echo of relative power e on the strongest source leaves about 2 e x others of misfit, and goes into the gains.
    unsure = noise * np.sqrt(2 / used.sum() + 1 / (_FOLDS * len(gains)))
    echo = np.full(len(gains), (max(misfit - noise, 0) + unsure) * (1 - others) / (4 * others + TINY))
    curvature = _hidden_curvature(baselines, coherence - model, of_noise, gains) / np.sqrt(whole)
    finding = f"Curved waves may have put up to {np.degrees(curvature):.0f} degrees RMS into the table."
    far = at_most("far sources", curvature, _MOST_CURVATURE, finding, "The sources seem to be near.", _FURTHER)
    influences, benefit = _cross_validated(baselines, coherence, gains, levels, monitor)
    logs = -centred_logs(gains * levels)
    nuisances = {"echoes": echo}, {"echoes": echo, "curvature": np.full(len(gains), curvature**2)}
    level, phase = (
        resolve_terms(
            [Term(part(logs), part(influences), np.sum(part(of_parts) ** 2, axis=0) + TINY, own)],
            shrink=False,  # held-out baselines test the table as it is
        )
        for part, own in zip((np.real, np.imag), nuisances, strict=True)
    )
    # All baselines share the recording's own chance correlations, so a table of mere noise helps a little too.
    by_chance = 2 * 100 * _CLEAR**2 * float(np.mean(level.sigma**2 + phase.sigma**2))
    return Evidence(
        checks=(agree, several, far) if agree.passed and several.passed else (agree, several),
        faults=_faults(coherence * used, model * used) if several.passed or not agree.passed else {},
        level=level,
        phase=phase,
        benefit=replace(benefit, negligible=by_chance),
        groups="sets of baselines",
        advice=_LONGER,
        caveats=(_FAR,),
    )


def _unexplained(baselines: Baselines, deviation: Array, change: Array, gains: Array, model: Array) -> Array:
    """What neither a `change` of the gains nor the sets' correlations take up of a `deviation`."""
    left = deviation - model * (change[:, None] + change.conj())
    return left - modelled(baselines, left, gains, baselines.paired)


def _trend(baselines: Baselines, residual: Array, gains: Array) -> tuple[float, float]:
    """The mean power of the part of a `residual` that grows across the array, and its share by chance."""
    used, total, count = baselines.paired, 0.0, 0.0
    for axis in baselines.points.T:
        middles = axis[:, None] + axis
        middles = middles - baselines.means(middles, used).real
        spread = baselines.means(middles**2, used).real + ROUNDING * np.ptp(axis) ** 2
        slopes = baselines.means(middles * residual / np.outer(unit(gains), unit(gains).conj()), used) / spread
        total += power(slopes * middles)[used].mean()
        count += len(np.unique(baselines.sets[used & (middles**2 > ROUNDING * np.ptp(axis) ** 2)]))
    return total, count / used.sum() / baselines.spare()


def _hidden_curvature(baselines: Baselines, residual: Array, of_noise: list[Array], gains: Array) -> float:
    """The RMS phase that near sources may have put into the gains, if the correlations have a power of 1.

    All their waves are curved, and the gains take up the curvature that they share. The rest makes equal baselines
    differ steadily from one side of the array to the other.
    """
    trend, by_chance = _trend(baselines, residual, gains)
    noise = sum(_trend(baselines, one, gains)[0] for one in of_noise)
    excess = trend - _OVER_NOISE * max(noise, by_chance * power(residual)[baselines.paired].mean())
    return _SHARED_CURVATURE * float(np.sqrt(max(excess, 0)))


def _beyond_one_source(coherence: Array, used: Array) -> float:
    """The share of the correlations' power that no one pattern across the sensors explains."""
    filled = coherence.copy()
    for _ in range(_RANK_ONE_ROUNDS):
        values, vectors = np.linalg.eigh(filled)
        pattern = vectors[:, -1] * np.sqrt(max(values[-1], 0))
        np.fill_diagonal(filled, power(pattern))
    return float(
        power(coherence - np.outer(pattern, pattern.conj()))[used].sum() / (power(coherence)[used].sum() + TINY)
    )


def _cross_validated(
    baselines: Baselines, coherence: Array, gains: Array, levels: Array, monitor: Monitor
) -> tuple[Array, Benefit]:
    """The jackknife's influences over sets of baselines, and the share unexplained in each when it is left out."""
    numbers = np.random.default_rng(0).permutation(len(gains))
    folds, moves, shares = (numbers[:, None] + numbers) % _FOLDS, [], []
    for fold in np.unique(folds[baselines.paired]):
        used = baselines.paired & (folds != fold)
        tested = baselines.paired & (folds == fold) & np.isin(baselines.sets, baselines.sets[used])
        other = improved(baselines, coherence, gains, used, monitor.share(fold, _FOLDS), _FOLD_ROUNDS)[0]
        moves.append(np.log(other / gains))
        left = [power(coherence - modelled(baselines, coherence, one, used)) for one in (1 / levels, other)]
        shares.append([one[tested].sum() / (power(coherence)[tested].sum() + TINY) for one in left])
    influences = (moves - np.mean(moves, axis=0)) * np.sqrt(1 - 1 / len(moves))
    before, after = 100 * np.transpose(shares)
    return influences, Benefit("the unexplained share of the correlations", before, after, "%")


def _faults(coherence: Array, model: Array) -> dict[int, Fault]:
    """Sensors whose correlations no gain brings into line."""
    powers = power(coherence).sum(axis=1) + TINY
    misfits = power(coherence - model).sum(axis=1) / powers
    poor = np.flatnonzero((misfits > _POOR) & (misfits > _OUTLYING * np.median(misfits)))
    return {int(index): "noise-only" if powers[index] < _DEAF * np.median(powers) else "misplaced" for index in poor}
