"""Sparse Bayesian learning with unknown gains. Not convex."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from calibapp.core.arrays import TINIEST, Array, adjoint, power, rms, unit
from calibapp.core.progress import Monitor

_COOLING = 0.93  # the least factor on the noise in a step
_REVIVAL = 10
_GUIDED_STEPS = 40
_LOWEST_NOISE = 1e-9
_BATCH_BYTES = 2**26
_COLD = 1e-3  # under this noise the atoms have settled, and it may fall faster
_QUENCHING = 0.7
_WARMING = 1.2
_SETTLED = 1e-3  # nats per measurement, in ten steps


@dataclass(frozen=True, eq=False)
class SblResult:
    """The estimate and the learnt noise, relative to the data. A lower `cost` is a likelier explanation."""

    corrections: Array
    signals: Array
    noise: float
    cost: float
    steps: int
    converged: bool


def sbl(
    measurements: Array,
    matrix: Array,
    monitor: Monitor,
    *,
    seed: int = 0,
    unit_amplitudes: bool = False,
    known_phases: bool = False,
    max_steps: int = 600,
) -> SblResult:
    """Maximise the likelihood of diag(t) y_l ~ N(0, C_l), with C_l = A diag(gamma_l) A^H + s^2 I.

    y_l are the columns of `measurements`, A is `matrix`, t the corrections. The variances gamma take
    fixed-point steps. t minimises t^H H t - 2L sum(log|t_i|), H = sum_l diag(conj y_l) C_l^-1 diag(y_l).
    s^2 starts high and may fall only slowly, so that the strongest atoms settle first.
    Seed 0 starts from no correction; other seeds start from random phases, guided by H's lowest eigenvector.
    """
    sensors, atoms = matrix.shape
    count = measurements.shape[1]
    dtype = np.result_type(measurements, matrix)
    columns = np.maximum(np.sqrt(np.mean(power(matrix), axis=0)), TINIEST)
    matrix = (matrix / columns).astype(dtype)
    levels = np.sqrt(np.mean(power(measurements), axis=0))
    data = (measurements / levels).T.astype(dtype)
    noise_shape = np.minimum(rms(measurements) / levels, 30) ** 2

    corrections = np.ones(sensors, dtype)
    if seed and not known_phases:
        random = np.random.default_rng(seed).standard_normal((2, sensors))
        corrections = unit(random[0] + 1j * random[1] if dtype.kind == "c" else random[0])
    variances = np.full((count, atoms), 1 / atoms)
    noise, cost, converged = 0.3, np.inf, False
    for step in range(1, max_steps + 1):
        if step % _REVIVAL == 0:  # atoms that drowned at a higher noise level get another chance
            variances = np.maximum(variances, 0.1 * noise / sensors)
        state = _Posterior(matrix, variances, noise * noise_shape, data, corrections, monitor, step / max_steps)
        signals = variances * state.matches
        variances = variances * (power(state.matches) / np.maximum(state.reaches, TINIEST)) ** 0.75
        variances[variances < 0.03 * noise / sensors] = 0
        noise = max(
            noise * float(np.clip(state.noise_ratio, _COOLING if noise > _COLD else _QUENCHING, _WARMING)),
            _LOWEST_NOISE,
        )
        corrections = _gain_step(state.quadratic, corrections, count, unit_amplitudes, known_phases, step, seed)
        if step % _REVIVAL == _REVIVAL - 1:
            progress, cost = cost - state.cost, state.cost
            monitor.report(step / max_steps, min(abs(progress), 1.0))
            if step > _GUIDED_STEPS and (progress < _SETTLED or noise == _LOWEST_NOISE):
                converged = True
                break
    signals = signals.T * levels / columns[:, None]
    return SblResult(corrections, signals, noise**0.5, state.cost, step, converged)


class _Posterior:
    """What one pass over the signals gives: a^H C^-1 z, a^H C^-1 a, the matrix H and the cost."""

    def __init__(
        self,
        matrix: Array,
        variances: Array,
        noise: Array,
        data: Array,
        corrections: Array,
        monitor: Monitor,
        done: float,
    ) -> None:
        sensors = len(matrix)
        self.matches = np.zeros(variances.shape, matrix.dtype)
        self.reaches = np.ones(variances.shape)
        self.quadratic = np.zeros((sensors, sensors), matrix.dtype)
        # Each signal keeps only its live atoms, so passes get cheaper as the solution gets sparser.
        live = np.argsort(-variances, axis=1, kind="stable")[:, : max(1, np.count_nonzero(variances, axis=1).max())]
        batch = max(1, _BATCH_BYTES // (16 * sensors * max(sensors, live.shape[1])))
        seen = expected = cost = 0.0
        for start in range(0, len(data), batch):
            monitor.report(done)
            part = slice(start, start + batch)
            atoms = matrix.T[live[part]]
            weights = np.take_along_axis(variances[part], live[part], axis=1)
            covariance = (atoms * weights[:, :, None]).swapaxes(1, 2) @ atoms.conj()
            covariance += noise[part, None, None] * np.eye(sensors)
            inverse, log_determinant = _invert_each(covariance)
            corrected = corrections * data[part]
            whitened = (inverse @ corrected[:, :, None])[:, :, 0]
            conjugate = atoms.conj()
            np.put_along_axis(self.matches[part], live[part], (conjugate @ whitened[:, :, None])[:, :, 0], axis=1)
            reaches = np.einsum("lnm,lnm->ln", conjugate @ inverse, atoms).real
            np.put_along_axis(self.reaches[part], live[part], reaches, axis=1)
            self.quadratic += np.einsum("lij,lj->ij", data[part].conj()[:, :, None] * inverse, data[part])
            seen += noise[part] @ power(whitened).sum(axis=1)
            expected += noise[part] @ np.trace(inverse, axis1=1, axis2=2).real
            cost += log_determinant + np.vdot(corrected, whitened).real
        self.noise_ratio = seen / expected
        self.cost = float(cost / data.size - 2 * np.mean(np.log(np.abs(corrections))))


def _invert_each(matrices: Array) -> tuple[Array, float]:
    factorise, invert = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (matrices,))
    lower, log_determinant = np.empty_like(matrices), 0.0
    for index, matrix in enumerate(matrices):
        factor = factorise(matrix, lower=True)[0]
        log_determinant += 2 * np.log(np.abs(factor.diagonal())).sum()
        lower[index] = invert(factor, lower=True, overwrite_c=True)[0]
    return lower + adjoint(np.tril(lower, -1)), log_determinant


def _gain_step(
    quadratic: Array, corrections: Array, count: int, unit_amplitudes: bool, known_phases: bool, step: int, seed: int
) -> Array:
    """Lower t^H H t - 2L sum(log|t_i|), one sensor at a time; each has a closed form."""
    diagonal = quadratic.diagonal().real
    corrections = corrections.copy()
    if seed and step <= _GUIDED_STEPS and not known_phases:
        scale = diagonal**-0.5
        lowest = scipy.linalg.eigh(scale[:, None] * quadratic * scale, subset_by_index=(0, 0))[1][:, 0]
        corrections = np.abs(corrections) * unit(lowest)
    for _ in range(2):
        for sensor, own in enumerate(diagonal):
            from_others = own * corrections[sensor] - quadratic[sensor] @ corrections
            strength = from_others.real if known_phases else abs(from_others)
            size = 1.0 if unit_amplitudes else (strength + (strength**2 + 4 * own * count) ** 0.5) / (2 * own)
            corrections[sensor] = size if known_phases or strength == 0 else size * from_others / strength
    return corrections / np.exp(np.mean(np.log(np.abs(corrections))))
