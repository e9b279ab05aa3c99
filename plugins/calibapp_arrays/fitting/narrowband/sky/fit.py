"""Gains from one covariance of many sources in known directions.

    R[m, n]  =  g[m] conj(g[n])  sum over k of  p[k] a[k, m] conj(a[k, n]),    m != n

The diagonal is left out, so each sensor's own noise plays no part. Weighted least squares alternates between the
gains g, as StefCal does (Salvini and Wijnholds, 2014), and the powers p >= 0. Emission that is not listed is mostly
on short baselines, so the weights follow the residuals' variance, which may only fall as baselines lengthen.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression, nnls

from calibapp.plugin import TINIEST, TINY, Array, Monitor, power, rms, unit
from calibapp_arrays.fitting.groups import studentised

_ROUNDS = 150
_TRIAL_ROUNDS = 20
_GAIN_STEPS = 6
_REWEIGHTS = 4
_SINGLE_STARTS = 4
_SHORT = 4.0  # wavelengths; a longer baseline resolves out emission that is over 15 degrees wide
_BINS = 12
_WEAKEST = 0.3  # of the usual gain; under it an input's errors are its own noise, and shrink no further
_EVEN_ENOUGH = 2.0  # times the long baselines' variance. Smaller differences are mostly chance
_SETTLED = 1e-5


@dataclass(frozen=True, eq=False)
class SkyFit:
    """`weights` (sensors, sensors) are 0 for what was not used."""

    gains: Array
    powers: Array
    weights: Array
    model: Array

    def unexplained(self, covariance: Array, weights: Array) -> float:
        return float(np.sum(weights * power(covariance - self.model)) / np.sum(weights * power(covariance)))


def first_fit(
    covariance: Array, steering: Array, lengths: Array, monitor: Monitor, singles: int = _SINGLE_STARTS
) -> SkyFit:
    """The best start, of equal powers or one of the first `singles` sources.

    `steering` is (sources, sensors), and `lengths` are the baselines in wavelengths.
    """
    used = (covariance != 0) & ~np.eye(len(covariance), dtype=bool)
    sizes = np.sqrt(np.sum(used * power(covariance), axis=1) / np.maximum(used.sum(axis=1), 1)) + TINY
    weights = _evened(used, sizes) * np.where(lengths < min(_SHORT, np.quantile(lengths[used], 0.3)), 0.02, 1)
    starts = np.vstack([np.ones(len(steering)), 0.1 + np.eye(len(steering))[:singles]])
    trials = []
    for index, powers in enumerate(starts):
        monitor.report(index / len(starts))
        phases = np.linalg.eigh(weights * np.outer(sizes, sizes) * covariance * _sky(steering, powers).conj())[1][:, -1]
        start = SkyFit(unit(phases) * sizes / rms(sizes), powers, weights, covariance)
        trials.append(alternate(covariance, steering, start, _TRIAL_ROUNDS))
    return min(trials, key=lambda trial: trial.unexplained(covariance, weights))


def fit_sky(covariance: Array, steering: Array, lengths: Array, monitor: Monitor) -> SkyFit:
    """From the first fit, with weights that follow the residuals."""
    fit = first_fit(covariance, steering, lengths, monitor.part(0, 0.5))
    plain = _evened(fit.weights > 0, np.abs(fit.gains))
    for index in range(_REWEIGHTS):
        monitor.report(0.5 + 0.5 * index / _REWEIGHTS)
        weights = plain / _variances(plain * power(covariance - fit.model), lengths, plain > 0)
        fit = alternate(covariance, steering, replace(fit, weights=weights), _ROUNDS)
    return fit


def _evened(used: Array, sizes: Array) -> Array:
    """Weights for errors that grow with both sensors' gains, as unlisted emission does."""
    sizes = np.maximum(sizes / np.median(sizes), _WEAKEST)
    return used / np.outer(sizes, sizes) ** 2


