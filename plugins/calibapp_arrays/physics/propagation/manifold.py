"""A measured or simulated response per direction, for any shape.

What free air would give is divided out. The rest varies slowly with the direction, and is interpolated by ridge
regression on bell-shaped functions; in frequency it is interpolated linearly.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import make_interp_spline

from calibapp.plugin import TINIEST, Array, power, unit
from calibapp_arrays.physics.propagation.base import Propagation
from calibapp_arrays.physics.propagation.free import FREE_FIELD

_MOST_BELLS = 160  # about 16 degrees apart on a whole sphere
_WIDTH = 1.6  # of a bell, in distances between neighbouring ones
_RIDGE = 1e-7  # of the mean curvature
_THIN = 0.05  # RMS direction cosine: directions within 3 degrees of a plane were measured in it


@dataclass(frozen=True, eq=False)
class Manifold(Propagation):
    """`weights` (wavenumbers, bells, sensors) multiply bells of `width` about the unit vectors `centres`."""

    wavenumbers: Array
    centres: Array
    width: float
    weights: Array
    name = "measured response"

    @classmethod
    def fitted(cls, positions: Array, places: Array, wavenumbers: Array, responses: Array) -> Self:
        """From `responses` (wavenumbers, places, sensors). A factor common to all sensors does not matter."""
        rest = responses / FREE_FIELD.steering(positions - positions.mean(axis=0), places, wavenumbers)
        # Each measurement has its own level and delay, which would not interpolate.
        rest = rest / np.sqrt(power(rest).mean(axis=2, keepdims=True) + TINIEST)
        rest = rest * unit(np.sum(rest * np.abs(rest), axis=2, keepdims=True)).conj()
        centres, gap = _spread_out(places[:, :-1])
        bells = _bells(places[:, :-1], centres, _WIDTH * gap)
        gram = bells.T @ bells
        solver = np.linalg.solve(gram + _RIDGE * gram.trace() / len(gram) * np.eye(len(gram)), bells.T)
        return cls(wavenumbers, centres, _WIDTH * gap, solver @ rest)

    @property
    def facings(self) -> Array:
        _, extents, axes = np.linalg.svd(self.centres, full_matrices=False)
        return axes[extents / np.sqrt(len(self.centres)) > _THIN]

    def of_sensors(self, sensors: Array) -> Self:
        return replace(self, weights=self.weights[:, :, sensors])

    def steering(self, points: Array, places: Array, wavenumbers: Array) -> Array:
        weights = self.weights
        if len(self.wavenumbers) > 1:
            inside = np.clip(wavenumbers, self.wavenumbers[0], self.wavenumbers[-1])
            weights = make_interp_spline(self.wavenumbers, weights, 1, check_finite=False)(inside)
        return FREE_FIELD.steering(points, places, wavenumbers) * (
            _bells(places[:, :-1], self.centres, self.width) @ weights
        )


def _spread_out(directions: Array) -> tuple[Array, float]:
    """Some of the directions, each the farthest from those before, and the typical gap between them."""
    chosen, distances = [0], np.linalg.norm(directions - directions[0], axis=1)
    while len(chosen) < _MOST_BELLS and distances.max() > _THIN:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(directions - directions[chosen[-1]], axis=1))
    centres = directions[chosen]
    return centres, float(np.median(np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)[:, 1]))


def _bells(directions: Array, centres: Array, width: float) -> Array:
    """They sum to 1, so that a direction that was not measured is like the nearest that were."""
    cosines = directions @ centres.T / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), _THIN)
    bells = np.exp((cosines - cosines.max(axis=1, keepdims=True)) / width**2)
    return bells / bells.sum(axis=1, keepdims=True)
