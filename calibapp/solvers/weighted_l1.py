"""One round of reweighted A-Cal: the convex program, its ADMM step and its duality gap.

    minimise  sum of w[n, k] |Z[n, scene k]|  +  R^H S^-1 R / 2  -  b sum(log Re t)
    with      R = diag(t) Y - A Z  and  mean(t) = 1

Y is the `data`, A the `matrix`, w the `weights`, S the diagonal of the sensors' `noise` and b the `barrier`. |.| is
the length of an atom's values over the columns of one scene, so that they share their support.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibapp.core.arrays import TINY, Array, adjoint, power
from calibapp.core.progress import Monitor
from calibapp.solvers.admm import iterate
from calibapp.solvers.fidelity import Fidelity, Scales

_RELAXATION = 1.6
_TETHER = 0.1  # ADMM's hold on t, which carries the barrier, as a share of the data's own


@dataclass(frozen=True, eq=False)
class Round:
    """An optimum: `corrections` t, `signals` Z, the `residual` R and the `multipliers` S^-1 R."""

    corrections: Array
    signals: Array
    residual: Array
    multipliers: Array
    steps: int


@dataclass(frozen=True, eq=False)
class WeightedProgram:
    """`members` (columns, scenes) is 1 where a column belongs to a scene, or None if each is its own."""

    data: Array
    matrix: Array
    weights: Array
    members: Array | None
    noise: Array
    barrier: float
    scales: Scales

    def lengths(self, signals: Array) -> Array:
        """Of each atom's values in each scene."""
        return np.abs(signals) if self.members is None else np.sqrt(power(signals) @ self.members)

    def solve(self, start: Round | None, step_size: float, tolerance: float, max_steps: int, monitor: Monitor) -> Round:
        """By ADMM, whose penalty is 1 / `step_size`."""
        single = np.complex64 if np.iscomplexobj(self.data) else np.float32
        gram = self.matrix @ adjoint(self.matrix) + np.diag(self.noise / step_size)
        fidelity = Fidelity(gram.astype(single), self.data.astype(single), self.scales, tether=_TETHER)
        matrix, back = self.matrix.astype(single), np.ascontiguousarray(adjoint(self.matrix), single)
        thresholds, hold = (step_size * self.weights).astype(np.float32), math.sqrt(fidelity.tether)
        push, shape = step_size * self.barrier / hold**2, (matrix.shape[1], self.data.shape[1])
        last: dict[str, Array] = {}

        def step(state: Array) -> Array:
            current, loose = state[: math.prod(shape)].reshape(shape), state[math.prod(shape) :] / hold
            shares = thresholds / np.maximum(self.lengths(current), thresholds)
            shrinkage = current * -(shares if self.members is None else shares @ self.members.T)
            sparse = current + shrinkage
            guarded = loose + (np.sqrt(loose.real**2 + 4 * push) - loose.real) / 2
            multipliers, corrections = fidelity(matrix @ (sparse + shrinkage), 2 * guarded - loose)
            last.update(sparse=sparse, guarded=guarded, multipliers=multipliers)
            change = np.concatenate([(shrinkage + back @ multipliers).ravel(), hold * (corrections - guarded)])
            return _RELAXATION * change

        signals = np.zeros(shape) if start is None else start.signals + step_size * (back @ start.multipliers)
        state = np.append(signals, np.full(len(matrix), hold * (1 - push))).astype(single)
        outcome = iterate(step, state, tolerance, max_steps, monitor)
        corrections, signals = (last[name].astype(self.data.dtype) for name in ("guarded", "sparse"))
        residual = corrections[:, None] * self.data - self.matrix @ signals
        return Round(corrections, signals, residual, last["multipliers"] / step_size, outcome.steps)

    def gap(self, found: Round) -> float:
        """How far the program's value can be above its optimum, in nats per measurement."""
        corrections = found.corrections / found.corrections.mean()
        residual = corrections[:, None] * self.data - self.matrix @ found.signals
        value = np.sum(self.weights * self.lengths(found.signals)) - self.barrier * np.log(corrections.real).sum()
        value += power(residual).sum(axis=1) @ (1 / self.noise) / 2

        # The nearest dual point that is feasible: none may gain from an atom, or from turning one sensor.
        dual = found.multipliers.astype(self.data.dtype)
        if self.scales == "complex" and np.iscomplexobj(dual):
            turns = np.vecdot(self.data, dual).imag
            dual = dual - 1j * ((turns - turns.mean()) / power(self.data).sum(axis=1))[:, None] * self.data
        dual /= max(float(np.max(self.lengths(adjoint(self.matrix) @ dual) / self.weights)), 1)
        slopes = np.vecdot(self.data, dual).real
        of_mean = max(np.mean(self.barrier / corrections.real - slopes), -slopes.min())
        bound = -power(dual).sum(axis=1) @ self.noise / 2 - of_mean * len(slopes)
        bound += self.barrier * np.sum(1 + np.log((slopes + of_mean + TINY) / (self.barrier + TINY)))
        return float(2 * max(value - bound, 0) / self.data.size)
