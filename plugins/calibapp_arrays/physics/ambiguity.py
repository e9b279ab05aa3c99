"""What a blind fit cannot know about an array: a tilt of the phases, and nearly a curvature."""

import numpy as np
import scipy.linalg
from scipy.optimize import least_squares

from calibapp.plugin import ROUNDING, Array
from calibapp_arrays.physics.aperture import Aperture

_PINNED = {
    "sphere": "found from the directions, as far as the sources surround it",
    "elevation": "found from the sources all being at the given elevation",
    "response": "found from the sensors' response to direction",
    "direction": "set from the known sources",
    "position": "set from the known sources",
}
_SIGNIFICANT = 5.0  # sigmas: a tilt that is wrongly taken re-points the array
_ALIGNED = 0.99  # the cosine at which an axis lies within the array
_OFF_CIRCLE = 0.05  # in direction cosines: sources that scatter more are not at one elevation
NO_CIRCLE = "The sources do not show one circle at the given elevation, so it was not used."
_SURROUNDED = 0.2  # in direction cosines, RMS: along an axis with less, a sphere's centre does not show
_ROOM_FLOOR = 0.1  # as if there were a hundred places at most
_SIGMA_PER_MEDIAN = 1.48  # for normal errors


def free_shapes(aperture: Aperture, near: bool) -> Array:
    """Orthonormal columns (sensors, count): a constant, the tilts and, in the near field, the curvature."""
    shapes = [np.ones(len(aperture.points)), *(aperture.points / aperture.radius).T]
    if near and not aperture.is_round:
        shapes.append(aperture.squares / aperture.squares.mean())
    return scipy.linalg.orth(np.stack(shapes, axis=1), rcond=1e-6 if aperture.is_free else 1e-2)


def path_of_shift(aperture: Aperture, shift: Array) -> Array:
    """The advance per sensor, in metres, that moves every source by `shift` (u, q)."""
    tilt = aperture.propagation.stretch * aperture.points @ shift[:-1]
    return tilt - shift[-1] * (aperture.squares - aperture.squares.mean()) / 2


def tilt_from_sphere(aperture: Aperture, places: Array) -> tuple[Array, Array] | None:
    """The shift that puts a 3-D array's directions back on a sphere, along axes where they plainly show one.

    With it comes the covariance of the paths (sensors, sensors) that it gives.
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
    paths = aperture.points @ axes.T * sigmas
    return np.append(-centre @ axes, 0.0), paths @ paths.T


def tilt_from_elevation(aperture: Aperture, places: Array, degrees: float) -> tuple[Array, Array] | None:
    """The shift that puts all the sources at one elevation, and the covariance of the paths that it gives.

    None if the sources are too few or too close together to show it, or if they do not lie on such a circle.
    """
    upward, level = aperture.axes[:, 2], aperture.axes[:, :2]
    height, reach = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    sees_height, sees_level = np.linalg.norm(upward) > _ALIGNED, np.linalg.norm(level, axis=0).min() > _ALIGNED
    directions = places[:, :-1]

    def misses(shift: Array) -> Array:
        moved = directions + shift
        parts = [moved @ upward - height] * int(sees_height) + [np.linalg.norm(moved @ level, axis=1) - reach] * int(
            sees_level
        )
        return np.concatenate(parts)

    if not (sees_height or sees_level) or len(places) < aperture.dimensions + 3:
        return None
    middle, squares = directions.mean(axis=0), np.sum(directions**2, axis=1)
    starts = (-np.linalg.lstsq(2 * (directions - middle), squares - squares.mean(), rcond=0.02)[0], -middle)
    fit = min(
        (least_squares(misses, start, loss="soft_l1", f_scale=_OFF_CIRCLE / 3) for start in starts),
        key=lambda fit: fit.cost,
    )
    scatter = _SIGMA_PER_MEDIAN * np.median(np.abs(fit.fun)) * np.sqrt(len(fit.fun) / (len(fit.fun) - len(middle)))
    covariance = scatter**2 * np.linalg.inv(fit.jac.T @ fit.jac + ROUNDING * np.eye(len(middle)))
    if scatter > _OFF_CIRCLE or covariance.trace() > (_OFF_CIRCLE / 2) ** 2:
        return None
    return np.append(fit.x, 0.0), aperture.points @ covariance @ aperture.points.T


def bearings(pinned: str) -> tuple[dict[str, str], tuple[str, ...]]:
    """The finding on whether the table gives true bearings, and the caveat if it does not."""
    caveat = "Bearings are relative: each keeps the same unknown offset until you give one known direction."
    return {"bearings": "absolute" if pinned else "relative"}, (caveat,) * (not pinned)


def statements(aperture: Aperture, near: bool, pinned: str) -> tuple[str, ...]:
    """What could not be known, in words. `pinned` is "", or what fixed the tilt: a key of `_PINNED`."""
    said = [
        "The overall level and phase cannot be known blind; they average 0 dB and 0 degrees unless a reference is set."
    ]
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
