"""Sensors in the surface of a rigid sphere of radius a, hearing a point source at distance r:

    H  =  sum over n of  (2n + 1) P_n(cos angle)  x  j^(n-1) / ((ka)^2 h_n'(ka))  x  h_n(kr) / (j^n h_0(kr))

P are Legendre polynomials and h spherical Hankel functions of the second kind (Duda and Martens, JASA 104, 1998).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import spherical_jn, spherical_yn

from calibapp.plugin import Array
from calibapp_arrays.physics.propagation.base import Propagation

_EXTRA_ORDERS = 8  # past ka; the next term is under 0.1% for a source 2 radii from the surface
_NEAREST = 0.4  # radii / distance
_WIDEST_COSINE = 1.1  # a fitted direction may be a little too long, and the series still holds there
_OFF_SURFACE = 0.04  # of the radius, RMS


@dataclass(frozen=True, eq=False)
class RigidSphere(Propagation):
    """`normals` (sensors, 3) point from its centre to the sensors."""

    radius: float
    normals: Array
    name = "rigid sphere"
    stretch = 1.3  # the way round it is 1.5 times longer for long waves, and 1.1 for short ones

    @classmethod
    def through(cls, positions: Array, tolerance: float) -> Self | None:
        """The smallest sphere on which the positions lie, if there is one. A ring is taken as its equator."""
        centred = positions - positions.mean(axis=0)
        squares = np.sum(centred**2, axis=1)
        # |p - c|^2 = a^2 is linear in c. An axis along which the array is thin cannot place the centre.
        arms = centred - np.linalg.lstsq(2 * centred, squares - squares.mean(), rcond=0.2)[0]
        radii = np.linalg.norm(arms, axis=1)
        is_round = radii.std() <= max(_OFF_SURFACE * radii.mean(), min(tolerance, 2 * _OFF_SURFACE * radii.mean()))
        return cls(float(radii.mean()), arms / radii[:, None]) if is_round and radii.all() else None

    def of_sensors(self, sensors: Array) -> Self:
        return replace(self, normals=self.normals[sensors])

    def steering(self, points: Array, places: Array, wavenumbers: Array) -> Array:
        ka = wavenumbers[:, None] * self.radius
        orders = np.arange(int(ka.max()) + _EXTRA_ORDERS)
        slopes = spherical_jn(orders, ka, True) - 1j * np.maximum(
            np.minimum(spherical_yn(orders, ka, True), 1e150), -1e150
        )
        far = (2 * orders + 1) * 1j ** (orders - 1.0) / (ka**2 * slopes)
        turn = -1j * np.clip(places[:, -1:], -_NEAREST / self.radius, _NEAREST / self.radius) / wavenumbers
        near = [np.ones_like(turn), 1 + turn]
        for order in orders[1:-1]:
            near.append((2 * order + 1) * turn * near[-1] + near[-2])
        cosines = np.clip(places[:, :-1] @ self.normals.T, -_WIDEST_COSINE, _WIDEST_COSINE)
        return (
            (np.stack(near, axis=2) * far) @ legvander(cosines, orders[-1]).swapaxes(1, 2).astype(complex)
        ).swapaxes(0, 1)
