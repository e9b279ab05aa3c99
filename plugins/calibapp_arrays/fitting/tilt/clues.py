"""What one kind of evidence says of the tilt and the curvature.

A blind fit holds both at some value. A `turn` (sensors,) is the advance in metres that must be added to its table. It
moves every source by a `shift`: of the direction cosines and, last, of 1 / distance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibapp.plugin import ROUNDING, Array
from calibapp_arrays.fitting.groups import effective_count
from calibapp_arrays.physics.ambiguity import path_of_shift
from calibapp_arrays.physics.aperture import Aperture

# 1 / the sources' distance in metres, and its spread: from half a metre to the far side of a room.
USUAL_NEARNESS = 0.9
NEARNESS_SPREAD = 0.6
_PRIOR_GROUPS = 3  # the model's own noise counts as so many groups beside the jackknife's
_THIN = 0.01  # of the radius; directional capsules can add an axis along which no sensors lie


@dataclass(frozen=True, eq=False)
class Shifts:
    """The shifts that a fit cannot see. The distance is among them if its sources were ranged (`has_nearness`)."""

    aperture: Aperture
    has_nearness: bool

    @cached_property
    def is_open(self) -> Array:
        """A mask of the shift's coordinates."""
        aperture = self.aperture
        has_extent = aperture.points.std(axis=0) > _THIN * aperture.radius
        return np.append(has_extent, self.has_nearness and not aperture.is_round)

    @cached_property
    def turns(self) -> Array:
        """(sensors, coordinates): the turn for a shift of 1 in each, or 0 where that is not open."""
        turns = np.column_stack([path_of_shift(self.aperture, one) for one in np.diag(self.is_open.astype(float))])
        return turns - turns.mean(axis=0)

    @cached_property
    def of_turn(self) -> Array:
        """(coordinates, sensors): takes a turn to its shift."""
        sizes = np.linalg.norm(self.turns, axis=0) + ROUNDING
        return np.linalg.pinv(self.turns / sizes, rcond=1e-6) / sizes[:, None]


@dataclass(frozen=True, eq=False)
class Clue:
    """`rows` @ shift = `values`, each within a standard error of 1. `kind` is a key for `statements`."""

    kind: str
    rows: Array  # (equations, coordinates)
    values: Array

    @classmethod
    def of(cls, kind: str, shift: Array, covariance: Array, is_seen: Array) -> Clue:
        """From an estimate of the coordinates that the mask `is_seen` marks, and its covariance."""
        variances, axes = np.linalg.eigh(covariance)
        whitening = axes.T / np.sqrt(np.maximum(variances, 0) + ROUNDING)[:, None]
        return cls(kind, whitening @ np.eye(len(is_seen))[is_seen], whitening @ shift)


def jackknife_covariance(influences: Array, leverages: Array, expected: Array) -> Array:
    """From the groups' `influences` (groups, unknowns), steadied by the covariance that the model's noise implies."""
    spare = effective_count(leverages) - 1
    return (spare * influences.T @ influences + _PRIOR_GROUPS * expected) / (spare + _PRIOR_GROUPS)
