"""Refinement for a given matrix: keep the atoms that earn their place, and refit the gains to them."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.special import gammaln

from calibapp.core.arrays import TINIEST, Array, adjoint, power
from calibapp.core.problem import Unknown
from calibapp.core.progress import Monitor

_ROUNDS = 25
LEAST_MISFIT = 1e-18  # a misfit below this share of the power is rounding


@dataclass(frozen=True, eq=False)
class SparseFit:
    """A least-squares fit on the recorded side.

    `noise` is the RMS misfit per spare equation, relative to the data. `saving` is how many nats per
    measurement this explanation saves over none, after paying for its atoms and gains: at or below 0 the
    fit is no evidence for the gains. `information` is the Gauss-Newton matrix of the log gains.
    """

    gains: Array
    signals: Array
    noise: float
    saving: float
    information: Array


def sparse_fit(
    measurements: Array, matrix: Array, gains: Array, signals: Array, unknown: Unknown, monitor: Monitor
) -> SparseFit:
    """Minimise |Y - diag(g) A X|^2 over g and sparse X, from a backend's `gains` and `signals`.

    Each round drops the atoms that explain less than noise would, adds those that explain more, and takes
    a Gauss-Newton step in log g with X eliminated. The round that saves most is returned.
    """
    sensors, count = measurements.shape
    dtype = np.result_type(measurements, matrix)
    gains = np.where(np.abs(gains) > 0, gains, 1).astype(dtype)
    # Leave equations over for the gains and for judging the noise.
    most = min(matrix.shape[1], max(1, int(0.95 * sensors * (1 - 1 / max(count, 2)))))
    if matrix.shape[1] * count + sensors - 1 <= sensors * count:
        most = matrix.shape[1]
    supports = [_first_support(column, most) for column in (np.abs(signals).T * np.linalg.norm(matrix, axis=0))]
    best, stale = None, 0
    for index in range(_ROUNDS):
        fits = []
        for number, (column, support) in enumerate(zip(measurements.T, supports, strict=True)):
            monitor.report((index + number / count) / _ROUNDS)
            fits.append(_SignalFit(gains[:, None] * matrix[:, support], column, support))
        fit, gradient, variance = _combine(fits, measurements, gains, matrix.shape[1])
        stale = 0 if best is None or fit.saving > best.saving + 1e-3 else stale + 1
        if best is None or fit.saving > best.saving:
            best = fit
        if stale >= 2 or (stale and fit.noise**2 <= LEAST_MISFIT):
            break
        step = _gain_step(fit.information, gradient, unknown)
        supports = _reselect(fits, gains[:, None] * matrix, variance, most)
        gains = gains * np.exp(step)
    assert best is not None
    return best


def fits_exactly(measurements: Array, matrix: Array, gains: Array, signals: Array) -> bool:
    """Whether a solution already explains the data to within rounding, with equations to spare."""
    sizes = np.abs(signals) * np.linalg.norm(matrix, axis=0)[:, None]
    used = sizes > 1e-5 * sizes.max(axis=0)
    misfit = power(measurements - gains[:, None] * (matrix @ (signals * used))).sum()
    spare = measurements.size - used.sum() - len(gains)
    return bool(misfit < 1e-10 * power(measurements).sum() and spare > 0.1 * measurements.size)


def _first_support(sizes: Array, most: int) -> Array:
    order = np.argsort(-sizes, kind="stable")[:most]
    return order[sizes[order] >= 1e-4 * sizes.max()] if sizes.max() > 0 else order[:1]


class _SignalFit:
    """One signal's least-squares fit on its support. Atoms that repeat others are left out."""

    def __init__(self, atoms: Array, column: Array, support: Array) -> None:
        gram = adjoint(atoms) @ atoms
        factor, order, rank, _ = scipy.linalg.get_lapack_funcs("pstrf", (gram,))(
            gram, tol=1e-10 * gram.diagonal().real.max()
        )
        kept = order[:rank] - 1
        root = scipy.linalg.solve_triangular(factor[:rank, :rank], np.eye(rank), check_finite=False)
        self.support = support[kept]
        self.basis = atoms[:, kept] @ root
        self.covariance = root @ adjoint(root)
        projected = adjoint(self.basis) @ column
        self.values = root @ projected
        self.fitted = self.basis @ projected
        self.residual = column - self.fitted

    def pruned(self, threshold: float) -> Array:
        """The support once each atom whose loss would cost less than `threshold` is gone, weakest first."""
        covariance, values = self.covariance.copy(), self.values.copy()
        kept = np.ones(len(values), bool)
        while kept.sum() > 1:
            variances = covariance.diagonal().real
            costs = np.divide(power(values), variances, out=np.full(len(kept), np.inf), where=kept & (variances > 0))
            weakest = int(costs.argmin())
            if costs[weakest] >= threshold:
                break
            lever = covariance[:, weakest] / covariance[weakest, weakest].real
            values -= lever * values[weakest]
            covariance -= np.outer(lever, covariance[weakest])
            kept[weakest] = False
        return self.support[kept]


