"""Finds positions that are missing or far off, before the gains are fitted.

A flat array's size shows only in the curvature of the wavefronts, which reflections disturb least at high
frequencies. So this uses a wider band than the table will have.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibapp.plugin import Monitor, Waveforms, power
from calibapp_arrays.fitting.broadband.listening.own_noise import own_noise
from calibapp_arrays.fitting.broadband.listening.survey import survey
from calibapp_arrays.fitting.broadband.listening.tones import Tones
from calibapp_arrays.fitting.broadband.refining.refinement import refined_fit
from calibapp_arrays.fitting.broadband.starting.coarse import coarse_fit, starting_point
from calibapp_arrays.fitting.broadband.starting.faults import plain_faults
from calibapp_arrays.fitting.wiring.clocks import steady_blocks
from calibapp_arrays.fitting.wiring.inspection import Inspection
from calibapp_arrays.fitting.wiring.order import has_moved
from calibapp_arrays.fitting.wiring.timing import CLEAR, Timing
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.medium import diameter

_HIGHEST = 7500.0  # Hz; above this most microphones are no longer omnidirectional
_FAR_OFF = 1.5  # tolerances, RMS
_FEWEST_BLOCKS = 12


def is_far_off(timing: Timing, aperture: Aperture, speed: float, rate: float) -> bool:
    """Whether the delays change with the direction as if most positions were beyond their tolerance."""
    used = np.flatnonzero(np.quantile(timing.heights, 0.75, axis=0) > CLEAR)
    if not (aperture.is_free and aperture.tolerance and len(used) >= aperture.dimensions + 5):
        return False
    if len((timing := timing.of_channels(used)).times) < _FEWEST_BLOCKS:
        return False
    paths = speed * timing.delays[steady_blocks(timing, 2 * aperture.radius / speed, rate)]
    if len(paths) < _FEWEST_BLOCKS or not has_moved(paths, aperture.points):
        return False
    paths, shapes = (
        paths - paths.mean(axis=0),
        np.column_stack([aperture.points, aperture.squares, 1 + 0 * aperture.squares])[used],
    )
    terms = np.linalg.lstsq(shapes, paths.T)[0]
    # Only along the axes on which the source did move.
    moves, sizes, _ = np.linalg.svd(terms[: aperture.dimensions].T, full_matrices=False)
    seen = sizes > sizes[0] / 3
    rest = paths - (shapes @ terms).T
    along = moves[:, seen].T @ rest
    squares = (power(along) - power(rest - moves[:, seen] @ along).mean()) / sizes[seen, None] ** 2
    return bool(np.median(squares.mean(axis=0)) > (_FAR_OFF * aperture.tolerance) ** 2 / 2)


def surveyed(
    rig: Rig,
    takes: Sequence[Waveforms],
    wiring: Inspection,
    band: tuple[float, float],
    tones: Tones | None,
    monitor: Monitor,
) -> Rig:
    """`rig`, with the positions that the sound shows."""
    top = max(band[1], min(2 * band[1], _HIGHEST, 0.45 * (takes[0].sample_rate or 0)))
    found = survey(takes, (max(band[0], top / 6), top), diameter(rig.geometry) / rig.speed, tones, monitor.part(0, 0.3))
    assert found.background is not None
    wavenumbers = 2 * np.pi * found.scenes.frequencies / rig.speed
    whole = rig.aperture(np.arange(len(rig.sensors)), wavenumbers[-1])
    scenes = replace(found.scenes, noise=own_noise(found.background, whole, wavenumbers, wiring))
    kept = np.setdiff1d(np.arange(len(rig.sensors)), [*wiring.faults, *plain_faults(scenes)]).astype(int)
    scenes = scenes.of_sensors(kept)
    aperture = rig.aperture(kept, wavenumbers[-1])
    near = rig.field != "far" and aperture.can_range
    start = starting_point(aperture, scenes, wavenumbers, near, monitor.part(0.3, 0.5))
    coarse = coarse_fit(aperture, scenes, wavenumbers, near, start, monitor.part(0.5, 0.6))
    fit = refined_fit(rig, kept, aperture, scenes, wavenumbers, coarse, near, (), monitor.part(0.6, 1)).positions
    if not fit.spread:
        return rig
    positions, covariance = rig.positions.copy(), np.zeros((len(rig.sensors),) * 2)
    positions[kept], covariance[np.ix_(kept, kept)] = fit.positions, fit.covariance
    return replace(
        rig, placed=replace(fit, positions=positions, delays=np.zeros(len(positions)), covariance=covariance)
    )
