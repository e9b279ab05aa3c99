"""An array in its own frame, and how a source at a given place looks to it.

A place is (u, q): u is the source's direction within the span of the array, and q is 1 / distance from
the centre, 0 in the far field. u is not held to length 1, so a wrong wave speed or an overall tilt only
rescales or shifts the places and leaves the gains alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist, squareform

from calibapp.plugin import Array
from calibapp_arrays.physics.propagation import free
from calibapp_arrays.physics.propagation.base import Propagation, sphere_of_directions

_FLAT = 0.02  # radians: an axis along which phases differ by less is no axis
_THIN = 1.5  # tolerances: errors as large as the tolerance seldom give a few sensors a larger RMS
_ASKEW = 0.1  # radians: capsules that lean out of the array by less add no axis
_GRID_STEP = 0.7  # radians RMS between neighbouring grid points


@dataclass(frozen=True, eq=False)
class Aperture:
    """`points` are (sensors, dimensions) about `centre`, along the rows of `axes`, each within `tolerance`."""

    points: Array
    centre: Array
    axes: Array
    tolerance: float = 0.0
    propagation: Propagation = free.FREE_FIELD

    @classmethod
    def of(
        cls, positions: Array, wavenumber: float, tolerance: float = 0.0, propagation: Propagation = free.FREE_FIELD
    ) -> Aperture:
        """A line, a plane or a volume, as it appears at `wavenumber`. A thickness within `tolerance` is none."""
        centre = positions.mean(axis=0)
        _, extents, axes = np.linalg.svd(np.vstack([positions - centre, np.zeros(3)]), full_matrices=False)
        extents = extents / np.sqrt(len(positions))
        is_seen = (extents * wavenumber > _FLAT) | (extents > 0.05 * extents[0])
        count = max(1, int(np.sum(is_seen & (extents > min(_THIN * tolerance, extents[0] / 4)))))
        if len(propagation.facings):
            _, extents, axes = np.linalg.svd(np.vstack([axes[:count], propagation.facings, np.zeros(3)]))
            count = int(np.sum(extents > _ASKEW * extents[0]))
        # Use the user's own axes where they span the same space, so that maps read naturally.
        own = np.eye(3)[np.linalg.norm(axes[:count], axis=0) > 1 - 1e-6]
        axes = own if len(own) == count else axes[:count]
        return cls((positions - centre) @ axes.T, centre, axes, tolerance, propagation)

    def of_sensors(self, sensors: Array) -> Aperture:
        """Only the given sensors, in the same frame."""
        return replace(self, points=self.points[sensors], propagation=self.propagation.of_sensors(sensors))

    @property
    def is_free(self) -> bool:
        """Whether the sensors are points in free air, for which a phase tilt is exactly a move of all sources."""
        return self.propagation is free.FREE_FIELD

    @property
    def dimensions(self) -> int:
        return self.points.shape[1]

    @cached_property
    def squares(self) -> Array:
        """Each sensor's squared distance from the centre."""
        return np.sum(self.points**2, axis=1)

    @cached_property
    def radius(self) -> float:
        return float(np.sqrt(self.squares.max()))

    @cached_property
    def distances(self) -> Array:
        return squareform(pdist(self.points))

    @property
    def is_round(self) -> bool:
        """Whether the sensors lie on a circle or a sphere about their centre, as far as their positions tell."""
        return bool(
            np.sqrt(self.squares).std() <= max(0.01 * self.radius, min(_THIN * self.tolerance, 0.15 * self.radius))
        )

    @property
    def nearest_q(self) -> float:
        """A source can come closer to a line or a plane than to the centre of a volume."""
        return (0.3 if not self.is_free else 0.85 if self.dimensions == 3 else 2.0) / self.radius

    @property
    def can_range(self) -> bool:
        """Whether there are sensors to spare for finding each source's distance."""
        return len(self.points) >= self.dimensions + 5

    def paths(self, places: Array) -> tuple[Array, Array]:
        """Each sensor's extra path through free air, and its distance as a share of the centre's."""
        return free.paths(self.points, places)

    def steering(self, places: Array, wavenumber: float) -> Array:
        """The response (..., sensors) of a perfect array."""
        flat = self.in_space(places.reshape(-1, places.shape[-1]))
        response = self.propagation.steering(self.points @ self.axes, flat, np.array([wavenumber]))
        return response.reshape(*places.shape[:-1], len(self.points))

    def steering_over(self, places: Array, wavenumbers: Array) -> Array:
        """The same at many frequencies, (frequencies, places, sensors), in single precision for speed."""
        return self.propagation.quick_steering(self.points @ self.axes, self.in_space(places), wavenumbers)

    def derivatives(self, places: Array, wavenumbers: Array, near: bool) -> Array:
        """Of the steering (frequencies, places, coordinates, sensors). The distance is a coordinate only if `near`."""
        moves = self.in_space(np.eye(self.dimensions + 1))[: self.dimensions + near]
        return self.propagation.derivatives(self.points @ self.axes, self.in_space(places), wavenumbers, moves)

    def coherence(self, wavenumbers: Array) -> Array:
        """Between the sensors (frequencies, sensors, sensors), of waves from all round."""
        return self.propagation.coherence(self.points @ self.axes, wavenumbers)

    def lopsidedness(self, wavenumbers: Array) -> Array:
        """What more sound from along each axis adds to the coherence: (axes, frequencies, sensors, sensors)."""
        return self.propagation.lopsidedness(self.points @ self.axes, wavenumbers, self.axes)

    def grid_size(self, wavenumber: float, near: bool) -> float:
        """About how many places `grid` would return."""
        step, layers = self._grid_steps(wavenumber, near)
        return (2 / step, np.pi / step**2, 4 * np.pi / step**2)[self.dimensions - 1] * layers

    def grid(self, wavenumber: float, near: bool, reach: float = 1.0, fineness: float = 1.0) -> Array:
        """Places close enough together that one is within the main lobe of any source."""
        step, layers = self._grid_steps(wavenumber * fineness, near)
        if self.dimensions == 3:
            directions = sphere_of_directions(int(4 * np.pi / step**2))
        else:
            axis = np.linspace(-reach, reach, 2 * int(np.ceil(reach / step)) + 1)
            directions = np.stack(np.meshgrid(*[axis] * self.dimensions), axis=-1).reshape(-1, self.dimensions)
            directions = directions[np.linalg.norm(directions, axis=1) <= reach + step / 2]
        distances = np.linspace(0, self.nearest_q, layers, endpoint=False)
        return np.column_stack([np.tile(directions, (layers, 1)), np.repeat(distances, len(directions))])

    def place_of(self, position: Array) -> Array:
        """The place of a source at `position`, in the user's coordinates."""
        q = 1 / max(float(np.linalg.norm(position - self.centre)), 1e-9)
        return np.append(self.axes @ (position - self.centre) * q, q)

    def in_space(self, places: Array) -> Array:
        """`places` with their directions in the user's three coordinates."""
        return np.column_stack([places[:, :-1] @ self.axes, places[:, -1]])

    def _grid_steps(self, wavenumber: float, near: bool) -> tuple[float, int]:
        step = min(0.25, _GRID_STEP / (wavenumber * self.propagation.stretch * self.points.std(axis=0).max()))
        bulge = max(self.squares.std(), 0.2 * self.squares.mean()) / 2
        return step, 1 + int(self.nearest_q * wavenumber * bulge / _GRID_STEP) if near else 1
