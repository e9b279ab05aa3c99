"""All that one pass of a broadband fit found."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import (
    Array,
    Fault,
)
from calibapp_arrays.fitting.broadband.levels import LevelFit
from calibapp_arrays.fitting.broadband.refinement import Refined, Tilted
from calibapp_arrays.fitting.broadband.start import Start
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.aperture import Aperture


@dataclass(frozen=True, eq=False)
class Fitted:
    """The `start` has all the `kept` sensors. `refined` and `levels` have only the `sound` ones, which is a mask."""

    rig: Rig
    kept: Array
    aperture: Aperture
    near: bool
    start: Start
    faults: dict[int, Fault]
    sound: Array
    tilted: Tilted
    levels: LevelFit
    notes: tuple[str, ...]

    @property
    def refined(self) -> Refined:
        return self.tilted.refined

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi * self.refined.scenes.frequencies / self.rig.speed
