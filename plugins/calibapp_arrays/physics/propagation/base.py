"""What every kind of propagation offers to the fits."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from calibapp.plugin import Array

_STEP = 1e-3  # of a finite difference, in direction cosines, and in radii / distance
_FEWEST_DIRECTIONS = 200
_MOST_DIRECTIONS = 6000


def sphere_of_directions(count: int) -> Array:
    """Unit vectors (count, 3), evenly spread."""
    height = (2 * np.arange(count) + 1) / count - 1
    around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (1 + 5**0.5) * np.arange(count))
    return np.stack([around.real, around.imag, height], axis=1)


class Propagation(ABC):
    """`points` (sensors, 3) are about the array's centre, and `places` (count, 4) are a direction and 1 / distance.

    `name` is what results call it. An array seems `stretch` times its size. The response tells apart the directions
    in `facings` (count, 3), beside those that the positions do.
    """

    name: str
    stretch: float = 1.0

    @property
    def facings(self) -> Array:
        return np.zeros((0, 3))

    def of_sensors(self, sensors: Array) -> Self:
        """For only the given sensors."""
        return self

    @abstractmethod
    def steering(self, points: Array, places: Array, wavenumbers: Array) -> Array:
        """The response (frequencies, places, sensors) of perfect sensors."""

    def quick_steering(self, points: Array, places: Array, wavenumbers: Array) -> Array:
        """The same in single precision."""
        return self.steering(points, places, wavenumbers).astype(np.complex64)

    def derivatives(self, points: Array, places: Array, wavenumbers: Array, moves: Array) -> Array:
        """Of the steering (frequencies, places, moves, sensors), as the places go along each of `moves` (count, 4)."""
        here, radius = self.steering(points, places, wavenumbers), np.linalg.norm(points, axis=1).max()
        steps = np.where(moves[:, -1], _STEP / radius, _STEP)
        slopes = [
            (self.steering(points, places + step * move, wavenumbers) - here) / step
            for move, step in zip(moves, steps, strict=True)
        ]
        return np.stack(slopes, axis=2)

    def coherence(self, points: Array, wavenumbers: Array) -> Array:
        """The covariance (frequencies, sensors, sensors) of waves from all round, with a mean diagonal of 1."""
        return self._from_all_round(points, wavenumbers, np.zeros((0, 3)))[0]

    def lopsidedness(self, points: Array, wavenumbers: Array, axes: Array) -> Array:
        """What the coherence gains if the power from direction u is 1 + u . axis, for each of `axes` (count, 3)."""
        return self._from_all_round(points, wavenumbers, axes)[1:]

    def _from_all_round(self, points: Array, wavenumbers: Array, axes: Array) -> Array:
        order = wavenumbers.max() * np.linalg.norm(points, axis=1).max() + 3
        directions = sphere_of_directions(int(np.clip(4 * order**2, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS)))
        powers = np.vstack([np.ones(len(directions)), axes @ directions.T]).astype(np.float32)
        waves = (
            self.quick_steering(points, np.pad(directions, ((0, 0), (0, 1))), one)[0] for one in wavenumbers[:, None]
        )
        totals = np.stack([(wave.T * powers[:, None]) @ wave.conj() for wave in waves], axis=1)
        return totals / np.trace(totals[0], axis1=1, axis2=2).real[:, None, None] * len(points)
