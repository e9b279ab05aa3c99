"""Finds the data cube, and what its file says of the radar."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError, Recording, Settings, Variables, pick_variable
from calibapp_arrays.loading.named_arrays import FREQUENCY_NAMES, RATE_NAMES, scalar

_WANTED = "a complex cube of [frames x] chirps x virtual antennas x samples"
_FEWEST = 8  # chirps and samples
_STORED = {
    "frequency": FREQUENCY_NAMES,
    "transmitters": ("transmitters",),
    "slope": ("slope",),
    "sample_rate": RATE_NAMES,
}


@dataclass(frozen=True, eq=False)
class Cube:
    """`frames` is (frames, chirps, antennas, samples), as stored in `file` under `name`."""

    file: Variables
    name: str
    frames: Array
    names: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    positions: Array | None = None

    @property
    def path(self) -> Path:
        return self.file.path

    def stated(self, settings: Settings, option: str) -> float | None:
        """An option's value, or else the file's."""
        return settings[option] or scalar(self.file, _STORED[option])

    def required(self, settings: Settings, option: str, what: str) -> float:
        if not (value := self.stated(settings, option)):
            raise ChoiceNeeded(self.path, f"it does not state {what}", option)
        return value


def _is_cube(values: Array) -> bool:
    return values.ndim in (3, 4) and np.iscomplexobj(values)


def is_radar_cube(file: Variables, given: Settings) -> bool:
    """Whether the file, or what the user said of it, is plainly that of a MIMO radar."""
    cubes = [values for values in file.arrays.values() if _is_cube(values)]
    return bool(cubes and (given.get("transmitters") or "transmitters" in file.arrays or cubes[0].ndim == 4))


def may_be_radar_cube(file: Variables, given: Settings) -> bool:
    """Whether it is a bare cube of which nothing is known, so that the user is asked."""
    cube, *others = [*file.arrays.values()] or [np.zeros(0)]
    is_told = any(given.get(name) for name in ("frequency", "band", "pulse_axis"))
    return not (others or is_told) and _is_cube(cube) and cube.shape[-2] < min(cube.shape[-3], cube.shape[-1])


def read_cube(file: Recording, settings: Settings, antennas: int | None) -> Cube:
    """`antennas` is how many are expected. Chirps that still take turns among the transmitters are sorted by them."""
    if not isinstance(file, Variables):
        raise InputError(file.path, "model fmcw cannot use this kind of file", f"Give {_WANTED}.")
    name = pick_variable(file, settings["variable"], _is_cube, _WANTED)
    values = file.arrays[name]
    if not _is_cube(values) or min(values.shape[-3], values.shape[-1]) < _FEWEST:
        raise InputError(file.path, f"{name} has shape {values.shape}", f"Give {_WANTED}.")
    cube = Cube(file, name, values.reshape(-1, *values.shape[-3:]))
    (frames, chirps, channels, samples), turns = cube.frames.shape, int(cube.stated(settings, "transmitters") or 1)
    if antennas == turns * channels != channels and not chirps % turns:
        return Cube(file, name, values.reshape(frames, chirps // turns, turns * channels, samples))
    return cube
