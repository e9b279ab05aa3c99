"""A-Cal: the paper's amplitude calibration, in its exact and noise-tolerant forms."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calibapp.core.arrays import Array, power, rms
from calibapp.core.progress import Monitor
from calibapp.solvers.a_cal_finish import finished
from calibapp.solvers.admm import Outcome, iterate, soft_threshold
from calibapp.solvers.fidelity import Fidelity, NeedsDouble, Scales

_THRESHOLD = 0.5  # the inverse of ADMM's penalty, for signals of unit RMS
_RELAXATION = 1.6
_FIRST_NOISE = 0.3
_LOWEST_NOISE = 1e-5
_SETTLED_NOISE = 0.02  # of itself; the optimum hardly depends on so small a change
_NOISE_ROUNDS = 30
_ROUND = 100  # steps in each round
_ROUGH = 3e-3  # of the noise level: a residual that is enough for finding it
_SINGLE_PRECISION_FLOOR = 1e-4
_QUICK = 60  # steps
_QUICK_SLACK = 25.0  # the factor on the tolerance within those steps
_FIRST_THRESHOLD = 1.4  # shows an exact program's atoms sooner, though it converges later. Tuned on seeds 0-29
_PLAIN_STEPS = 8  # at that threshold, with no acceleration; an exact finish then succeeds four times in five
_SECOND_LOOK = 3e-3  # the residual at which that finish is tried once more
_FINISH_SLACK = 5.0  # the factor on the tolerance for that finish, whose residual is its error


@dataclass(frozen=True, eq=False)
class ACalResult:
    """The optimum: corrections t with mean 1, signals Z, and the noise level that was used."""

    corrections: Array
    signals: Array
    noise: float
    steps: int
    converged: bool
    residual: float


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
    level, column = rms(measurements), rms(matrix) * math.sqrt(sensors)
    # Scaled so that the columns of A have length 1 and Z has about unit RMS.
    data_scale = level * math.sqrt(sensors / atoms)
    data = np.ascontiguousarray(measurements * (1 / data_scale), np.result_type(measurements, matrix))
    matrix = matrix * (1 / column)  # several times quicker than a complex division
    solve = partial(_solve, monitor=monitor, noise=noise, scale=data_scale / column, tolerance=tolerance)
    state, steps = np.zeros(atoms * data.shape[1] + (sensors if guard else 0), data.dtype), 0
    # Single precision is twice as fast, and enough for a loose tolerance or a quick run.
    with suppress(NeedsDouble):
        limit = max_steps if tolerance >= _SINGLE_PRECISION_FLOOR else min(_QUICK, max_steps)
        result, reached = solve(
            _Program(_single(data), _single(matrix), scales, guard), _single(state), max_steps=limit
        )
        if result.converged or limit == max_steps:
            return result
        state, steps = reached.astype(data.dtype), result.steps
    result, _ = solve(_Program(data, matrix, scales, guard), state, max_steps=max_steps, is_fresh=not steps)
    return replace(result, steps=steps + result.steps)


def _solve(
    program: _Program,
    state: Array,
    *,
    monitor: Monitor,
    noise: float | None,
    scale: float,
    tolerance: float,
    max_steps: int,
    is_fresh: bool = True,
) -> tuple[ACalResult, Array]:
    """The result and the state there."""
    steps = 0
    if noise is None:
        noise, state, steps = _own_noise(program, state, monitor.part(0, 0.5))
        monitor = monitor.part(0.5, 1)
    program.set_noise(noise)
    # The distance left is about the step over the rate of convergence, so a quick run can stop at a longer step.
    is_quick = is_fresh and not steps
    left, quiet = min(_QUICK, max_steps), monitor.part(0, 0)
    # A real system's multipliers settle too late for an exact finish to pay.
    if is_quick and program.is_exact and np.iscomplexobj(state) and left > 2 * _PLAIN_STEPS + 1:
        outcome = _until_finished(program, state, _FINISH_SLACK * tolerance, left // 2, quiet)
        if outcome.converged:
            return program.result(scale, 0, outcome), outcome.state
        state, steps, left = outcome.state, outcome.steps, left - outcome.steps
    outcome = iterate(program.step, state, tolerance * _QUICK_SLACK**is_quick, left, quiet)
    if not outcome.converged and max_steps > _QUICK:
        steps += outcome.steps
        outcome = iterate(program.step, outcome.state, tolerance, max_steps - _QUICK, monitor)
    return program.result(scale, steps, outcome), outcome.state


def _until_finished(program: _Program, state: Array, tolerance: float, max_steps: int, monitor: Monitor) -> Outcome:
    """ADMM's first steps, with up to two tries at an exact finish. It has converged only if one succeeded."""
    program.threshold = _FIRST_THRESHOLD
    for _ in range(_PLAIN_STEPS):
        monitor.report(0)
        state = state + program.step(state)
    steps, residual = _PLAIN_STEPS, program.finish(state, tolerance)
    if residual is not None:
        return Outcome(state, steps, residual, True)
    # The same signals and multipliers, at the usual threshold.
    sparse, program.threshold = soft_threshold(state, _FIRST_THRESHOLD), _THRESHOLD
    state = sparse + (_THRESHOLD / _FIRST_THRESHOLD) * (state - sparse)
    outcome = iterate(program.step, state, _SECOND_LOOK, max_steps - steps, monitor)
    residual = program.finish(outcome.state, tolerance) if outcome.converged else None
    return Outcome(outcome.state, steps + outcome.steps, residual or 0.0, residual is not None)


