"""The backend's own answer: it solves one frequency at a time, against the places that all frequencies show."""

import numpy as np

from calibapp.plugin import TINY, Array, DenseOperator, Monitor, Problem, Run, centred_logs, power, unit
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes, most_useful
from calibapp_arrays.fitting.broadband.shared.locate import project
from calibapp_arrays.fitting.broadband.shared.smoothing import response_shapes
from calibapp_arrays.fitting.broadband.starting.coarse import corrected
from calibapp_arrays.fitting.broadband.starting.crowd import Crowd
from calibapp_arrays.fitting.groups import cluster
from calibapp_arrays.physics.aperture import Aperture

_SCENES = (48, 24, 12, 6)  # tried in turn; more than the first mostly repeat the same places
_FEW_SCENES = 12  # only a backend that declines these gets fewer
_LONGEST_SOLVE = 0.5  # seconds
_SAME_ATOM = 0.97  # the likeness of two places' steering vectors, at the top of the band
_MOST_SHAPES = 8  # enough for a roll-off and a resonance
_BINS_PER_SHAPE = 3  # so that there are some to disagree
_CHARGE = 3.0  # for each further shape, in units of what it explains by chance; echoes ripple alike over many bins


def problem(measurements: Array, steering: Array, repeats: int) -> Problem:
    """The problem for (scenes, sensors) signatures and (places, sensors) steering vectors."""
    columns = measurements.T.astype(complex)
    columns /= np.linalg.norm(columns, axis=0) + TINY
    atoms = steering.T.astype(complex) / np.linalg.norm(steering, axis=1)
    return Problem(columns, DenseOperator(atoms), steering=True, preferred=("a-cal",), repeats=repeats)


def typical(scenes: Scenes, repeats: int) -> Problem:
    """A small one, for estimates of the time."""
    some = scenes.signatures[-1, :_FEW_SCENES] + TINY**0.5
    return problem(some, some, repeats)


def backend_logs(
    aperture: Aperture,
    scenes: Scenes,
    wavenumbers: Array,
    start: Array,
    crowd: Crowd,
    bins: Array,
    run: Run,
    monitor: Monitor,
) -> Array:
    """What the backend would add to the `start` corrections, as logs (frequencies, sensors).

    It solves at `bins` in rising order, each after the delays that those below it show, so that no phase wraps.
    """
    chosen, places = _affordable(aperture, scenes, wavenumbers, crowd, run)
    signatures = corrected(scenes.pick(chosen), start)[bins]
    first = aperture.steering_over(crowd.places[0, chosen], wavenumbers[bins])
    signatures = np.where(scenes.missing[chosen], project(first, signatures)[0], signatures)
    steering, solved = aperture.steering_over(places, wavenumbers[bins]), wavenumbers[bins]
    logs, paths = np.zeros((len(bins), signatures.shape[2]), complex), np.zeros(signatures.shape[2])
    weights = scenes.audible[bins].mean(axis=1)
    for index, wavenumber in enumerate(solved):
        expected = 1j * wavenumber * paths
        posed = problem(signatures[index] * np.exp(expected), steering[index], len(bins))
        found = 1 / run.solve(posed, monitor.share(index, len(bins))).gains
        logs[index] = expected + centred_logs(found)
        slopes = (weights * solved)[: index + 1]
        paths = slopes @ logs[: index + 1].imag / (slopes @ solved[: index + 1])
    level = _smoothed(logs.real, weights, bins, response_shapes(wavenumbers, is_phase=False))
    return level + 1j * _smoothed(logs.imag, weights, bins, response_shapes(wavenumbers, is_phase=True))


def _affordable(aperture: Aperture, scenes: Scenes, wavenumbers: Array, crowd: Crowd, run: Run) -> tuple[Array, Array]:
    """As many scenes as the backend takes in good time, and their sources' places."""
    for count in _SCENES:
        chosen = most_useful(scenes, count)
        places = _distinct(aperture, crowd.places[:, chosen][crowd.present[:, chosen]], wavenumbers[-1:])
        steering = aperture.steering_over(places, wavenumbers[-1:])[0]
        seconds = run.seconds(problem(scenes.signatures[-1, chosen], steering, 1))
        if seconds < (_LONGEST_SOLVE if count > _FEW_SCENES else np.inf):
            break
    return chosen, places


def _distinct(aperture: Aperture, places: Array, wavenumber: Array) -> Array:
    """The mean of each set of places that look alike."""
    waves = unit(aperture.steering_over(places, wavenumber)[0])
    groups = cluster(np.abs(waves.conj() @ waves.T) > _SAME_ATOM * waves.shape[1], np.arange(len(places)))
    members = groups == np.arange(groups.max() + 1)[:, None]
    return members @ places / members.sum(axis=1, keepdims=True)


def _smoothed(values: Array, weights: Array, bins: Array, shapes: Array) -> Array:
    """`values` (bins, sensors) at all frequencies, in as many of the `shapes` as the bins agree on."""

    def fitted(count: int, weights: Array) -> Array:
        roots = np.sqrt(weights)[:, None]
        return shapes[:, :count] @ np.linalg.lstsq(roots * shapes[bins, :count], roots * values)[0]

    def misfits(fit: Array) -> Array:
        return power(fit[bins] - values).mean(axis=1) + TINY

    # A bin at which the backend went astray must not bend the others.
    astray = misfits(fitted(1, weights))
    weights = weights / np.maximum(astray, np.median(astray))
    counts = range(1, int(np.clip(len(bins) // _BINS_PER_SHAPE, 1, _MOST_SHAPES)) + 1)
    fits = [fitted(count, weights) for count in counts]
    costs = [np.log(weights @ misfits(fit)) + _CHARGE * count / len(bins) for count, fit in enumerate(fits)]
    return fits[int(np.argmin(costs))]
