"""A lift on steering vectors, in rounds. Each round is the lift's own convex program, and alone gives the gains.

The first runs on the grid. For each later one the data is corrected by the last gains, and each signal's working set
is chosen afresh from it. The l1 norm is then weighted, so that it no longer shrinks the strong sources most.
"""

import math
from dataclasses import replace

import numpy as np

from calibapp.core.arrays import TINY, Array, centred_logs, power, rms
from calibapp.core.progress import Monitor
from calibapp.solvers.admm import Outcome
from calibapp.solvers.lift import LiftResult, lift_on_grid
from calibapp.solvers.lift_layout import layout_for
from calibapp.solvers.lift_program import LiftProgram, scaled
from calibapp.solvers.lift_read_out import aligned, amplitudes, phases_of_all, read_out
from calibapp.solvers.lift_run import STRETCH, run
from calibapp.solvers.lift_sources import SourceFinder, Sources

_MOST_ROUNDS = 8  # 12 sources on 32 sensors use them all, and 3 sources use three
_ROUGH = 1e-2  # ADMM's residual in the first round, which only has to show where the sources are
_TOLERANCE = 3e-3  # and in later rounds, whose gains only choose the next atoms
_GAP = 0.02  # of the objective, for the last round; the gains settle well before
_ROUND_STEPS = 160  # the most for a later round, and again for closing the last one's gap
_BALANCE = 0.7  # Z is dense here; the sparse lifts' balance leaves ten times the duality gap
_NOISE_SHARE = 0.3  # of the misfit. The atoms are already few, so a full penalty adds only bias. Tuned on seeds 0-4
_SETTLED = 0.2  # of the misfit: about the gains' own error, with 30 signals


def lift_in_rounds(
    measurements: Array,
    matrix: Array,
    monitor: Monitor,
    *,
    ring: bool,
    free_amplitudes: bool,
    noise: float | None = None,
    max_steps: int = 1500,
) -> LiftResult:
    """Solve until the gains settle. With `noise` None each round's level follows from its working set's misfit."""
    first = lift_on_grid(
        measurements,
        matrix,
        monitor.part(0, 0.5),
        ring=ring,
        free_amplitudes=free_amplitudes,
        noise=noise,
        tolerance=_ROUGH,
        max_steps=max(max_steps // 2, 1),
    )
    layout, (data, grid, scale) = layout_for(ring, measurements.shape[1]), scaled(measurements, matrix, 1)
    finder, gains, steps = SourceFinder(grid), first.gains, first.outcome.steps
    for rounds in range(2, _MOST_ROUNDS + 1):
        sources = finder(data / gains[:, None])
        weights = _inverse_weights(sources)
        level = _NOISE_SHARE * (noise or sources.misfit)
        program = LiftProgram(data, sources.atoms * weights[:, None], layout, free_amplitudes, level, _BALANCE)
        share = monitor.part(1 - 0.5 ** (rounds - 1), 1 - 0.5**rounds)
        outcome = run(program, program.start(), _TOLERANCE, min(_ROUND_STEPS, max(max_steps - steps, 1)), share)
        previous, gains, steps = gains, amplitudes(program.scales) * phases_of_all(program, data), steps + outcome.steps
        if rms(centred_logs(gains / previous)) < _SETTLED * sources.misfit or steps >= max_steps:
            break
    budget = min(_ROUND_STEPS, max_steps - steps)
    last, gap = _closed(program, outcome, budget, monitor.part(1 - 0.5**rounds, 1))
    gains = amplitudes(program.scales) * phases_of_all(program, data)
    own, rank_one = read_out(program)
    found = finder.on_grid(sources.atoms, own.T * weights)
    return LiftResult(
        gains,
        scale * aligned(found, gains[:, None] * (grid @ found), data),
        program.objective(last.state) * scale**2,
        rank_one,
        noise or sources.misfit,
        replace(last, steps=steps + last.steps, converged=last.residual <= _TOLERANCE),
        working_set=weights.shape[1],
        violation=first.violation,
        rounds=rounds,
        gap=gap,
    )


def _closed(program: LiftProgram, outcome: Outcome, max_steps: int, monitor: Monitor) -> tuple[Outcome, float]:
    """Go on from `outcome` until the duality gap is small: the end, with the steps since, and the gap there."""
    steps = 0
    while (gap := program.duality_gap(outcome.state)) > _GAP and steps < max_steps:
        done, length = steps / max_steps, min(STRETCH, max_steps - steps)
        outcome = run(program, program.rebalance(outcome.state), TINY, length, monitor.part(done, done))
        steps += outcome.steps
    return replace(outcome, steps=steps), gap


def _inverse_weights(sources: Sources) -> Array:
    """(signals, slots). Scaling each atom by w gives the entry Z_ij the weight 1 / (w_i w_j) in the l1 norm.

    The square root of the amplitude did better than the amplitude itself, which leaves weak sources out.
    """
    weights = np.sqrt(np.abs(sources.amplitudes))
    return weights / math.sqrt(power(weights).sum(axis=1).mean() + TINY)
