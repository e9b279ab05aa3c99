"""P-Cal and C-Cal, joint and scalable: the paper's four semidefinite programs.

    minimise  sum |Z_kl|_1   subject to   t_i y_ik conj(y_il) = m_i^H Z_kl m_i,   Z positive semi-definite

y is `measurements` and m_i^H row i of `matrix`. P-Cal has t = 1. C-Cal (`free_amplitudes`) has t real with mean 1,
the inverse squared amplitudes. The scalable forms (`ring`) keep the blocks l,l and l,l+1. With `noise` (RMS,
relative to y) the equations become a squared penalty, weighted as in A-Cal.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibapp.core.arrays import TINY, Array, adjoint, power, rms, unit
from calibapp.core.progress import Monitor
from calibapp.solvers.admm import Outcome, iterate
from calibapp.solvers.lift_layout import JointLayout, Layout, RingLayout
from calibapp.solvers.lift_program import LiftProgram
from calibapp.solvers.working_set import exchanged, first_atoms, violations

HISTORY = 6
_ROUND = 20  # steps
_SINGLE_PRECISION_FLOOR = 3e-5
_EXCHANGES = 8
_FINE_SET, _COARSE_SET = 9, 3  # atoms: three sources, each between three of a fine grid
_GRID_NOISE = 0.15  # the least noise level; a lower one spends atoms on the grid's own error. Tuned on seeds 0-9
_LEAST_VIOLATION = 1.05  # the multipliers are known no better than this
_LEAST_SCALE = 1e-6  # of t, so that a collapsed amplitude stays finite


@dataclass(frozen=True, eq=False)
class LiftResult:
    """The read-out gains and signals, and the program's value. `rank_one` is the share of the trace read.

    On a grid, each signal had `working_set` atoms, and `violation` is the worst of the others'.
    """

    gains: Array
    signals: Array
    objective: float
    rank_one: float
    noise: float
    outcome: Outcome
    working_set: int = 0
    violation: float = 0.0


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
    """Solve on all atoms, and read the answer out as the paper does."""
    layout, (data, atoms, scale) = _layout(ring, measurements), _scaled(measurements, matrix, matrix.shape[1])
    program = LiftProgram(data, atoms, layout, free_amplitudes, noise)
    outcome = _run(program, program.start(), tolerance, max_steps, monitor)
    program.forget()
    objective = program.objective(outcome.state) * scale**2
    found, rank_one = _read_out(program)
    gains = _amplitudes(program) * unit(np.sum(data * (atoms @ found).conj(), axis=1))
    return LiftResult(gains, found * scale, objective, rank_one, noise, outcome)


def lift_on_grid(
    measurements: Array,
    matrix: Array,
    monitor: Monitor,
    *,
    ring: bool,
    free_amplitudes: bool,
    noise: float | None = None,
    tolerance: float = 2e-3,
    max_steps: int = 1500,
) -> LiftResult:
    """Solve on a working set of steering vectors. With `noise` None the level is the residual that it leaves."""
    size, most = working_sizes(*matrix.shape)
    layout, (data, atoms, scale) = _layout(ring, measurements), _scaled(measurements, matrix, size)
    chosen = first_atoms(data, atoms, size)
    program = LiftProgram(data, _own(atoms, chosen), layout, free_amplitudes, noise or _GRID_NOISE)
    state, steps = program.start(), 0
    for index in range(_EXCHANGES):
        rough = _run(program, state, 2 * tolerance, min(4 * _ROUND, max_steps), monitor.share(index, _EXCHANGES + 1))
        state, steps = rough.state, steps + rough.steps
        better = exchanged(program, chosen, violations(program, atoms, chosen), _LEAST_VIOLATION, most)
        if np.array_equal(better, chosen) or steps >= max_steps:
            break
        program.noise = noise or max(program.misfit(), _GRID_NOISE)
        added = better.shape[1] - chosen.shape[1]
        state = program.kept(state, better == np.pad(chosen, ((0, 0), (0, added)), constant_values=-1))
        program.set_atoms(_own(atoms, chosen := better))
    last = monitor.part((index + 1) / (_EXCHANGES + 1), 1)
    outcome = _run(program, state, tolerance, max(max_steps - steps, 1), last)
    objective, (own, rank_one) = program.objective(outcome.state) * scale**2, _read_out(program)
    found, phases = np.zeros((matrix.shape[1], len(chosen)), data.dtype), _phases_of_all(program, data)
    np.put_along_axis(found, chosen.T, own, axis=0)
    found *= scale * unit(np.sum(data * (phases[:, None] * (atoms @ found)).conj(), axis=0))
    worst, outcome = (
        float(violations(program, atoms, chosen).max(initial=0)),
        replace(outcome, steps=steps + outcome.steps),
    )
    gains = _amplitudes(program) * phases
    return LiftResult(gains, found, objective, rank_one, program.noise, outcome, chosen.shape[1], worst)


def working_sizes(sensors: int, atoms: int) -> tuple[int, int]:
    """The atoms per signal at the start, and at most. A grid as coarse as the sensors needs few neighbours."""
    first = _FINE_SET if atoms > 2 * sensors else _COARSE_SET
    return min(first, atoms), min(2 * first, atoms)


def _layout(ring: bool, measurements: Array) -> Layout:
    signals = measurements.shape[1]
    return RingLayout(signals) if ring and signals > 1 else JointLayout(signals)


def _scaled(measurements: Array, matrix: Array, atoms: int) -> tuple[Array, Array, float]:
    """So that rows of that many `atoms` have length 1, and Z has about unit RMS. Also the signals' scale."""
    level, row = rms(measurements), rms(matrix) * math.sqrt(atoms)
    return measurements.astype(np.result_type(measurements, matrix)) / level, matrix / row, level / row


