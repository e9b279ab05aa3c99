"""The ADMM loop of all five convex programs: a fixed-point iteration with Anderson acceleration."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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
        trial = history.extrapolate(state, change)
        trial_change = step(trial)
        steps += 1
        if history.count and _norm(trial_change) > size:
            history.count = 0
            trial = state + change
            trial_change = step(trial)
            steps += 1
        history.add(trial - state, trial_change - change)
        state, change, size = trial, trial_change, _norm(trial_change)
    return Outcome(state, steps, residual, residual <= tolerance)


def _flat(values: Array) -> Array:
    return values.reshape(-1).view(values.real.dtype)


def _norm(values: Array) -> float:
    return math.sqrt(_flat(values) @ _flat(values))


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

    def extrapolate(self, state: Array, change: Array) -> Array:
        plain = np.ascontiguousarray(state + change)
        used = min(self.count, len(self._gram))
        if used:
            gram = self._gram[:used, :used]
            ridge = (1e-7 * gram.trace() + 1e-10 * _norm(change) ** 2) * np.eye(used)
            weights = np.linalg.solve(gram + ridge, self._changes[:used] @ _flat(change))
            _flat(plain)[:] -= weights.astype(self._moves.dtype) @ self._moves[:used]
        return plain
