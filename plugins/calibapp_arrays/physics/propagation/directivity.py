"""First-order capsules in free air: the pressure's share b, plus 1 - b of the gradient along each one's axis."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calibapp.plugin import Array
from calibapp_arrays.physics.propagation.base import Propagation
from calibapp_arrays.physics.propagation.free import FREE_FIELD, paths

PRESSURE_SHARES = {"subcardioid": 0.7, "cardioid": 0.5, "supercardioid": 0.37, "hypercardioid": 0.25, "figure-8": 0.0}


@dataclass(frozen=True, eq=False)
class FirstOrder(Propagation):
    """`axes` (sensors, 3) are unit vectors along which the capsules face."""

    name: str
    axes: Array

    @property
    def facings(self) -> Array:
        return self.axes

    def of_sensors(self, sensors: Array) -> Self:
        return replace(self, axes=self.axes[sensors])

    def steering(self, points: Array, places: Array, wavenumbers: Array) -> Array:
        towards = places[:, :-1] @ self.axes.T - places[:, -1:] * np.sum(points * self.axes, axis=1)
        share = PRESSURE_SHARES[self.name]
        pattern = share + (1 - share) * towards / paths(points, places)[1]
        return FREE_FIELD.steering(points, places, wavenumbers) * pattern