def _own(atoms: Array, chosen: Array) -> Array:
    return atoms.T[chosen].swapaxes(1, 2)


def _amplitudes(program: LiftProgram) -> Array:
    return np.maximum(program.scales, _LEAST_SCALE) ** -0.5


def _read_out(program: LiftProgram) -> tuple[Array, float]:
    """The signals (atoms, signals), and the share of Z's trace that they hold."""
    layout = program.layout
    cones = layout.to_cones(program.blocks.astype(np.result_type(program.blocks, float)))
    found = layout.read_out(cones)
    return found, float(layout.copies * power(found).sum() / (np.trace(cones, axis1=1, axis2=2).real.sum() + TINY))


def _phases_of_all(program: LiftProgram, data: Array) -> Array:
    """The phases that best turn A Z A^H into y y^H. If Z has rank one they are the paper's; if not, less noisy."""
    layout, predicted = program.layout, program.left @ program.blocks @ adjoint(program.right)
    match = np.einsum("ib,jb,bij->ij", data[:, layout.rows], data[:, layout.columns].conj(), predicted.conj())
    return unit(np.linalg.eigh(match + adjoint(match))[1][:, -1])


def _run(program: LiftProgram, state: Array, tolerance: float, max_steps: int, monitor: Monitor) -> Outcome:
    """Iterate in rounds. Each starts with exact projections, and only such a step can end the run."""
    steps, done = 0, 0.0
    while True:
        program.forget()
        length = min(max(_ROUND, steps // 8), max_steps - steps)
        outcome = iterate(program.step, state, tolerance, length, monitor.part(done, done), HISTORY)
        state, steps = outcome.state, steps + outcome.steps
        if (is_exact := outcome.converged and outcome.steps == 1) or steps >= max_steps:
            return Outcome(state, steps, outcome.residual, is_exact)
        reached = math.log(np.clip(outcome.residual, tolerance, 1)) / math.log(tolerance)
        done = max(done, steps / max_steps, reached**2)
        if outcome.residual < _SINGLE_PRECISION_FLOOR:
            state = state.astype(np.result_type(state, float), copy=False)
        state = program.rebalance(state)
