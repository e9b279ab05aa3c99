"""An array in its own frame, and how a source at a given place looks to it.

A place is (u, q): u is the source's direction within the span of the array, and q is 1 / distance from
the centre, 0 in the far field. u is not held to length 1, so a wrong wave speed or an overall tilt only
rescales or shifts the places and leaves the gains alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist, squareform

from calibapp.plugin import Array

_FLAT = 0.02  # radians: an axis along which phases differ by less is no axis
_THIN = 1.5  # tolerances: errors as large as the tolerance seldom give a few sensors a larger RMS
_GRID_STEP = 0.7  # radians RMS between neighbouring grid points


@dataclass(frozen=True, eq=False)
class Aperture:
    """`points` are (sensors, dimensions) about `centre`, along the rows of `axes`, each within `tolerance`."""

    points: Array
    centre: Array
    axes: Array
    tolerance: float = 0.0

    @classmethod
    def of(cls, positions: Array, wavenumber: float, tolerance: float = 0.0) -> "Aperture":
        """A line, a plane or a volume, as it appears at `wavenumber`. A thickness within `tolerance` is none."""
        centre = positions.mean(axis=0)
        _, extents, axes = np.linalg.svd(np.vstack([positions - centre, np.zeros(3)]), full_matrices=False)
        extents = extents / np.sqrt(len(positions))
        is_seen = (extents * wavenumber > _FLAT) | (extents > 0.05 * extents[0])
        count = max(1, int(np.sum(is_seen & (extents > min(_THIN * tolerance, extents[0] / 4)))))
        # Use the user's own axes where they span the same space, so that maps read naturally.
        own = np.eye(3)[np.linalg.norm(axes[:count], axis=0) > 1 - 1e-6]
        axes = own if len(own) == count else axes[:count]
        return cls((positions - centre) @ axes.T, centre, axes, tolerance)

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
        return (0.85 if self.dimensions == 3 else 2.0) / self.radius

    @property
    def can_range(self) -> bool:
        """Whether there are sensors to spare for finding each source's distance."""
        return len(self.points) >= self.dimensions + 5

    def paths(self, places: Array) -> tuple[Array, Array]:
        """Each sensor's extra path, and its distance as a share of the centre's: (..., sensors) each."""
        along, q = places[..., :-1] @ self.points.T, places[..., -1:]
        ratios = np.sqrt(np.maximum(1 - 2 * q * along + q**2 * self.squares, 0.01))
        return (q * self.squares - 2 * along) / (1 + ratios), ratios

    def slopes(self, places: Array) -> tuple[Array, Array]:
        """The derivatives of the paths and of the log amplitudes: (..., place coordinate, sensors) each."""
        along, q = places[..., :-1] @ self.points.T, places[..., -1:]
        paths, ratios = self.paths(places)
        ratio_by_q = (q * self.squares - along) / ratios
        path_by_q = (self.squares - paths * ratio_by_q) / (1 + ratios)
        path_by_u = -self.points.T / ratios[..., None, :]
        of_paths = np.concatenate([path_by_u, path_by_q[..., None, :]], axis=-2)
        of_ratios = np.concatenate([q[..., None] * path_by_u, ratio_by_q[..., None, :]], axis=-2)
        return of_paths, -of_ratios / ratios[..., None, :]

    def steering(self, places: Array, wavenumber: float) -> Array:
        """The response (..., sensors) of a perfect array."""
        paths, ratios = self.paths(places)
        return np.exp(-1j * wavenumber * paths) / ratios

    def steering_over(self, places: Array, wavenumbers: Array) -> Array:
        """The same at many frequencies, (frequencies, places, sensors), in single precision for speed."""
        paths, ratios = (values.astype(np.float32) for values in self.paths(places))
        phases = wavenumbers.astype(np.float32)[:, None, None] * -paths
        response = np.empty(phases.shape, np.complex64)
        response.real, response.imag = np.cos(phases) / ratios, np.sin(phases) / ratios
        return response

    def coherence(self, wavenumbers: Array) -> Array:
        """Between the sensors (frequencies, sensors, sensors), of waves from all round."""
        return np.sinc(wavenumbers[:, None, None] * self.distances / np.pi).astype(np.float32)

    def grid_size(self, wavenumber: float, near: bool) -> float:
        """About how many places `grid` would return."""
        step, layers = self._grid_steps(wavenumber, near)
        return (2 / step, np.pi / step**2, 4 * np.pi / step**2)[self.dimensions - 1] * layers

    def grid(self, wavenumber: float, near: bool, reach: float = 1.0, fineness: float = 1.0) -> Array:
        """Places close enough together that one is within the main lobe of any source."""
        step, layers = self._grid_steps(wavenumber * fineness, near)
        if self.dimensions == 3:
            count = int(4 * np.pi / step**2)
            height = (2 * np.arange(count) + 1) / count - 1
            around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (1 + 5**0.5) * np.arange(count))
            directions = np.stack([around.real, around.imag, height], axis=1)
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

    def from_space(self, places: Array) -> Array:
        """The reverse of `in_space`."""
        return np.column_stack([places[:, :-1] @ self.axes.T, places[:, -1]])

    def _grid_steps(self, wavenumber: float, near: bool) -> tuple[float, int]:
        step = min(0.25, _GRID_STEP / (wavenumber * self.points.std(axis=0).max()))
        bulge = max(self.squares.std(), 0.2 * self.squares.mean()) / 2
        return step, 1 + int(self.nearest_q * wavenumber * bulge / _GRID_STEP) if near else 1