def source_influences(covariance: Array, steering: Array, fit: SkyFit) -> Array:
    """Each source's influence (sources, sensors) on the log gains. They differ as an antenna's own pattern does."""
    seen, pulls = steering * fit.gains, fit.weights * (covariance - fit.model)
    information = np.sum(fit.weights * power(fit.model), axis=1) + TINIEST
    influences = fit.powers[:, None] * seen.conj() * (seen @ pulls.T) / information
    return studentised(influences, fit.powers[:, None] ** 2 / (np.sum(fit.powers**2) + TINIEST))


def alternate(covariance: Array, steering: Array, start: SkyFit, rounds: int) -> SkyFit:
    """From `start`, with its weights."""
    gains, weights = start.gains, start.weights
    for _ in range(rounds):
        previous, powers = gains, fit_powers(covariance, steering * gains, weights)
        sky = _sky(steering, powers if powers.any() else start.powers)
        for _ in range(_GAIN_STEPS):
            solved = (weights * covariance * sky.conj()) @ gains / ((weights * power(sky)) @ power(gains) + TINIEST)
            gains = (gains + solved) / 2
        model, gains = sky * np.outer(gains, gains.conj()), gains / rms(gains)
        if rms(gains - previous) < _SETTLED:
            break
    return SkyFit(gains, fit_powers(covariance, steering * gains, weights), weights, model)


def fit_powers(covariance: Array, seen: Array, weights: Array) -> Array:
    """The powers of the sources whose patterns across the array are the rows of `seen`."""
    first, second = np.nonzero(np.triu(weights))
    design = seen[:, first] * seen[:, second].conj() * np.sqrt(weights[first, second])
    gram, projections = (
        (design.conj() @ design.T).real,
        (design.conj() @ (covariance * np.sqrt(weights))[first, second]).real,
    )
    root = np.linalg.cholesky(gram + 1e-9 * gram.trace() / len(gram) * np.eye(len(gram)))
    return nnls(root.T, np.linalg.solve(root, projections), maxiter=30 * len(gram) + 100)[0]


def log_gain_covariance(covariance: Array, steering: Array, fit: SkyFit) -> Array:
    """Of the log gains' levels and then phases, with the powers unknown too."""
    (first, second), sensors = np.nonzero(np.triu(fit.weights)), len(covariance)
    seen, ends = (steering * fit.gains)[fit.powers > 0], np.eye(sensors)
    parts = [(ends[first] + ends[second]).T, 1j * (ends[first] - ends[second]).T]
    slopes = np.vstack(
        [
            *(part * fit.model[first, second] for part in parts),
            seen[:, first] * seen[:, second].conj() * fit.powers[fit.powers > 0, None],
        ]
    )
    weights = fit.weights[first, second]
    information = ((slopes * weights) @ slopes.conj().T).real
    means = np.zeros((2, len(information)))
    means[0, :sensors], means[1, sensors : 2 * sensors] = sensors**-0.5, sensors**-0.5
    free = np.eye(len(information)) - means.T @ means
    noise = np.sum(weights * power(covariance - fit.model)[first, second]) / max(2 * len(first) - len(information), 1)
    return (noise * np.linalg.pinv(free @ information @ free, 1e-10, hermitian=True))[: 2 * sensors, : 2 * sensors]


def _sky(steering: Array, powers: Array) -> Array:
    return (steering.T * powers) @ steering.conj()


def _variances(squares: Array, lengths: Array, used: Array) -> Array:
    edges = np.unique(np.quantile(lengths[used], np.linspace(0, 1, _BINS + 1)[1:-1]))
    bins = np.searchsorted(edges, lengths)
    counts = np.bincount(bins[used], minlength=len(edges) + 1) + 1e-9
    found = isotonic_regression(
        np.bincount(bins[used], squares[used], len(counts)) / counts, weights=counts, increasing=False
    ).x
    floor = _EVEN_ENOUGH * np.median(found) + TINY
    return np.maximum(found / floor, 1)[bins] ** 2
