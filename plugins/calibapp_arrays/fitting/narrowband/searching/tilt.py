"""Chooses, among gains that differ by a phase tilt, the smallest correction."""

import numpy as np

from calibapp.plugin import Array, unit
from calibapp_arrays.physics.ambiguity import path_of_shift, unknowable
from calibapp_arrays.physics.aperture import Aperture

_COHERENT = (0.6, 0.85)  # the phases' mean resultant, with many sensors and with few, for a tilt to stand out
_HORIZON = 1.05  # a direction's length, with room for its error
_PREFERENCE = 0.02  # added to a visible tilt's coherence, to settle a tie
_DEMAND = 2  # or to outweigh any other


def smallest_shift(aperture: Aperture, wavenumber: float, corrections: Array, places: Array, near: bool) -> Array:
    """The shift (u, q) of all `places` that leaves the least phase in `corrections`.

    If the phases are all over the circle, no tilt is much smaller than another, and the search keeps
    to those that leave the sources in directions that exist.
    """
    dimensions = aperture.dimensions
    shifts, coherence = unknowable(aperture, False, wavenumber=wavenumber).tilts(unit(corrections))
    shifts = np.pad(shifts, ((0, 0), (0, dimensions - shifts.shape[1])))
    step = np.abs(shifts[1] - shifts[0]).max()
    directions = places[:: max(1, len(places) // 100), :-1]
    reach = np.quantile(np.linalg.norm(shifts[:, None] + directions, axis=2), 0.95, axis=1)
    visible = reach <= max(_HORIZON, reach.min() + step)
    # With few sensors, some tilt among so many lines up random phases by chance.
    is_coherent = coherence.max() > np.clip(np.sqrt((np.log(len(shifts) / 4) + 2) / len(corrections)), *_COHERENT)
    # Grating lobes of a regular array tie; the one that keeps the sources visible wins.
    scores = coherence + (_PREFERENCE if is_coherent else _DEMAND) * visible - 1e-3 * np.linalg.norm(shifts, axis=1)
    shift = np.append(shifts[scores.argmax()], 0.0)
    if not is_coherent:
        return shift
    shapes = np.stack([path_of_shift(aperture, row) for row in np.eye(dimensions + 1)[: dimensions + near]], axis=1)
    for _ in range(3):
        turned = corrections * np.exp(1j * wavenumber * path_of_shift(aperture, shift))
        angles = np.angle(turned / unit(unit(turned).sum(keepdims=True)))
        shift[: dimensions + near] -= np.linalg.lstsq(shapes, angles - angles.mean(), rcond=1e-6)[0] / wavenumber
    return shift
