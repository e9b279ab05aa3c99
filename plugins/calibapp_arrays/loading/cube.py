"""Finds the data cube, and what its file says of the radar."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError, Recording, Settings, Variables, pick_variable
from calibapp_arrays.loading.named_arrays import FREQUENCY_NAMES, RATE_NAMES, named, scalar
from calibapp_arrays.loading.readers.dca1000 import Capture
from calibapp_arrays.loading.readers.dca1000_frames import Frames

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
    frames: Array | Frames
    names: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    positions: Array | None = None

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def orders(self) -> dict[str, list[int]]:
        """The physical transmitters and receivers in the order recorded, if the file says."""
        found = {key: named(self.file, (key,)) for key in ("tx_order", "rx_order")}
        return {key: order.astype(int).ravel().tolist() for key, order in found.items() if order is not None}

    def stated(self, settings: Settings, option: str) -> float | None:
        """An option's value, or else the file's."""
        return settings[option] or scalar(self.file, _STORED[option])

    def required(self, settings: Settings, option: str, what: str) -> float:
        if not (value := self.stated(settings, option)):
            raise ChoiceNeeded(self.path, f"it does not state {what}", option)
        return value


def same_antennas(cube: Cube, orders: Mapping[str, Any]) -> tuple[Array, int] | None:
    """Each of the cube's virtual antennas' place among those recorded in other `orders`, and how many those are.

    None unless both say which transmitter and receiver each is.
    """
    own, other = (list(product(one.get("tx_order", ()), one.get("rx_order", ()))) for one in (cube.orders, orders))
    if len(own) != cube.frames.shape[2] or not other:
        return None
    for transmitter, receiver in (pair for pair in own if pair not in other):
        cause = f"it uses transmitter {transmitter} with receiver {receiver}, which the calibration's capture does not"
        raise InputError(cube.path, cause, "Calibrate with a .cfg that has the same antennas on.")
    return np.array([other.index(pair) for pair in own]), len(other)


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
    if isinstance(file, Capture):
        return Cube(file, name, file.frames)
    cube = Cube(file, name, values.reshape(-1, *values.shape[-3:]))
    (frames, chirps, channels, samples), turns = cube.frames.shape, int(cube.stated(settings, "transmitters") or 1)
    if antennas == turns * channels != channels and not chirps % turns:
        return Cube(file, name, values.reshape(frames, chirps // turns, turns * channels, samples))
    return cube