def _combine(fits: list[_SignalFit], measurements: Array, gains: Array, atoms: int) -> tuple[SparseFit, Array, float]:
    sensors, count = measurements.shape
    signals = np.zeros((atoms, count), gains.dtype)
    information = np.zeros((sensors, sensors), gains.dtype)
    gradient = np.zeros(sensors, gains.dtype)
    for index, fit in enumerate(fits):
        signals[fit.support, index] = fit.values
        absorbed = fit.fitted.conj()[:, None] * fit.basis
        information -= absorbed @ adjoint(absorbed)
        information[np.diag_indices(sensors)] += power(fit.fitted)
        gradient += fit.fitted.conj() * fit.residual
    sizes = np.array([len(fit.support) for fit in fits])
    spare = measurements.size - sizes.sum() - (sensors - 1)
    mean_power = float(np.mean(power(measurements)))
    misfit = sum(float(power(fit.residual).sum()) for fit in fits)
    variance = max(misfit / max(spare, 1), LEAST_MISFIT * mean_power)

    # Code lengths in nats. With no explanation, each sensor and each signal still gets its own level.
    half = 1.0 if gains.dtype.kind == "c" else 0.5
    energies = np.maximum(power(measurements), LEAST_MISFIT * mean_power)
    levels = energies.mean(axis=0)
    plain = np.mean(np.log(levels)) + np.mean(np.log(np.mean(energies / levels, axis=1)))
    values = np.sum(sizes * np.log1p(sensors * levels / (sizes * variance)))
    gain_values = np.sum(np.log1p(np.maximum(information.diagonal().real, 0) / variance)) * (1 - 1 / sensors)
    choices = np.sum(gammaln(atoms + 1) - gammaln(sizes + 1) - gammaln(atoms - sizes + 1))
    saving = half * (plain - np.log(variance)) - (half * (values + gain_values) + choices) / measurements.size
    fit_so_far = SparseFit(gains, signals, (variance / mean_power) ** 0.5, float(saving), information)
    return fit_so_far, gradient, variance


def _gain_step(information: Array, gradient: Array, unknown: Unknown) -> Array:
    if unknown == "phase" and not np.iscomplexobj(gradient):
        return np.zeros(len(gradient))
    if unknown != "both":
        information, gradient = information.real, gradient.real if unknown == "amplitude" else gradient.imag
    scale = max(float(np.mean(information.diagonal().real)), TINIEST)
    step = np.linalg.solve(information + 1e-9 * scale * np.eye(len(gradient)), gradient)
    step = step - step.mean()
    step = step / np.maximum(np.abs(step) / 0.5, 1)
    return 1j * step if unknown == "phase" else step


def _reselect(fits: list[_SignalFit], atoms: Array, variance: float, most: int) -> list[Array]:
    sensors, total = atoms.shape
    half = 1.0 if np.iscomplexobj(atoms) else 0.5
    lengths = np.maximum(power(atoms).sum(axis=0), TINIEST)
    matches = power(np.stack([fit.residual for fit in fits]).conj() @ atoms) / lengths
    supports = []
    for fit, match in zip(fits, matches, strict=True):
        size = len(fit.support)
        # An atom must outweigh the odds against it and the cost of its value.
        strength = np.log1p(power(fit.fitted).sum() / (size * variance))
        threshold = variance * (max(np.log((total - size + 1) / size), 0) / half + 0.6 * strength + 1)
        kept = fit.pruned(threshold)
        match[fit.support] = 0
        order = np.argsort(-match)[: min(most - len(kept), 1 + size // 4)]
        supports.append(np.concatenate([kept, order[match[order] > threshold * (1 - size / sensors)]]))
    return supports
