"""Families of smooth spatial fields. Each gives modes with free variances, and a kernel for the rest."""

from abc import ABC, abstractmethod
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial.distance import pdist, squareform

from calibapp.plugin import Array

_MOST_MODES = 66


def unit_points(positions: Array) -> Array:
    """The positions scaled to span 0 to 1, without the axes along which they hardly vary."""
    extents = np.ptp(positions, axis=0)
    wide = extents > 0.02 * extents.max()
    return (positions[:, wide] - positions[:, wide].min(axis=0)) / extents.max()


class Family(ABC):
    """`shape` holds the starting values of any continuous parameters."""

    name: str
    shape: Array = np.zeros(0)

    @abstractmethod
    def modes(self, points: Array, shape: Array) -> Array:
        """(nodes, modes), smoothest first."""

    def kernel(self, points: Array, shape: Array) -> Array | None:
        """The covariance of the part of the field that has no modes of its own."""
        return None


@cache
def mode_orders(dimensions: int, nodes: int, by_sum: bool) -> Array:
    """Mode numbers per axis, low ones first, leaving enough nodes over to tell gains from field."""
    orders = sorted(
        product(range(12 if dimensions < 3 else 5), repeat=dimensions),
        key=lambda order: (sum(order) if by_sum else 0, np.dot(order, order)),
    )
    return np.array(orders[: int(np.clip(0.7 * nodes, 1, _MOST_MODES))])


def legendre(points: Array, orders: Array) -> Array:
    """Products of Legendre polynomials, (nodes, modes)."""
    per_axis = [
        legvander(2 * axis / axis.max() - 1, orders.max())[:, order]
        for axis, order in zip(points.T, orders.T, strict=True)
    ]
    return np.prod(per_axis, axis=0)


def cosines(points: Array, orders: Array, box: Array, shifts: Array | float = 0.0) -> Array:
    """Products of cosines with `orders` half-periods across `box`, its lower corner and then its upper."""
    low, high = np.split(box, 2)
    modes = np.ones((len(points), len(orders)))
    for along, own, shift in zip(
        ((points - low) / (high - low)).T, orders.T, np.broadcast_to(shifts, orders.shape).T, strict=True
    ):
        kinds, which = np.unique(own + 1j * shift, return_inverse=True)
        modes *= np.cos(np.pi * (np.outer(along, kinds.real) - kinds.imag))[:, which]
    return modes


class Polynomials(Family):
    name = "polynomials"

    def modes(self, points: Array, shape: Array) -> Array:
        return legendre(points, mode_orders(points.shape[1], len(points), by_sum=True))


class Waves(Family):
    """Standing waves in a box, or with `periodic` sines and cosines on it. The box's edges are fitted."""

    def __init__(self, points: Array, periodic: bool, margin: float) -> None:
        self.name, self._periodic = "Fourier modes" if periodic else "cosine modes", periodic
        self.shape = np.concatenate([-margin * points.max(axis=0), (1 + margin) * points.max(axis=0)])

    def modes(self, points: Array, shape: Array) -> Array:
        orders = mode_orders(points.shape[1], len(points), by_sum=False)
        return (
            cosines(points, orders + orders % 2, shape, orders % 2 / 2)
            if self._periodic
            else cosines(points, orders, shape)
        )


class RandomField(Family):
    """A common signal plus a field that is alike everywhere, with a fitted correlation length."""

    def __init__(self, rough: bool) -> None:
        self.name, self._rough = "a rough random field" if rough else "a smooth random field", rough
        self.shape = np.log([0.4])

    def modes(self, points: Array, shape: Array) -> Array:
        return np.ones((len(points), 1))

    def kernel(self, points: Array, shape: Array) -> Array:
        distances = squareform(pdist(points)) / np.exp(np.clip(shape[0], -5, 3))
        return (1 + distances) * np.exp(-distances) if self._rough else np.exp(-(distances**2) / 2)


def families(points: Array) -> list[Family]:
    """The candidates. Random nodes stop about one spacing short of their region's edge; a grid half of one."""
    margins = (1 / len(points), 0.5 / len(points) ** (1 / points.shape[1]))
    waves = [Waves(points, periodic, margin) for periodic in (False, True) for margin in margins]
    return [RandomField(rough=False), RandomField(rough=True), Polynomials(), *waves]
