"""Fits the gains to equal baselines. With independent sources far away, the correlation of two sensors is

    R[i, j] = g[i] conj(g[j]) V(baseline)

for any number of sources. The `coherence` is R with a unit diagonal, so that its noise is alike for all pairs. Least
squares on its logarithms gives a start, and Gauss-Newton steps then minimise the weighted misfit itself.
"""

import numpy as np

from calibapp.plugin import TINY, Array, Monitor, power, rms, unit
from calibapp_arrays.fitting.narrowband.redundant.baselines import Baselines

_ROUNDS = 30
_LONGEST_STEP = 0.5  # nepers or radians; exp(x) is near 1 + x only so far
_SETTLED = 1e-6  # alike
_FAINTEST = 1e-3  # of the usual correlation, so that each baseline keeps a logarithm and a weight


def as_coherence(covariance: Array) -> tuple[Array, Array]:
    """With a unit diagonal, and the levels that were divided out."""
    levels = np.sqrt(covariance.diagonal().real) + TINY
    return covariance / np.outer(levels, levels), levels


def fit_gains(baselines: Baselines, coherence: Array, monitor: Monitor) -> tuple[Array, bool]:
    """The gains, and whether they settled. The phases are unwrapped in two ways, and the better fit is kept."""
    used, found = baselines.paired, []
    for index, phases in enumerate((np.ones(len(coherence), complex), _chained(baselines, coherence))):
        corrected = coherence / np.outer(phases, phases.conj())
        sizes = np.abs(corrected) + _FAINTEST * rms(coherence[used])
        logs = np.log(sizes) + 1j * np.angle(corrected * baselines.means(corrected, used).conj())
        start = phases * np.exp(baselines.log_gains(logs, used * sizes**2))
        found.append(improved(baselines, coherence, start, used, monitor.share(index, 2)))
    return min(found, key=lambda one: power(coherence - modelled(baselines, coherence, one[0], used))[used].sum())


def improved(
    baselines: Baselines, coherence: Array, gains: Array, used: Array, monitor: Monitor, rounds: int = _ROUNDS
) -> tuple[Array, bool]:
    """`gains` refitted to the pairs that the mask `used` marks, and whether they settled."""
    for index in range(rounds):
        model = modelled(baselines, coherence, gains, used)
        step = changes(baselines, coherence - model, model, used)
        monitor.report(index / rounds, rms(step))
        gains = gains * np.exp(step / max(np.abs(step).max() / _LONGEST_STEP, 1))
        if rms(step) < _SETTLED:
            return gains, True
    return gains, False


def modelled(baselines: Baselines, coherence: Array, gains: Array, used: Array) -> Array:
    """What the `gains` and the `used` pairs' correlations give for every pair."""
    products = np.outer(gains, gains.conj())
    return products * baselines.means(coherence / products, used * power(products))


def changes(baselines: Baselines, residuals: Array, model: Array, used: Array) -> Array:
    """The change of the log gains that `residuals` (..., sensors, sensors) call for, to first order."""
    weights = power(model) + (_FAINTEST * rms(model[used])) ** 2 + TINY
    return baselines.log_gains(residuals * model.conj() / weights, used * weights)


def _chained(baselines: Baselines, coherence: Array) -> Array:
    """Phases of any size, sensor by sensor: each from baselines that those before it have shown.

    The first few have none. They set the overall phase and the tilt, and are taken where the strongest set is.
    """
    sets, values = baselines.sets, coherence * baselines.paired
    strengths = np.bincount(sets.ravel(), power(values).ravel())[sets]
    phases, sums = np.zeros(len(sets), complex), np.zeros(sets.max() + 1, complex)
    phases[strengths.sum(axis=1).argmax()] = 1
    while not (is_known := phases != 0).all():
        known, others = np.flatnonzero(is_known), np.flatnonzero(~is_known)
        pairs = np.ix_(others, known)
        evidence = (values[pairs] * sums[sets[pairs]].conj()) @ phases[known]
        best = int(np.argmax(np.abs(evidence) if evidence.any() else strengths[pairs].max(axis=1)))
        sensor = others[best]
        phases[sensor] = unit(evidence)[best]
        seen = values[sensor, known] * phases[known] * phases[sensor].conj()
        np.add.at(sums, sets[sensor, known], seen)
        np.add.at(sums, sets[known, sensor], seen.conj())
    return phases
