"""A-Cal: the paper's amplitude calibration, in its exact and noise-tolerant forms."""

from dataclasses import dataclass

import numpy as np

from calibapp.core.arrays import Array, adjoint, power, rms
from calibapp.core.progress import Monitor
from calibapp.solvers.admm import iterate, soft_threshold
from calibapp.solvers.fidelity import Fidelity, Scales

_THRESHOLD = 0.5  # the inverse of ADMM's penalty, for signals of unit RMS
_RELAXATION = 1.6
_LOWEST_NOISE = 1e-5
_NOISE_ROUNDS = 30
_QUICK = 60  # steps


@dataclass(frozen=True, eq=False)
class ACalResult:
    """The optimum: corrections t with mean 1, signals Z, and the noise level that was used."""

    corrections: Array
    signals: Array
    noise: float
    steps: int
    converged: bool


def a_cal(
    measurements: Array,
    matrix: Array,
    monitor: Monitor,
    *,
    noise: float | None = 0.0,
    guard: float = 0.0,
    scales: Scales = "complex",
    tolerance: float = 1e-6,
    max_steps: int = 20000,
) -> ACalResult:
    """Minimise |Z|_1 subject to diag(t) Y = A Z and mean(t) = 1.

    Y is `measurements`, A `matrix`, t the corrections and Z the signals. With `noise` (RMS, relative to Y)
    the equation becomes the penalty |diag(t) Y - A Z|^2 / (2 noise rms(Y) a), where a is the RMS length
    of A's columns. With `noise` None the level is set to the residual that it leaves, which is the
    square-root lasso. `guard` adds -guard L rms(Y) / (M^0.5 a) sum(log Re t): l1 gains from fading out the
    ends of an aperture, and this barrier makes that costly.
    """
    sensors, atoms = matrix.shape
    level, column = rms(measurements), rms(matrix) * np.sqrt(sensors)
    # Scaled so that the columns of A have length 1 and Z has about unit RMS.
    data_scale = level * np.sqrt(sensors / atoms)
    data = np.ascontiguousarray(measurements / data_scale, np.result_type(measurements, matrix))
    matrix = matrix / column
    program = _Program(data, matrix, scales, guard)
    state = np.zeros(atoms * data.shape[1] + (sensors if guard else 0), data.dtype)
    steps = 0
    if noise is None:
        noise = 0.3
        for index in range(_NOISE_ROUNDS):
            program.set_noise(noise)
            outcome = iterate(program.step, state, 1e-3 * noise, 300, monitor.share(index, 2 * _NOISE_ROUNDS))
            state, steps, previous = outcome.state, steps + outcome.steps, noise
            noise = max(program.misfit(), _LOWEST_NOISE)
            if abs(noise / previous - 1) < 0.02:
                break
        monitor = monitor.part(0.5, 1)
    program.set_noise(noise)
    # The distance left is about the step over the rate of convergence, so a quick run can stop at a longer step.
    outcome = iterate(program.step, state, 10 * tolerance, min(_QUICK, max_steps), monitor.part(0, 0))
    if not outcome.converged and max_steps > _QUICK:
        steps += outcome.steps
        outcome = iterate(program.step, outcome.state, tolerance, max_steps - _QUICK, monitor)
    signals = program.sparse * (data_scale / column)
    return ACalResult(program.corrections, signals, noise, steps + outcome.steps, outcome.converged)


class _Program:
    """One ADMM step. The state is the signals, followed by t when it is guarded."""

    def __init__(self, data: Array, matrix: Array, scales: Scales, guard: float) -> None:
        self._data, self._matrix, self._scales = data, matrix, scales
        self._adjoint = adjoint(matrix)
        self._gram = matrix @ self._adjoint
        self._barrier = guard * data.shape[1] * rms(data) / np.sqrt(len(data))

    def set_noise(self, noise: float) -> None:
        slack = noise * rms(self._data) / _THRESHOLD
        self._fidelity = Fidelity(self._gram, self._data, self._scales, slack, 0.1 if self._barrier else 0.0)

    def misfit(self) -> float:
        residual = self.corrections[:, None] * self._data - self._matrix @ self.sparse
        return float(np.sqrt(power(residual).sum() / power(self._data).sum()))

    def step(self, state: Array) -> Array:
        size = self._matrix.shape[1] * self._data.shape[1]
        current = state[:size].reshape(-1, self._data.shape[1])
        self.sparse = soft_threshold(current, _THRESHOLD)
        reflected = 2 * self.sparse - current
        anchor = None
        if self._barrier:
            weight = np.sqrt(self._fidelity.tether)
            loose = state[size:] / weight
            push = _THRESHOLD * self._barrier / weight**2
            guarded = loose + (np.sqrt(loose.real**2 + 4 * push) - loose.real) / 2
            anchor = 2 * guarded - loose
        multipliers, self.corrections = self._fidelity(self._matrix @ reflected, anchor)
        change = (self.sparse - current + self._adjoint @ multipliers).ravel()
        if self._barrier:
            change = np.concatenate([change, weight * (self.corrections - guarded)])
        return _RELAXATION * change
