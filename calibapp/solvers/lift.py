"""P-Cal and C-Cal, joint and scalable: the paper's four semidefinite programs.

    minimise  sum |Z_kl|_1   subject to   t_i y_ik conj(y_il) = m_i^H Z_kl m_i,   Z positive semi-definite

y is `measurements` and m_i^H row i of `matrix`. P-Cal has t = 1. C-Cal (`free_amplitudes`) has t real with mean 1,
the inverse squared amplitudes. The scalable forms (`ring`) keep the blocks l,l and l,l+1. With `noise` (RMS,
relative to y) the equations become a squared penalty, weighted as in A-Cal.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.core.arrays import Array, power, unit
from calibapp.core.progress import Monitor
from calibapp.solvers.admm import Outcome, iterate
from calibapp.solvers.lift_candidate import exact_candidate
from calibapp.solvers.lift_certificate import GAP, can_certify, certify
from calibapp.solvers.lift_layout import layout_for
from calibapp.solvers.lift_program import LiftProgram, scaled
from calibapp.solvers.lift_read_out import aligned, amplitudes, misfit, phases_of_all, read_out
from calibapp.solvers.lift_run import HISTORY, STRETCH, run
from calibapp.solvers.working_set import exchanged, first_atoms, violations

_LOOKS = (5, 10, 20, 40)  # steps before each look for a rank-one optimum; the first is usually enough
_MOST_PROOF_STEPS = 100  # a proof takes 10 to 20, and more only at the edge of recovery
_FIRST_NOISE = 0.1  # the level falls from above, where ADMM is quick
_LOWEST_NOISE = 1e-3  # ADMM's usual tolerance cannot tell a lower level from this
# A higher level worsens the read-out, whose residual would raise the level again. Tuned on seeds 0-3.
_HIGHEST_READ_NOISE = 0.01
_SETTLED_NOISE = 0.1  # of itself; the optimum hardly depends on so small a change
_NOISE_ROUNDS = 20  # enough to fall from the first level to the lowest by a quarter each time
_EXCHANGES = 8
_FINE_SET = 9  # atoms: three sources, each between three of a fine grid
_COARSE_SET = 3  # atoms: one for each source
_GRID_NOISE = 0.15  # the least noise level; a lower one spends atoms on the grid's own error. Tuned on seeds 0-9
_LEAST_VIOLATION = 1.05  # the multipliers are known no better than this


@dataclass(frozen=True, eq=False)
class LiftResult:
    """The read-out gains and signals, and the program's value. `rank_one` is the share of the trace read.

    On a grid, each signal had `working_set` atoms, and `violation` is the worst of the others'.
    `rounds` counts the programs that were solved. `gap` is the last one's relative duality gap, if that is known.
    """

    gains: Array
    signals: Array
    objective: float
    rank_one: float
    noise: float
    outcome: Outcome
    working_set: int = 0
    violation: float = 0.0
    rounds: int = 1
    gap: float | None = None


def lift(
    measurements: Array,
    matrix: Array,
    monitor: Monitor,
    *,
    ring: bool,
    free_amplitudes: bool,
    noise: float | None = 0.0,
    tolerance: float = 1e-5,
    max_steps: int = 5000,
) -> LiftResult:
    """Solve on all atoms, and read the answer out as the paper does.

    With `noise` None the level is the residual that it leaves, or 0 if sparse signals fit the data exactly.
    """
    layout = layout_for(ring, measurements.shape[1])
    data, atoms, scale = scaled(measurements, matrix, matrix.shape[1])
    program = LiftProgram(data, atoms, layout, free_amplitudes, _FIRST_NOISE if noise is None else noise)
    state, steps, rounds, candidate = program.start(), 0, 1, None
    if not noise and layout.rows.size > 1:
        state, steps, candidate = _look(program, data, atoms, free_amplitudes, max_steps // 2, monitor.part(0, 0))
    if candidate and can_certify(data, atoms, layout):
        budget = min(_MOST_PROOF_STEPS, (max_steps - steps) // 2)
        is_optimal, taken = certify(data, atoms, layout, candidate, free_amplitudes, budget, monitor.part(0, 0.2))
        steps += taken
        if is_optimal:
            signals, corrections = candidate
            sums = np.abs(signals * scale).sum(axis=0)
            gains = unit(corrections).conj() * (amplitudes(power(corrections)) if free_amplitudes else 1)
            objective = float(sums[layout.rows] @ sums[layout.columns])
            return LiftResult(gains, signals * scale, objective, 1.0, 0.0, Outcome(state, steps, 0.0, True), gap=GAP)
    if noise is None and candidate:
        program = LiftProgram(data, atoms, layout, free_amplitudes, 0.0)
    elif noise is None:
        state, taken, rounds = _own_noise(program, state, data, atoms, (max_steps - steps) // 2, monitor.part(0.2, 0.6))
        steps += taken
    last = monitor.part(0.6 if noise is None else 0 if noise else 0.2, 1)
    outcome = run(program, state, tolerance, max_steps - steps, last)
    program.forget()
    objective = program.objective(outcome.state) * scale**2
    found, rank_one = read_out(program)
    gains = amplitudes(program.scales) * unit(np.sum(data * (atoms @ found).conj(), axis=1))
    outcome = replace(outcome, steps=steps + outcome.steps)
    return LiftResult(gains, found * scale, objective, rank_one, program.noise, outcome, rounds=rounds)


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
    layout, (data, atoms, scale) = layout_for(ring, measurements.shape[1]), scaled(measurements, matrix, size)
    chosen = first_atoms(data, atoms, size)
    program = LiftProgram(data, _own(atoms, chosen), layout, free_amplitudes, noise or _GRID_NOISE)
    state, steps = program.start(), 0
    for index in range(_EXCHANGES):
        rough = run(program, state, 2 * tolerance, min(4 * STRETCH, max_steps), monitor.share(index, _EXCHANGES + 1))
        state, steps = rough.state, steps + rough.steps
        better = exchanged(program, chosen, violations(program, atoms, chosen), _LEAST_VIOLATION, most)
        if np.array_equal(better, chosen) or steps >= max_steps:
            break
        program.noise = noise or max(program.misfit(), _GRID_NOISE)
        added = better.shape[1] - chosen.shape[1]
        state = program.kept(state, better == np.pad(chosen, ((0, 0), (0, added)), constant_values=-1))
        program.set_atoms(_own(atoms, chosen := better))
    last = monitor.part((index + 1) / (_EXCHANGES + 1), 1)
    outcome = run(program, state, tolerance, max(max_steps - steps, 1), last)
    objective, (own, rank_one) = program.objective(outcome.state) * scale**2, read_out(program)
    found, phases = np.zeros((matrix.shape[1], len(chosen)), data.dtype), phases_of_all(program, data)
    np.put_along_axis(found, chosen.T, own, axis=0)
    found = scale * aligned(found, phases[:, None] * (atoms @ found), data)
    worst, outcome = (
        float(violations(program, atoms, chosen).max(initial=0)),
        replace(outcome, steps=steps + outcome.steps),
    )
    gains = amplitudes(program.scales) * phases
    return LiftResult(gains, found, objective, rank_one, program.noise, outcome, chosen.shape[1], worst)


def working_sizes(sensors: int, atoms: int) -> tuple[int, int]:
    """The atoms per signal at the start, and at most. A grid as coarse as the sensors needs few neighbours."""
    first = _FINE_SET if atoms > 2 * sensors else _COARSE_SET
    return min(first, atoms), min(2 * first, atoms)


def _own(atoms: Array, chosen: Array) -> Array:
    return atoms.T[chosen].swapaxes(1, 2)


def _look(
    program: LiftProgram, data: Array, atoms: Array, free_amplitudes: bool, max_steps: int, monitor: Monitor
) -> tuple[Array, int, tuple[Array, Array] | None]:
    """ADMM's first steps, until they lead to an exact rank-one point: the state, the steps, and that point."""
    state, steps, candidate = program.start(), 0, None
    for length in _LOOKS:
        if candidate or steps + length > max_steps:
            break
        state = program.rebalance(state) if steps >= STRETCH // 2 else state
        outcome = iterate(program.step, state, GAP, length, monitor, HISTORY)
        state, steps = outcome.state, steps + outcome.steps
        candidate = exact_candidate(data, atoms, read_out(program)[0], free_amplitudes)
    return state, steps, candidate


def _own_noise(
    program: LiftProgram, state: Array, data: Array, atoms: Array, max_steps: int, monitor: Monitor
) -> tuple[Array, int, int]:
    """Give `program` the noise level that equals its residual: the state there, the steps, and the levels tried.

    The residual is the equations' or, if that is smaller, the read-out signals'.
    """
    steps, rounds = 0, 1
    while rounds <= _NOISE_ROUNDS and steps < max_steps:
        length = min(STRETCH, max_steps - steps)
        outcome = run(program, state, _LOWEST_NOISE, length, monitor.share(rounds - 1, _NOISE_ROUNDS))
        state, steps, rounds, previous = (
            program.rebalance(outcome.state),
            steps + outcome.steps,
            rounds + 1,
            program.noise,
        )
        of_signals = min(misfit(program, data, atoms), _HIGHEST_READ_NOISE)
        program.set_noise(max(program.misfit(), of_signals, _LOWEST_NOISE))
        if abs(program.noise / previous - 1) < _SETTLED_NOISE:
            break
    return state, steps, rounds
