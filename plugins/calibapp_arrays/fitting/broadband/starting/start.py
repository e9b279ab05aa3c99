"""Stage 3: places and rough gains, with the backend's help, and the sensors that fit nothing."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import TINY, Array, Fault, Monitor, Run, rms
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.shared.locate import improve, locate, project
from calibapp_arrays.fitting.broadband.starting import probes
from calibapp_arrays.fitting.broadband.starting.coarse import CoarseFit, coarse_fit, corrected, starting_point
from calibapp_arrays.fitting.broadband.starting.crowd import Crowd, find_crowd, separated
from calibapp_arrays.fitting.broadband.starting.faults import misfit_faults
from calibapp_arrays.fitting.broadband.starting.posing import Posed

FIRST_BINS = 8  # for the backend; they show each sensor's level and delay
_BINS = (24, 48)  # for an answer that is itself used, as far as the next line allows
_SECONDS = 6.0
_BLURRING = 0.5  # radians RMS at the top of the band: errors that may have hidden a source's true place
_MOST_FAULTY = 1 / 3  # of the sensors; with more, the fault is more likely the geometry's


@dataclass(frozen=True, eq=False)
class Start:
    """`own` is the backend's answer, from so many `frequencies`, and `coarse` the fit that the refinement starts from.

    The `scenes` are those to refine. If they held over one of `sources`, the backend's answer has taken out the rest.
    `faults` are the sensors that fit nothing, and the mask `sound` marks those to refine.
    """

    own: CoarseFit
    frequencies: int
    coarse: CoarseFit
    scenes: Scenes
    sources: float
    faults: dict[int, Fault]
    sound: Array


def start(posed: Posed, run: Run, monitor: Monitor) -> Start:
    """Place the sources, ask the backend, and fit one level and delay per sensor."""
    aperture, scenes, wavenumbers, near, lags = posed.aperture, posed.scenes, posed.wavenumbers, posed.near, posed.lags
    plain = starting_point(aperture, scenes, wavenumbers, near, monitor.part(0, 0.1, "Placing sources"))

    # A short lag is the backend's to find, if its own table is wanted. A long one would wrap.
    own = plain
    if not run.refine and wavenumbers[-1] * np.ptp(lags) < np.pi / 2:
        own = replace(plain, logs=plain.logs - 1j * np.outer(wavenumbers, lags - lags.mean()))
    crowd, count = find_crowd(aperture, scenes, wavenumbers, plain, near, monitor.part(0.1, 0.15)), FIRST_BINS
    own, crowd = _solved(posed, own, crowd, count, run, monitor.part(0.15, 0.3))
    if crowd.is_crowded or not run.refine:
        count = int(np.clip(_SECONDS / (run.seconds(probes.typical(scenes, 1)) + TINY), *_BINS))
        own, crowd = _solved(posed, own, crowd, count, run, monitor.part(0.3, 0.95))
    if crowd.is_crowded:
        scenes = separated(aperture, scenes, wavenumbers, own.corrections, crowd)
    better = own if crowd.is_crowded or own.explained > plain.explained else plain
    coarse = coarse_fit(aperture, scenes, wavenumbers, near, better, monitor.part(0.95, 1, "Refining"))
    sources = float(crowd.present.sum(axis=0).mean()) if crowd.is_crowded else 1.0
    faults = misfit_faults(aperture, scenes, wavenumbers, coarse)
    sound = np.ones(len(posed.kept), bool)
    if len(faults) / len(sound) <= _MOST_FAULTY:
        sound[list(faults)] = False
    return Start(own, min(count, len(wavenumbers)), coarse, scenes, sources, faults, sound)


def _solved(
    posed: Posed, start: CoarseFit, crowd: Crowd, count: int, run: Run, monitor: Monitor
) -> tuple[CoarseFit, Crowd]:
    """`start` with the backend's answer at `count` frequencies, and the sources where that puts them."""
    aperture, scenes, wavenumbers, near = posed.aperture, posed.scenes, posed.wavenumbers, posed.near
    bins = np.unique(np.linspace(0, len(wavenumbers) - 1, count).round().astype(int))
    share = monitor.part(0, 0.9, "Solving")
    logs = probes.backend_logs(aperture, scenes, wavenumbers, start.corrections, crowd, bins, run, share)
    fit = replace(start, logs=start.logs + logs)
    signatures, has_moved = corrected(scenes, fit.corrections), rms(logs[-1].imag) > _BLURRING
    if has_moved:
        places = locate(aperture, signatures, scenes.audible, wavenumbers, near, monitor.part(0.9, 0.95))
    else:
        places = improve(aperture, start.places, signatures, scenes.audible, wavenumbers, near)
    explained = scenes.overall(project(aperture.steering_over(places, wavenumbers), signatures)[1])
    fit = replace(fit, places=places, explained=explained)
    if has_moved or crowd.is_crowded:
        return fit, find_crowd(aperture, scenes, wavenumbers, fit, near, monitor.part(0.95, 1))
    return fit, replace(crowd, places=np.vstack([places[None], crowd.places[1:]]))
