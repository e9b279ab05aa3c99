"""The sparse problems that a backend gets: a few scenes at one frequency, against the places found."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import TINY, Array, DenseOperator, Monitor, Problem, Run, rms, unit
from calibapp_arrays.fitting.broadband.coarse import CoarseFit, corrected
from calibapp_arrays.fitting.broadband.locate import project
from calibapp_arrays.fitting.broadband.scenes import Scenes, most_useful
from calibapp_arrays.physics.aperture import Aperture

_SBL_UP_TO = 48  # sensors; past this it is slow, and A-Cal is a good enough start


def scene_count(sensors: int, refine: bool) -> int:
    """A start for the refinement needs fewer scenes than a final answer."""
    return 12 if refine else 24 if sensors > _SBL_UP_TO else 32


def bin_count(refine: bool) -> int:
    return 3 if refine else 24


def problem(measurements: Array, steering: Array, repeats: int) -> Problem:
    """The problem for (scenes, sensors) signatures and (places, sensors) steering vectors."""
    preferred = ("sbl", "a-cal") if steering.shape[1] <= _SBL_UP_TO else ("a-cal",)
    columns = measurements.T.astype(complex)
    columns /= np.linalg.norm(columns, axis=0) + TINY
    atoms = steering.T.astype(complex) / np.linalg.norm(steering, axis=1)
    return Problem(columns, DenseOperator(atoms), steering=True, preferred=preferred, repeats=repeats)


def backend_corrections(
    aperture: Aperture,
    scenes: Scenes,
    wavenumbers: Array,
    start: CoarseFit,
    bins: Array,
    lags: Array,
    run: Run,
    monitor: Monitor,
) -> Array:
    """What the backend would add to `start`'s corrections at `bins`, as logs (bins, sensors).

    The `lags` (metres) that were taken out of the scenes are put back, for the backend to find on its own.
    """
    chosen = most_useful(scenes, scene_count(len(aperture.points), run.refine))
    signatures = corrected(scenes.pick(chosen), start.corrections)[bins]
    steering = aperture.steering_over(start.places[chosen], wavenumbers[bins])
    signatures = np.where(scenes.missing[chosen], project(steering, signatures)[0], signatures)
    withheld = 1j * np.outer(wavenumbers[bins], lags - lags.mean())
    signatures = signatures * np.exp(-withheld)[:, None]
    found = np.array(
        [
            1 / run.solve(problem(signatures[index], steering[index], len(bins)), monitor.share(index, len(bins))).gains
            for index in range(len(bins))
        ]
    )
    logs = np.log(found / unit(unit(found).sum(axis=1, keepdims=True)))
    return logs - logs.mean(axis=1, keepdims=True) - withheld


def better_start(
    aperture: Aperture, scenes: Scenes, wavenumbers: Array, start: CoarseFit, bins: Array, logs: Array
) -> CoarseFit | None:
    """`start` plus the backend's `logs`, as a level and a delay per sensor, if that fits the scenes better."""
    paths = wavenumbers[bins] @ logs.imag / (wavenumbers[bins] @ wavenumbers[bins])
    candidate = replace(start, logs=start.logs + logs.real.mean(axis=0) + 1j * np.outer(wavenumbers, paths))
    steering = aperture.steering_over(start.places, wavenumbers)
    explained = scenes.overall(project(steering, corrected(scenes, candidate.corrections))[1])
    return replace(candidate, explained=explained) if explained > start.explained and rms(logs.real) < 1 else None
