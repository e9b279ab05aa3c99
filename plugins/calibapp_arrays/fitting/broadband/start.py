"""The start of a broadband fit: places and rough gains, with the backend's help, and whether there is a body."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import Array, Monitor, Run
from calibapp_arrays.fitting.broadband import probes
from calibapp_arrays.fitting.broadband.coarse import CoarseFit, coarse_fit, corrected, starting_point
from calibapp_arrays.fitting.broadband.locate import improve, project
from calibapp_arrays.fitting.broadband.scenes import Scenes, most_useful
from calibapp_arrays.fitting.tilt.clues import USUAL_NEARNESS
from calibapp_arrays.physics.aperture import Aperture

_POOR_START, _BETTER_START = 0.45, 1.2  # under this share another start is tried, and taken if this much better
_TRIAL_SCENES, _TRIAL_BINS = 48, 32
_LEAST_GAIN = 0.03  # in the log misfit. Free air loses by more than this. Tuned on `benchmarks ordinary`


@dataclass(frozen=True, eq=False)
class Start:
    """`backend` is what the backend added to `plain` at `bins`, and `coarse` the fit from the better of the two."""

    plain: CoarseFit
    bins: Array
    backend: Array
    is_better: bool
    coarse: CoarseFit


def find_start(
    aperture: Aperture, scenes: Scenes, wavenumbers: Array, near: bool, lags: Array, run: Run, monitor: Monitor
) -> Start:
    """Place the sources, ask the backend, and fit one level and delay per sensor. `lags` are in metres."""
    plain = starting_point(aperture, scenes, wavenumbers, near, monitor.part(0, 0.07, "Placing sources"))
    if plain.explained < _POOR_START:
        other = starting_point(aperture, scenes, wavenumbers, near, monitor.part(0.07, 0.1), from_arrivals=True)
        plain = other if other.explained > _BETTER_START * plain.explained else plain
    count = min(probes.bin_count(run.refine), len(wavenumbers))
    first, last = (0.2, 0.7) if run.refine else (0.0, 1.0)
    bins = np.unique((np.linspace(first, last, count) * (len(wavenumbers) - 1)).round().astype(int))
    # A short lag is the backend's to find. A long one would wrap, at one frequency.
    lags = lags * (not run.refine and wavenumbers[-1] * np.ptp(lags) < np.pi / 2)
    added = probes.backend_corrections(
        aperture, scenes, wavenumbers, plain, bins, lags, run, monitor.part(0.1, 0.95, "Solving")
    )
    better = probes.better_start(aperture, scenes, wavenumbers, plain, bins, added)
    coarse = coarse_fit(aperture, scenes, wavenumbers, near, better or plain, monitor.part(0.95, 1, "Refining"))
    return Start(plain, bins, added, better is not None, coarse)


def fits_better(rival: Aperture, aperture: Aperture, scenes: Scenes, wavenumbers: Array, monitor: Monitor) -> bool:
    """Whether the `rival` propagation plainly explains some of the scenes better."""
    bins = np.unique(np.linspace(0, len(wavenumbers) - 1, _TRIAL_BINS).round().astype(int))
    some, wavenumbers, costs = scenes.pick(most_useful(scenes, _TRIAL_SCENES)).at_bins(bins), wavenumbers[bins], []
    for index, tried in enumerate((aperture, rival)):
        share = monitor.share(index, 2)
        start = starting_point(tried, some, wavenumbers, False, share.part(0, 0.5))
        start = replace(start, places=start.places + np.append(np.zeros(tried.dimensions), USUAL_NEARNESS))
        fit = coarse_fit(tried, some, wavenumbers, False, start, share.part(0.5, 1))
        signatures = corrected(some, fit.corrections)
        places = improve(tried, fit.places, signatures, some.audible, wavenumbers, near=False)
        costs.append(some.mean(np.log(1.001 - project(tried.steering_over(places, wavenumbers), signatures)[1])))
    gains = costs[0] - costs[1]
    return bool(gains.mean() > max(_LEAST_GAIN, 2 * gains.std() / np.sqrt(len(gains))))
