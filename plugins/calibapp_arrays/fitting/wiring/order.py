"""Finds the channel order: the one in which the delays change with the source as the positions say.

Less each channel's mean, delays are -u . position for a direction u per block. Directions and the assignment of
channels to positions are fitted in turn, from many turns of the array.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from calibapp.plugin import Array, power

_STARTS = (2, 72, 400)  # for a line, a plane and a volume
_ROUNDS = 12
_MOST_SENSORS = 128  # past this only the given order is a start
_BETTER = 0.4  # of the given order's misfit
_WORST_FIT = 0.1  # of the delays' variance
# The source must move by this much, in direction cosines, along the line between two channels to tell them apart.
_LEAST_MOVE = 0.12
_TIED = 1.5  # times the least misfit
_LONGEST = 1.25  # direction; a body makes directions seem longer than 1


@dataclass(frozen=True, eq=False)
class Order:
    """`channels[j]` is the index of the channel at position j. `rivals` other orders fit as well."""

    channels: Array
    rivals: int


def has_moved(paths: Array, points: Array) -> bool:
    """Whether the source moved enough to test the order. `paths` are (blocks, channels), in metres."""
    return len(paths) >= 4 and bool(power(_centred(paths)).mean() > _LEAST_MOVE**2 * power(points).sum(axis=1).mean())


def find_order(paths: Array, points: Array) -> Order | None:
    """Another order, if one plainly fits better than the given one. `points` are (sensors, dimensions)."""
    changes, count = _centred(paths), len(points)
    basis, same = np.linalg.svd(points, full_matrices=False)[0], np.arange(count)

    def misfit(order: Array) -> float:
        return float(power(changes).sum() - power(changes[:, order] @ basis).sum())

    starts = [same]
    if count <= _MOST_SENSORS and misfit(same) > _WORST_FIT / 4 * power(changes).sum():
        seen = np.linalg.svd(changes, full_matrices=False)[2][: basis.shape[1]]
        turns = np.linalg.qr(
            np.random.default_rng(0).standard_normal((_STARTS[basis.shape[1] - 1], len(seen), len(seen)))
        )[0]
        turns = turns * np.random.default_rng(1).choice([-1, 1], (len(turns), 1, len(seen)))
        starts += [_assigned(basis @ turn @ seen) for turn in (*turns, -turns[0])]
    orders = np.unique([_settled(changes, points, order) for order in np.unique(starts, axis=0)], axis=0)
    misfits = np.array([misfit(order) for order in orders])
    tied = orders[misfits <= _TIED * misfits.min() + 1e-6 * misfit(same)]
    possible = [order for order in tied if _longest(paths[:, order], points) < _LONGEST] or list(tied)
    best = max(possible, key=lambda order: (np.sum(order == same), -misfit(order)))
    gained, moved = misfit(same) - misfit(best), power(points - points[best]).sum() * len(paths)
    is_plain = misfit(best) < min(_BETTER * misfit(same), _WORST_FIT * power(changes).sum())
    return Order(best, len(possible) - 1) if is_plain and gained > _LEAST_MOVE**2 * moved / 2 else None


def _centred(paths: Array) -> Array:
    paths = paths - paths.mean(axis=1, keepdims=True)
    return paths - paths.mean(axis=0)


def _assigned(likeness: Array) -> Array:
    """From (positions, channels)."""
    return linear_sum_assignment(likeness, maximize=True)[1]


def _settled(changes: Array, points: Array, order: Array) -> Array:
    inverse = np.linalg.pinv(points)
    for _ in range(_ROUNDS):
        previous, order = order, _assigned(points @ inverse @ changes[:, order].T @ changes)
        if np.array_equal(order, previous):
            break
    return order


def _longest(paths: Array, points: Array) -> float:
    return float(np.quantile(np.linalg.norm(np.linalg.lstsq(points, paths.T)[0], axis=0), 0.9))
