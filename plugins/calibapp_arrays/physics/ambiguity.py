"""What a blind fit cannot know about an array: a tilt of the phases, and nearly a curvature."""

from typing import Literal, TypedDict

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from calibapp.plugin import ROUNDING, Array, Unknowable
from calibapp_arrays.physics.aperture import Aperture

_PINNED = {
    "sphere": "found from the directions, since the sources surround the array",
    "elevation": "found from the sources all being at the given elevation",
    "decay": "found from the room's late decay",
    "ambient": "found from the room's steady noise",
    "wavefront": "found from the shape of the wavefronts",
    "response": "found from the sensors' response to direction",
    "direction": "set from the known sources",
    "position": "set from the known sources",
}
OVERALL = (
    "The overall level and phase cannot be known blind; they average 0 dB and 0 degrees unless a reference is set."
)
_SIGNIFICANT = 5.0  # sigmas: a tilt that is wrongly taken re-points the array
_THIN = 0.01  # of the radius
_ALIGNED = 0.99  # the cosine at which an axis lies within the array
_OFF_CIRCLE = 0.15  # in direction cosines: echoes scatter sources by less, and a spread of elevations by more
_RADIUS_ERROR = 0.15  # of the circle: coupling makes an array seem larger or smaller by about so much
NO_CIRCLE = "The sources do not show one circle at the given elevation, so it was not used."
_SURROUNDED = 0.2  # in direction cosines, RMS: along an axis with less, a sphere's centre does not show
_ROOM_FLOOR = 0.1  # as if there were a hundred places at most
_SIGMA_PER_MEDIAN = 1.48  # for normal errors


def unknowable(aperture: Aperture, near: bool, pinned: str = "", wavenumber: float = 1.0) -> Unknowable:
    """The tilt and, in the near field, the curvature, unless they are `pinned` as in `statements`."""
    tilt = wavenumber * aperture.propagation.stretch * aperture.points
    is_seen = aperture.points.std(axis=0) > _THIN * aperture.radius  # directional capsules can add an empty axis
    is_curved = near and not aperture.is_round and pinned != "position"
    return Unknowable(None if pinned else tilt[:, is_seen | aperture.is_free], aperture.squares if is_curved else None)


def free_shapes(aperture: Aperture, near: bool, pinned: str = "") -> Array:
    """Orthonormal columns (sensors, count) that span the phases which cannot be known."""
    return unknowable(aperture, near, pinned).shapes(len(aperture.points))


def path_of_shift(aperture: Aperture, shift: Array) -> Array:
    """The advance per sensor, in metres, that moves every source by `shift` (u, q)."""
    tilt = aperture.propagation.stretch * aperture.points @ shift[:-1]
    return tilt - shift[-1] * (aperture.squares - aperture.squares.mean()) / 2


def tilt_from_sphere(aperture: Aperture, places: Array) -> tuple[Array, Array] | None:
    """The shift that puts a 3-D array's directions back on a sphere, along axes where they plainly show one.

    With it comes its covariance, in direction cosines.
    """
    if aperture.dimensions < 3 or len(places) < 8 or not aperture.is_free:
        return None
    directions = places[:, :-1]
    mean = directions.mean(axis=0)
    _, spreads, axes = np.linalg.svd(directions - mean, full_matrices=False)
    axes = axes[spreads / np.sqrt(len(places)) > _SURROUNDED]
    # |u - c|^2 = r^2 is linear in c.
    design, squares = 2 * (directions - mean) @ axes.T, np.sum(directions**2, axis=1)
    if not len(axes):
        return None
    centre = np.linalg.lstsq(design, squares - squares.mean())[0]
    scatter = np.std(squares - design @ centre, ddof=len(axes) + 1)
    # Reflections bend directions alike, so more places do not shrink this without limit.
    sigmas = scatter * np.hypot(1 / np.linalg.norm(design, axis=0), _ROOM_FLOOR)
    if np.sum((centre / np.maximum(sigmas, ROUNDING)) ** 2) < _SIGNIFICANT**2:
        return None
    return np.append(-centre @ axes, 0.0), (axes.T * sigmas**2) @ axes


