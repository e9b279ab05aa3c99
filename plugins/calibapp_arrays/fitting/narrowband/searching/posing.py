"""The sparse problem that a backend gets: some of the scenes, against a grid of directions."""

import numpy as np

from calibapp.plugin import Array, Problem, power, unit
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.steering_grid import SteeringGrid

_MOST_COLUMNS = 48  # more cost time, and the refinement uses them all
_USUAL_ATOMS = 300  # a smaller grid is made up to twice as fine
_MOST_ATOMS = 800  # a larger one is cut down to the likeliest
_MOST_SEARCHED = 3e4  # atoms; a larger grid is made coarser first


def sparse_problem(aperture: Aperture, wavenumber: float, scenes: Array, near: bool) -> Problem:
    """`scenes` are (scenes, sensors, columns), padded with zeros. Atoms may follow `near` sources there."""
    is_column = np.count_nonzero(scenes, axis=1) > 0
    count = max(int(_MOST_COLUMNS * len(scenes) / max(is_column.sum(), 1)), 1)
    chosen = np.unique(np.linspace(0, len(scenes) - 1, count).round().astype(int))
    columns, owners = scenes[chosen].swapaxes(1, 2)[is_column[chosen]], np.nonzero(is_column[chosen])[0]

    size = aperture.grid_size(wavenumber, near=False)
    fineness = float(np.clip((_USUAL_ATOMS / size) ** 0.5, min(1, (_MOST_SEARCHED / size) ** 0.5), 2))
    places = aperture.grid(wavenumber, False, fineness=fineness)
    if len(places) > _MOST_ATOMS:
        matches = power(aperture.steering(places, wavenumber).conj() @ unit(columns).T)
        places = places[np.sort(np.argsort(-(matches / matches.max(axis=0)).max(axis=1))[:_MOST_ATOMS])]
    return Problem(columns.T, SteeringGrid(aperture, wavenumber, places, near), steering=True, scenes=owners)
