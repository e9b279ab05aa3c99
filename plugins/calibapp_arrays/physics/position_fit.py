"""The sensors' positions, as the sound shows them."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import Array


@dataclass(frozen=True, eq=False)
class PositionFit:
    """`positions` and the sources' `places` (u, q) are in the user's coordinates, about the given centre.

    `delays` are advances in metres, and `covariance` is what the positions' uncertainty adds to theirs. `spread` is how
    far the given coordinates seem to be off, and `sigma` the uncertainty of the found ones.
    """

    positions: Array
    places: Array
    delays: Array
    covariance: Array
    spread: float
    sigma: float

    def of_sensors(self, sensors: Array) -> PositionFit:
        own = {name: getattr(self, name)[sensors] for name in ("positions", "delays")}
        return replace(self, covariance=self.covariance[np.ix_(sensors, sensors)], **own)