def _single(values: Array) -> Array:
    return values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)


def _own_noise(program: _Program, state: Array, monitor: Monitor) -> tuple[float, Array, int]:
    """The noise level that equals the residual which it leaves, the state there, and the steps taken."""
    noise, steps = _FIRST_NOISE, 0
    for index in range(_NOISE_ROUNDS):
        program.set_noise(noise)
        outcome = iterate(program.step, state, _ROUGH * noise, _ROUND, monitor.share(index, _NOISE_ROUNDS))
        state, steps, previous = outcome.state, steps + outcome.steps, noise
        noise = max(program.misfit(), _LOWEST_NOISE)
        if abs(noise / previous - 1) < _SETTLED_NOISE:
            break
    return noise, state, steps


class _Program:
    """One ADMM step. The state is the signals, followed by t when it is guarded."""

    sparse: Array
    corrections: Array
    _multipliers: Array

    def __init__(self, data: Array, matrix: Array, scales: Scales, guard: float) -> None:
        self._data, self._matrix, self._scales = data, matrix, scales
        self._adjoint = np.conjugate(matrix.T, order="C")
        self._gram = matrix @ self._adjoint
        self.threshold = _THRESHOLD  # only an exact program's may change
        self._barrier = guard * data.shape[1] * rms(data) / math.sqrt(len(data)) if guard else 0.0

    def set_noise(self, noise: float) -> None:
        self._noise, slack = noise, noise and noise * rms(self._data) / _THRESHOLD
        self._fidelity = Fidelity(self._gram, self._data, self._scales, slack, 0.1 if self._barrier else 0.0)

    @property
    def is_exact(self) -> bool:
        return not (self._noise or self._barrier)

    def finish(self, state: Array, tolerance: float) -> float | None:
        """Move to the exact optimum on the last step's atoms, if it can be proved one, and give its residual."""
        duals, merit = self._multipliers * (1 / self.threshold), np.abs(state).reshape(self.sparse.shape)
        used = int((merit > self.threshold).sum(axis=0).max())
        found = finished(self._data, self._matrix, self._adjoint, merit, used, duals, self._scales, tolerance)
        if found is None:
            return None
        self.corrections, self.sparse, residual = found
        return residual

    def result(self, scale: float, earlier_steps: int, outcome: Outcome) -> ACalResult:
        corrections, signals = (one.astype(np.result_type(one, float)) for one in (self.corrections, self.sparse))
        steps = earlier_steps + outcome.steps
        return ACalResult(corrections, signals * scale, self._noise, steps, outcome.converged, outcome.residual)

    def misfit(self) -> float:
        residual = self.corrections[:, None] * self._data - self._matrix @ self.sparse
        return float(np.sqrt(power(residual).sum() / power(self._data).sum()))

    def step(self, state: Array) -> Array:
        size = self._matrix.shape[1] * self._data.shape[1]
        current = state[:size].reshape(-1, self._data.shape[1])
        self.sparse = soft_threshold(current, self.threshold)
        shrinkage = self.sparse - current
        anchor = None
        if self._barrier:
            weight = math.sqrt(self._fidelity.tether)
            loose = state[size:] / weight
            push = _THRESHOLD * self._barrier / weight**2
            guarded = loose + (np.sqrt(loose.real**2 + 4 * push) - loose.real) / 2
            anchor = 2 * guarded - loose
        self._multipliers, self.corrections = self._fidelity(self._matrix @ (self.sparse + shrinkage), anchor)
        change = (shrinkage + self._adjoint @ self._multipliers).ravel()
        if self._barrier:
            change = np.concatenate([change, weight * (self.corrections - guarded)])
        return _RELAXATION * change
