"""How well a backend's gains explain signals that it did not see."""

from dataclasses import replace

import numpy as np

from calibapp.core.arrays import TINY, Array, power
from calibapp.core.operators import Operator
from calibapp.core.problem import Problem

_EVERY = 5  # one scene in this many is held out
_SENSORS_PER_ATOM = 4  # with more atoms a share is small whatever the gains
_MOST_ATOMS = 24  # more cost time, and the first ones show enough


def held_out(problem: Problem) -> Array:
    """A mask of some signals, by whole scenes. It is empty if there are too few."""
    scenes = (
        np.arange(problem.shape[2]) if problem.scenes is None else np.unique(problem.scenes, return_inverse=True)[1]
    )
    return (scenes % _EVERY == _EVERY // 2) & (scenes.max() + 1 >= _EVERY)


def of_signals(problem: Problem, chosen: Array) -> Problem:
    """Only the `chosen` signals."""
    scenes = None if problem.scenes is None else problem.scenes[chosen]
    return replace(problem, measurements=problem.measurements[:, chosen], scenes=scenes)


def unexplained(measurements: Array, operator: Operator, gains: Array) -> float:
    """The share of the power that a few atoms leave."""
    return float(_pursuit(measurements, operator, gains, len(gains) // _SENSORS_PER_ATOM)[-1])


def over_chance(measurements: Array, operator: Operator, gains: Array) -> float:
    """What atoms leave with these `gains`, over what as many leave with scrambled phases, at their best number."""
    found, by_chance = (_pursuit(measurements, operator, one, len(gains) // 2) for one in (gains, scrambled(gains)))
    return float(np.min(found / (by_chance + TINY)))


def scrambled(gains: Array, seed: int = 0) -> Array:
    """With random phases, or signs if they are real."""
    turns = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(gains)))
    return gains * (turns if np.iscomplexobj(gains) else np.sign(turns.real))


def _pursuit(measurements: Array, operator: Operator, gains: Array, most: int) -> Array:
    """The share of the power that is left after each atom, by orthogonal matching pursuit through `gains`."""
    sensors, atoms = operator.shape
    count, residual, left = measurements.shape[1], measurements, []
    basis = np.zeros((0, sensors, count))
    for _ in range(min(max(most, 1), _MOST_ATOMS, atoms)):
        picks = np.zeros((atoms, count))
        picks[power(operator.adjoint(residual / gains[:, None])).argmax(axis=0), np.arange(count)] = 1
        added = gains[:, None] * operator.forward(picks)
        added = added - np.sum(basis * np.sum(basis.conj() * added, axis=1, keepdims=True), axis=0)
        added = added / (np.linalg.norm(added, axis=0) + TINY)
        basis = np.concatenate([basis, added[None]])
        residual = residual - added * np.sum(added.conj() * residual, axis=0)
        left.append(power(residual).sum())
    return np.array(left) / (power(measurements).sum() + TINY)
