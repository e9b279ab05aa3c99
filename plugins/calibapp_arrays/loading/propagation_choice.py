"""The propagation that the options, or a preset's geometry, ask for."""

import numpy as np

from calibapp.plugin import Array, Geometry, InputError, Recording, Settings
from calibapp_arrays.loading.manifold_file import read_manifold
from calibapp_arrays.physics.propagation.base import Propagation
from calibapp_arrays.physics.propagation.directivity import FirstOrder
from calibapp_arrays.physics.propagation.free import FREE_FIELD
from calibapp_arrays.physics.propagation.sphere import RigidSphere

_FEWEST_ON_A_SPHERE = 4  # any three points lie on a circle
_LARGEST_SPHERE = 3.0  # wavelengths of radius, half a metre across at 4 kHz; a larger ring is an open frame
_CENTRAL = 0.05  # of the radius: a capsule this near the centre faces nowhere


def choose_propagation(
    settings: Settings,
    geometry: Geometry,
    manifold: Recording | None,
    chosen: Array,
    band: tuple[float, float],
    speed: float,
    tolerance: float,
) -> tuple[Propagation, Propagation | None]:
    """The propagation, and a rival to try beside it where the user named none."""
    named = {name: settings[name] for name in ("body", "directivity") if settings[name]}
    wanted = named if named or manifold else geometry.options
    body, pattern = wanted.get("body"), wanted.get("directivity", "omni")
    if (body == "sphere") + (pattern != "omni") + (manifold is not None) > 1:
        cause = "a body, a directivity and a manifold cannot be combined"
        raise InputError("option body", cause, "Give one of them; a manifold can describe any array.")
    sphere = RigidSphere.through(geometry.positions, tolerance)
    if manifold is not None:
        return read_manifold(manifold, geometry.positions, chosen, band, speed), None
    if pattern != "omni":
        return FirstOrder(pattern, _capsule_axes(geometry)), None
    if body != "sphere":
        is_likely = sphere and len(chosen) >= _FEWEST_ON_A_SPHERE and sphere.radius * band[1] / speed < _LARGEST_SPHERE
        return FREE_FIELD, sphere if is_likely and not body else None
    if sphere is None:
        cure = "Correct the positions, or describe the body with the option manifold."
        raise InputError(geometry.path, "its sensors do not lie on one sphere or circle", cure)
    return sphere, None


def _capsule_axes(geometry: Geometry) -> Array:
    axes = (
        geometry.positions - geometry.positions.mean(axis=0) if geometry.orientations is None else geometry.orientations
    )
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    if lengths.min() <= _CENTRAL * lengths.max():
        cure = "Add columns nx, ny and nz to the geometry, or azimuth and elevation."
        raise InputError(geometry.path, f"it is not known which way sensor {lengths.argmin() + 1} faces", cure)
    return axes / lengths
