"""P-Cal and C-Cal, joint and scalable: the paper's four semidefinite programs."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from calibapp.core.arrays import Array, adjoint, power, rms, unit
from calibapp.core.progress import Monitor
from calibapp.solvers.admm import iterate, soft_threshold
from calibapp.solvers.fidelity import Fidelity, Infeasible, Scales
from calibapp.solvers.lift_layout import JointLayout, Layout, RingLayout
from calibapp.solvers.semidefinite import ConeProjector

HISTORY = 6
_RELAXATION = 1.6
_FIRST_THRESHOLD = 0.3  # the inverse of ADMM's penalty, for blocks of about unit RMS
_BALANCE = 2.5  # the primal part of the state is kept this many times smaller than the dual part
_ROUND = 40
_SINGLE_PRECISION_FLOOR = 3e-5


@dataclass(frozen=True, eq=False)
class LiftResult:
    """The read-out gains and signals, and the program's value. `rank_one` is the share of the trace read."""

    gains: Array
    signals: Array
    objective: float
    rank_one: float
    steps: int
    converged: bool


def lift(
    measurements: Array,
    matrix: Array,
    monitor: Monitor,
    *,
    ring: bool,
    free_amplitudes: bool,
    noise: float = 0.0,
    tolerance: float = 1e-5,
    max_steps: int = 5000,
) -> LiftResult:
    """Minimise sum |Z_kl|_1 subject to t_i y_ik conj(y_il) = m_i^H Z_kl m_i and Z positive semi-definite.

    y is `measurements` and m_i^H row i of `matrix`. P-Cal has t = 1. C-Cal (`free_amplitudes`) has t real
    with mean 1, the inverse squared amplitudes. The scalable forms (`ring`) keep the blocks l,l and l,l+1.
    With `noise` (RMS, relative to y) the equations become a squared penalty, weighted as in A-Cal.
    """
    atoms, signals = matrix.shape[1], measurements.shape[1]
    layout = RingLayout(signals) if ring and signals > 1 else JointLayout(signals)
    level, row = rms(measurements), rms(matrix) * np.sqrt(atoms)
    # Scaled so that the rows of A have length 1 and Z has about unit RMS.
    data = measurements.astype(np.result_type(measurements, matrix)) / level
    program = _Program(data, matrix / row, layout, free_amplitudes, noise)
    state, steps, converged = _run(program, tolerance, max_steps, monitor)
    objective = program.objective(state) * (level / row) ** 2

    cones = layout.to_cones(program.blocks.astype(data.dtype))
    found = layout.read_out(cones)
    rank_one = layout.copies * power(found).sum() / max(np.trace(cones, axis1=1, axis2=2).real.sum(), 1e-300)
    found = found * (level / row)
    phases = unit(np.sum(measurements * (matrix @ found).conj(), axis=1))
    amplitudes = np.maximum(program.scales, 1e-6) ** -0.5
    return LiftResult(amplitudes * phases, found, objective, float(rank_one), steps, converged)


