"""All that listening to the recordings leaves for the later stages."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array
from calibapp_arrays.fitting.broadband.listening.outer_scenes import OuterScenes
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.listening.survey import Survey
from calibapp_arrays.fitting.wiring.inspection import Inspection
from calibapp_arrays.loading.rig import Rig

_OFTEN_SILENT = 0.1  # of the scenes


@dataclass(frozen=True, eq=False)
class Heard:
    """For all sensors and all takes, so that each pass can choose from it. `files` name the takes.

    The `survey` is of the fitted band, and `outer` the same scenes below and above it, if the whole band is wanted.
    """

    rig: Rig
    survey: Survey
    files: tuple[str, ...]
    wiring: Inspection
    outer: OuterScenes | None = None

    @property
    def scenes(self) -> Scenes:
        return self.survey.scenes

    @property
    def wavenumbers(self) -> Array:
        """(frequencies,), in radians per metre."""
        return 2 * np.pi * self.scenes.frequencies / self.rig.speed

    @property
    def lags(self) -> Array:
        """(sensors,), in seconds: the whole samples that were taken out before the scenes were made."""
        return self.wiring.lags.samples / (self.rig.sample_rate or 1)

    @property
    def is_intermittent(self) -> Array:
        """(sensors,): whether each is silent in a whole take, or in more scenes than a click would spoil."""
        return np.any([self.scenes.silent.mean(axis=0) > _OFTEN_SILENT, *self.survey.silent_in_take], axis=0)