def tilt_from_elevation(aperture: Aperture, places: Array, degrees: float) -> tuple[Array, Array] | None:
    """The shift that puts all the sources at one elevation, and its covariance in direction cosines.

    None if the sources are too few or too close together to show it, or if they do not lie on such a circle.
    """
    upward, level = aperture.axes[:, 2], aperture.axes[:, :2]
    height, reach = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    sees_height, sees_level = np.linalg.norm(upward) > _ALIGNED, np.linalg.norm(level, axis=0).min() > _ALIGNED
    directions = places[:, :-1]

    def misses(values: Array) -> Array:
        """For a shift, and then the circle's radius over the expected one."""
        moved, parts = directions + values[:-1], []
        if sees_height:
            parts.append(moved @ upward - height)
        if sees_level:
            parts.append(np.linalg.norm(moved @ level, axis=1) - reach * values[-1])
        return np.concatenate(parts)

    def fitted(start: Array, scatter: float) -> OptimizeResult:
        def with_prior(values: Array) -> Array:
            return np.append(misses(values) / scatter, (values[-1] - 1) / _RADIUS_ERROR)

        return least_squares(with_prior, start, loss="cauchy", f_scale=2)

    if not (sees_height or sees_level) or len(places) < aperture.dimensions + 4:
        return None
    middle, squares = directions.mean(axis=0), np.sum(directions**2, axis=1)
    starts = (-np.linalg.lstsq(2 * (directions - middle), squares - squares.mean(), rcond=0.02)[0], -middle, 0 * middle)
    fit = min((fitted(np.append(start, 1), _OFF_CIRCLE / 2) for start in starts), key=lambda fit: fit.cost)
    left = np.abs(misses(fit.x))
    scatter = _SIGMA_PER_MEDIAN * np.median(left) * len(left) / (len(left) - len(fit.x)) + ROUNDING
    fit = fitted(fit.x, scatter)
    covariance = np.linalg.inv(fit.jac.T @ fit.jac + ROUNDING * np.eye(len(fit.x)))[:-1, :-1]
    if scatter > _OFF_CIRCLE or covariance.trace() > _OFF_CIRCLE**2:
        return None
    return np.append(fit.x[:-1], 0.0), covariance


def path_covariance(aperture: Aperture, covariance: Array) -> Array:
    """Of the sensors' advances, in square metres, from that of a shift. Its nearness may be left out."""
    advances = np.column_stack(
        [path_of_shift(aperture, row) for row in np.eye(aperture.dimensions + 1)[: len(covariance)]]
    )
    return advances @ covariance @ advances.T


class Bearings(TypedDict):
    bearings: Literal["absolute", "relative"]


def bearings(pinned: str) -> tuple[Bearings, tuple[str, ...]]:
    """The finding on whether the table gives true bearings, and the caveat if it does not."""
    caveat = "Bearings are relative: each keeps the same unknown offset until you give one known direction."
    if pinned:
        return {"bearings": "absolute"}, ()
    return {"bearings": "relative"}, (caveat,)


def how_pinned(pinned: str) -> str:
    """Such as "set from the known sources"."""
    return _PINNED[pinned]


def statements(aperture: Aperture, near: bool, pinned: str) -> tuple[str, ...]:
    """What could not be known, in words. `pinned` is "", or what fixed the tilt: a key of `_PINNED`."""
    said = [OVERALL]
    if pinned:
        said.append(f"The phase tilt across the array was {_PINNED[pinned]}.")
    else:
        said.append(
            "A phase tilt across the array would only move every source, so it cannot be known. "
            "The table has none and does not re-point the array."
        )
    if not near:
        said.append("Sources were taken to be in the far field, which fixes the phase curvature.")
    elif pinned == "position":
        said.append("The phase curvature was set from the known sources.")
    elif free_shapes(aperture, True).shape[1] > free_shapes(aperture, False).shape[1]:
        said.append("A phase curvature would only change every source's distance. The table has none.")
    return tuple(said)