def _run(program: "_Program", tolerance: float, max_steps: int, monitor: Monitor) -> tuple[Array, int, bool]:
    """Iterate in rounds. Each starts with exact projections, and only such a step can end the run."""
    state, steps, done = program.start(), 0, 0.0
    while steps < max_steps:
        program.forget()
        length = min(max(_ROUND, steps // 8), max_steps - steps)
        outcome = iterate(program.step, state, tolerance, length, monitor.part(done, done), HISTORY)
        state, steps = outcome.state, steps + outcome.steps
        if outcome.converged and outcome.steps == 1:
            return state, steps, True
        reached = math.log(np.clip(outcome.residual, tolerance, 1)) / math.log(tolerance)
        done = max(done, steps / max_steps, reached**2)
        if outcome.residual < _SINGLE_PRECISION_FLOOR:
            state = state.astype(np.result_type(state, float), copy=False)
        state = program.rebalance(state)
    return state, steps, False


def _face(matrix: Array, data: Array) -> Array | None:
    """A basis of the stacked signals X with A X = diag(s) Y for some s.

    The exact constraints make each sensor's matrix of products rank one, which confines Z to this span.
    Saying so changes no optimum, but without it the program has no interior and ADMM crawls.
    """
    count = data.shape[1]
    if count == 1:
        return None
    equations = np.hstack([np.kron(np.eye(count), matrix), -np.vstack([np.diag(column) for column in data.T])])
    stacked = scipy.linalg.null_space(equations, rcond=1e-7)[: count * matrix.shape[1]]
    if not stacked.any():
        raise Infeasible
    return scipy.linalg.orth(stacked, rcond=1e-9)


class _Program:
    """One ADMM step. The state has two copies of the blocks, one made sparse and one semi-definite."""

    def __init__(self, data: Array, matrix: Array, layout: Layout, free_amplitudes: bool, noise: float) -> None:
        self._matrix, self._layout = matrix.astype(data.dtype), layout
        self._products = data[:, layout.rows] * data[:, layout.columns].conj()
        self._gram = power(matrix @ adjoint(matrix))
        self._scales: Scales = "real" if free_amplitudes else "fixed"
        sensors, atoms = matrix.shape
        # A product of two noisy samples has sqrt(2) times their relative noise; B's columns are sqrt(M) / N long.
        self._penalty = math.sqrt(2 * sensors) * noise / atoms
        self._shape = (len(layout.rows), atoms, atoms)
        self._cone_shape = layout.to_cones(np.empty(self._shape, np.int8)).shape
        self._projectors = [ConeProjector(None if noise else _face(matrix, data[:, group])) for group in layout.groups]
        self._set_threshold(_FIRST_THRESHOLD)

    def start(self) -> Array:
        """Zero, in single precision, which is twice as fast and enough for most of the way."""
        size = math.prod(self._shape) + math.prod(self._cone_shape)
        return np.zeros(size, np.complex64 if np.iscomplexobj(self._matrix) else np.float32)

    def forget(self) -> None:
        for projector in self._projectors:
            projector.forget()

    def rebalance(self, state: Array) -> Array:
        """The same point, with the penalty that keeps its primal and dual parts in proportion."""
        primal = self._primal(state)
        dual = state - primal
        factor = float(np.clip(_BALANCE * rms(primal) / max(rms(dual), 1e-30), 0.2, 5))
        if 0.7 < factor < 1.4:
            return state
        self._set_threshold(self._threshold * factor)
        return primal + factor * dual

    def objective(self, state: Array) -> float:
        """The Lagrangian, whose error is of second order where that of the blocks' own l1 norm is of first."""
        self.forget()
        primal = self._primal(state)
        self.forget()
        feasible = primal + self.step(state) / _RELAXATION
        return float(np.sum(((state - primal).conj() * feasible).real, dtype=float)) / self._threshold

    def step(self, state: Array) -> Array:
        layout, matrix = self._layout, self._matrix.astype(state.dtype, copy=False)
        scale = layout.copies**-0.5
        loose_blocks, loose_cones = self._split(state)
        sparse, definite = self._proximal(state)
        mean = layout.from_cones(2 * definite - loose_cones) * (0.5 / scale)
        mean += sparse - 0.5 * loose_blocks
        multipliers, self.scales = self._fidelity(np.einsum("bmn,mn->mb", matrix @ mean, matrix.conj()))
        mean += adjoint(matrix) @ (multipliers.T[:, :, None].astype(state.dtype) * matrix)
        self.blocks = mean = layout.hermitian(mean)
        change = np.empty_like(state)
        block_change, cone_change = self._split(change)
        np.subtract(mean, sparse, out=block_change)
        np.subtract(layout.to_cones(mean * scale), definite, out=cone_change)
        change *= _RELAXATION
        return change

    def _set_threshold(self, threshold: float) -> None:
        self._threshold = threshold
        self._fidelity = Fidelity(self._gram, self._products, self._scales, 2 * self._penalty / threshold)

    def _split(self, state: Array) -> tuple[Array, Array]:
        size = math.prod(self._shape)
        return state[:size].reshape(self._shape), state[size:].reshape(self._cone_shape)

    def _primal(self, state: Array) -> Array:
        return np.concatenate([part.ravel() for part in self._proximal(state)])

    def _proximal(self, state: Array) -> tuple[Array, Array]:
        blocks, cones = self._split(state)
        definite = np.stack([project(cone) for project, cone in zip(self._projectors, cones, strict=True)])
        return soft_threshold(blocks, self._threshold), definite
