"""The ADMM loop of all five convex programs: a fixed-point iteration with Anderson acceleration."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from calibapp.core.arrays import Array
from calibapp.core.progress import Monitor


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the loop stopped. `residual` is the size of the last step, relative to the state."""

    state: Array
    steps: int
    residual: float
    converged: bool


def soft_threshold(values: Array, threshold: float) -> Array:
    """The proximal map of the l1 norm, real or complex."""
    return values * (1 - threshold / np.maximum(np.abs(values), threshold))


def iterate(
    step: Callable[[Array], Array], state: Array, tolerance: float, max_steps: int, monitor: Monitor, memory: int = 8
) -> Outcome:
    """Run `state += step(state)` until the step is under `tolerance`, relative to the state.

    ADMM in its Douglas-Rachford form is such an iteration, and its steps never grow. Each new state is
    extrapolated from the last `memory` steps; one whose step turns out longer is dropped for the plain one.
    """
    history = _History(state, memory)
    change = step(state)
    size = _norm(change)
    steps, done = 1, 0.0
    while (residual := size / max(_norm(state), 1e-300)) > tolerance and steps < max_steps:
        done = max(done, steps / max_steps, math.log(min(residual, 1.0)) / math.log(tolerance))
        monitor.report(done, residual)
        trial = history.extrapolate(state, change, size)
        trial_change = step(trial)
        steps, trial_size = steps + 1, _norm(trial_change)
        if history.count and trial_size > size:
            history.count = 0
            trial = state + change
            trial_change = step(trial)
            steps, trial_size = steps + 1, _norm(trial_change)
        history.add(trial - state, trial_change - change)
        state, change, size = trial, trial_change, trial_size
    return Outcome(state, steps, residual, residual <= tolerance)


def _flat(values: Array) -> Array:
    return values.reshape(-1).view(values.real.dtype)


def _norm(values: Array) -> float:
    flat = _flat(values)
    return math.sqrt(flat @ flat)


class _History:
    """Recent differences of states and steps, as real vectors."""

    def __init__(self, state: Array, memory: int) -> None:
        self._changes = np.empty((memory, _flat(state).size), state.real.dtype)
        self._moves = np.empty_like(self._changes)
        self._gram = np.empty((memory, memory))
        self.count = 0

    def add(self, state_difference: Array, change_difference: Array) -> None:
        slot = self.count % len(self._gram)
        self._changes[slot] = _flat(change_difference)
        np.add(_flat(state_difference), self._changes[slot], out=self._moves[slot])
        self.count += 1
        used = min(self.count, len(self._gram))
        self._gram[slot, :used] = self._gram[:used, slot] = self._changes[:used] @ self._changes[slot]

    def extrapolate(self, state: Array, change: Array, size: float) -> Array:
        plain = np.ascontiguousarray(state + change)
        used = min(self.count, len(self._gram))
        if used:
            gram = self._gram[:used, :used].copy()
            gram.flat[:: used + 1] += 1e-7 * gram.trace() + 1e-10 * size**2
            # LAPACK directly: on small problems NumPy's checks cost more than the solve.
            weights = lapack.dgesv(gram, self._changes[:used] @ _flat(change))[2]
            _flat(plain)[:] -= weights.astype(self._moves.dtype) @ self._moves[:used]
        return plain
