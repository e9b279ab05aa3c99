"""Moves all the places that were found, together, onto the sources that the user listed."""

import numpy as np

from calibapp.plugin import Array, InputError
from calibapp_arrays.loading.anchors import Anchor
from calibapp_arrays.physics.aperture import Aperture

_SAME_SOURCE = 0.05  # in direction cosines, about 3 degrees


def _shift_to_anchors(
    anchors: tuple[Anchor, ...], aperture: Aperture, places: Array, takes: Array, times: Array
) -> tuple[Array, float]:
    """The shift (u, q) that takes the found `places` onto the anchors, and how far it leaves them apart."""
    offsets = []
    for anchor in anchors:
        heard = places[(takes == anchor.take) & (times >= anchor.start) & (times <= anchor.end)]
        if not len(heard):
            raise InputError(
                anchor.path,
                f"no source was heard in take {anchor.take + 1} at the time given",
                "Check take, start and end.",
            )
        offsets.append(anchor.place(aperture) - heard)

    def misses(shift: Array) -> list[Array]:
        return [np.linalg.norm(offset[:, :-1] - shift[:-1], axis=1) for offset in offsets]

    # Where several sources sound at once, take the pairing that suits most of them, then the smallest.
    guess = min(
        offsets[0],
        key=lambda shift: (
            sum(np.minimum(miss, 2 * _SAME_SOURCE).mean() for miss in misses(shift)) + 0.01 * np.linalg.norm(shift[:-1])
        ),
    )
    each = np.array(
        [
            np.median(offset[miss <= miss.min() + _SAME_SOURCE], axis=0)
            for offset, miss in zip(offsets, misses(guess), strict=True)
        ]
    )
    ranged = [anchor.is_position for anchor in anchors]
    shift = np.append(each[:, :-1].mean(axis=0), each[ranged, -1].mean() if any(ranged) else 0.0)
    return shift, float(np.linalg.norm(each[:, :-1] - shift[:-1], axis=1).max())


def pin_to_anchors(
    anchors: tuple[Anchor, ...], aperture: Aperture, places: Array, takes: Array, times: Array, near: bool
) -> tuple[Array, str, tuple[str, ...]]:
    """The shift of all places, what kind of anchor pinned it, and a note if the anchors disagree."""
    shift, miss = _shift_to_anchors(anchors, aperture, places, takes, times)
    shift[-1] *= near
    note = f"The known sources disagree with each other by about {np.degrees(miss):.0f} degrees; check them."
    pinned = "position" if any(anchor.is_position for anchor in anchors) else "direction"
    return shift, pinned, (note,) if miss > _SAME_SOURCE else ()
