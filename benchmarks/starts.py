"""What the backend adds to a refined table, and what the fits beside it add. Each is taken out in turn."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import calibapp
from benchmarks.common import in_parallel, scratch, table
from tests import crowds, ordinary_rooms, rooms
from tests.draws import bearings

SEEDS = range(25000, 25010)  # constants were tuned on seeds under 1000
FINDER_SEEDS = range(25000, 25100)
_LOST = 10.0  # degrees


def _antennas(folder: Path, seed: int, sensors: int, sources: int, radians: float) -> float:
    rng, line = np.random.default_rng(seed), crowds.lattice(sensors)
    values, gains = crowds.recorded(rng, crowds.passing(rng, line, sources), 25, radians)
    return float(crowds.left(crowds.calibrated(folder, values, line), gains, line)[1])


def _machines(folder: Path, seed: int, at_once: int) -> float:
    path, options, errors, positions = crowds.machines(folder, seed, at_once)
    return float(crowds.left_over_band(calibapp.calibrate(path, **options), errors, positions)[1])


def _reversed(folder: Path, seed: int) -> float:
    drawn = ordinary_rooms.draw(seed, "circle", healthy=False, rt60=0.3, stops=10)
    signs = np.where(np.arange(len(drawn.told)) == 1, -1, 1)
    path, geometry = rooms.save(folder, drawn.samples * signs, drawn.told)
    result = calibapp.calibrate(path, geometry=geometry, band=(500, 4000))
    logs = rooms.remaining(result.corrections, signs[:, None] * drawn.errors.gains(result.frequencies))
    return float(np.degrees(rooms.without_shapes(logs.imag, drawn.told).std()))


def _backend_alone() -> AbstractContextManager[Any]:
    """The backend's answer is the refinement's only start."""
    return mock.patch(
        "calibapp_arrays.fitting.narrowband.searching.search._starts", lambda *given: [("the backend", given[1])]
    )


def _no_delay_fit() -> AbstractContextManager[Any]:
    return mock.patch("calibapp_arrays.fitting.broadband.starting.start.coarse_fit", lambda *given: given[4])


SCENES: dict[str, tuple[Callable[..., float], tuple[float, ...], Callable[[], AbstractContextManager[Any]]]] = {
    "32 antennas, 10 sources, 1.3 radians": (_antennas, (32, 10, 1.3), _backend_alone),
    "8 antennas, 2 sources, any phases": (_antennas, (8, 2, 10), _backend_alone),
    "20 microphones, 3 sources, 60 µs": (_machines, (3,), _no_delay_fit),
    "20 microphones, 1 source, 60 µs": (_machines, (1,), _no_delay_fit),
    "A ring with one microphone reversed": (_reversed, (), _no_delay_fit),
}


def _errors(piece: tuple[str, int]) -> list[float]:
    (score, settings, without_fits), found = SCENES[piece[0]], []
    for change in (nullcontext, crowds.idle_backend, without_fits):
        with scratch() as folder, change():
            found.append(score(folder, piece[1], *settings))
    return found


def _direction_finder(seed: int) -> list[bool]:
    """Whether it is solved as it is, and with no other start."""
    found = []
    for change in (nullcontext, _backend_alone):
        with scratch() as folder, change():
            found.append(bearings.direction_finder(seed, folder).is_solved)
    return found


def main() -> None:
    found = np.reshape(in_parallel(_errors, product(SCENES, SEEDS)), (len(SCENES), len(SEEDS), -1))
    rows = [
        (name, *(f"{np.median(column):.1f}° ({np.sum(column > _LOST)})" for column in errors.T))
        for name, errors in zip(SCENES, found, strict=True)
    ]
    table(("Scene", "As it is", "A backend that returns 1", "No other start"), rows)
    whole, alone = np.sum(in_parallel(_direction_finder, FINDER_SEEDS), axis=0)
    print(f"Of {len(FINDER_SEEDS)} direction finders, {whole} are solved, and {alone} with no other start.\n")
