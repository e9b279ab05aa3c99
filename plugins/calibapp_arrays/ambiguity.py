"""What a blind fit cannot know about an array: a tilt of the phases, and nearly a curvature."""

import numpy as np
import scipy.linalg

from calibapp.plugin import Array
from calibapp_arrays.aperture import Aperture

_SIGNIFICANT = 5.0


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
    axes = axes[spreads / np.sqrt(len(places)) > 0.2]
    # |u - c|^2 = r^2 is linear in c.
    design, squares = 2 * (directions - mean) @ axes.T, np.sum(directions**2, axis=1)
    if not len(axes):
        return None
    centre = np.linalg.lstsq(design, squares - squares.mean())[0]
    scatter = np.std(squares - design @ centre, ddof=len(axes) + 1)
    # Reflections bend directions alike, so more places do not shrink this without limit.
    sigmas = scatter * np.hypot(1 / np.linalg.norm(design, axis=0), 0.1)
    if np.sum((centre / np.maximum(sigmas, 1e-12)) ** 2) < _SIGNIFICANT**2:
        return None
    paths = aperture.points @ axes.T * sigmas
    return np.append(-centre @ axes, 0.0), paths @ paths.T


def statements(aperture: Aperture, near: bool, pinned: str) -> tuple[str, ...]:
    """What could not be known, in words. `pinned` is "", "sphere", "direction" or "position"."""
    said = [
        "The overall level and phase cannot be known blind; they average 0 dB and 0 degrees unless a reference is set."
    ]
    if pinned == "sphere":
        said.append("The phase tilt across the array was found from the directions, as far as the sources surround it.")
    elif pinned:
        said.append("The phase tilt across the array was set from the known sources.")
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
