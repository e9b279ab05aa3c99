"""ADMM on a lift, in stretches between which its penalty is balanced."""

import math

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.progress import Monitor
from calibapp.solvers.admm import Outcome, iterate
from calibapp.solvers.lift_program import LiftProgram

HISTORY = 6  # steps that Anderson's acceleration remembers; each takes twice the state's memory
STRETCH = 20  # steps; a new penalty empties the history, so it must not come much more often
_SINGLE_PRECISION_FLOOR = 3e-5  # of the residual; rounding stalls it not far below


def run(program: LiftProgram, state: Array, tolerance: float, max_steps: int, monitor: Monitor) -> Outcome:
    """Iterate to `tolerance`. Only a step with exact projections can end the run.

    Such a step is taken only to confirm the end. Early on it would find many small positive eigenvalues, which
    vanish later but are too many to track until then.
    """
    steps, done, is_exact = 0, 0.0, False
    while True:
        length = min(max(STRETCH, steps // 8), max_steps - steps)
        outcome = iterate(program.step, state, tolerance, length, monitor.part(done, done), HISTORY)
        state, steps = outcome.state, steps + outcome.steps
        converged = outcome.converged and (not program.tracks or (is_exact and outcome.steps == 1))
        if converged or steps >= max_steps:
            return Outcome(state, steps, outcome.residual, converged)
        reached = math.log(np.clip(outcome.residual, tolerance, 1)) / math.log(tolerance)
        done = max(done, steps / max_steps, reached**2)
        if outcome.residual < _SINGLE_PRECISION_FLOOR:
            state = state.astype(np.result_type(state, float), copy=False)
        state = program.rebalance(state)
        if is_exact := outcome.converged:
            program.forget()
