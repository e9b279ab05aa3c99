"""The ways in which listed directions and a geometry can be at odds: reversed or swapped axes, or swapped I and Q."""

from itertools import permutations, product

import numpy as np

from calibapp.plugin import Array
from calibapp_arrays.physics.aperture import Aperture


def mirrors() -> list[Array]:
    """Every way to reverse or swap the axes, the simplest first."""
    matrices = [
        np.eye(3)[list(order)] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)
    ]
    return sorted(matrices, key=lambda matrix: np.abs(matrix - np.eye(3)).sum())[1:]


def mirror_in_words(matrix: Array, aperture: Aperture, has_iq: bool) -> tuple[str, str]:
    """What a mirror means, and what to do."""
    if has_iq and np.allclose(matrix @ aperture.axes.T, -aperture.axes.T, atol=0.01):
        fault = "The known sources fit only the mirror image: I and Q seem to be swapped, so the data is the conjugate."
        return fault, "Swap I and Q, or check the channel order and the sign of the azimuths."
    changes = [
        f"{'xyz'[new]} is {'-' if column.sum() < 0 else ''}{'xyz'[int(np.abs(column).argmax())]}"
        for new, column in enumerate(matrix.T)
        if column[new] != 1
    ]
    kind = "a mirror image" if np.array_equal(np.abs(matrix), np.eye(3)) else "swapped axes, a mirror image or a turn"
    fault = f"The known sources fit only with {kind}, in which {' and '.join(changes)}."
    advice = "Check that the geometry is not drawn from behind, and that the sources are listed in its axes"
    return fault, f"{advice}. Azimuth runs from x towards y, which is anticlockwise from above."
