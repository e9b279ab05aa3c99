"""The ADMM loop of all five convex programs: a fixed-point iteration with Anderson acceleration."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from calibapp.core.arrays import TINY, Array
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
    # As real vectors throughout: on small problems every conversion costs as much as the arithmetic.
    kind, real = state.dtype, state.real.dtype

    def stepped(point: Array) -> tuple[Array, float]:
        change = step(point.view(kind)).astype(kind, copy=False).view(real)
        return change, math.sqrt(change @ change)

    point = np.ascontiguousarray(state).view(real)
    history, (change, size) = _History(point, memory), stepped(point)
    steps, done = 1, 0.0
    while (residual := size / (math.sqrt(point @ point) + TINY)) > tolerance and steps < max_steps:
        done = max(done, steps / max_steps, math.log(min(residual, 1.0)) / math.log(tolerance))
        monitor.report(done, residual)
        move = history.extrapolate(change, size)
        (trial_change, trial_size), steps = stepped(trial := point + move), steps + 1
        if history.count and trial_size > size:
            history.count, move = 0, change
            (trial_change, trial_size), steps = stepped(trial := point + move), steps + 1
        history.add(move, change, trial_change)
        point, change, size = trial, trial_change, trial_size
    return Outcome(point.view(kind), steps, residual, residual <= tolerance)


class _History:
    """Recent differences of states and steps."""

    def __init__(self, point: Array, memory: int) -> None:
        self._changes = np.empty((memory, point.size), point.dtype)
        self._moves = np.empty_like(self._changes)
        self._gram, self._identity = np.empty((memory, memory)), np.eye(memory)
        self.count = 0

    def add(self, move: Array, old_change: Array, new_change: Array) -> None:
        slot = self.count % len(self._gram)
        difference = np.subtract(new_change, old_change, out=self._changes[slot])
        np.add(move, difference, out=self._moves[slot])
        self.count += 1
        used = min(self.count, len(self._gram))
        self._gram[slot, :used] = self._gram[:used, slot] = self._changes[:used] @ difference

    def extrapolate(self, change: Array, size: float) -> Array:
        """The move to the next state."""
        if not (used := min(self.count, len(self._gram))):
            return change
        gram = self._gram[:used, :used]
        gram = gram + (1e-7 * gram.trace() + 1e-10 * size**2) * self._identity[:used, :used]
        # LAPACK directly: on small problems NumPy's checks cost more than the solve.
        weights = lapack.dgesv(gram, self._changes[:used] @ change, True, True)[2]
        return change - weights.astype(change.dtype) @ self._moves[:used]
