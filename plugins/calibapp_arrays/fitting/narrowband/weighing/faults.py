"""Finds the sensors that no steady gain brings into line with the others.

Further sources can explain most of one sensor's fault, and so hide it. The sensor that fits worst is therefore left
out, the sources are sought again, and each sensor is set beside what the others predict for it.
"""

import numpy as np

from calibapp.plugin import ROUNDING, TINIEST, Array, Fault, Monitor, power
from calibapp_arrays.fitting.agreements import Predictions
from calibapp_arrays.fitting.groups import balanced_weights
from calibapp_arrays.fitting.narrowband.searching.joint_fit import JointFit, joint_fit
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder

_FEWEST_SCENES = 8  # with fewer, a sensor's misfit is mostly chance
_FEWEST_SENSORS = 6  # with fewer, the others cannot outvote one
_ROUNDS = 8
_SUSPECT = 1.5  # times the usual misfit; under this a second fit is not worth its time
_SLIGHT = 0.02  # of a sensor's power, which a jump of 2.5 dB half-way leaves
_POOR = 0.12  # of its power, or 20 degrees RMS. A misplaced sensor that is closer still gains from its correction
_UNRELATED = 0.6  # of its power; noise leaves more, even if the sources were fitted to it
_FOLLOWING = 0.3  # a correlation, which is two sigmas for 40 scenes of noise
_OUTLYING = 6  # times the usual misfit. Tuned on `benchmarks trust`


def misfit_faults(
    finder: SourceFinder, fit: JointFit, scenes: Array, groups: Array, monitor: Monitor
) -> dict[int, Fault]:
    """`scenes` are (scenes, sensors, columns), and `groups` their layouts."""
    if len(scenes) < _FEWEST_SCENES or scenes.shape[1] < _FEWEST_SENSORS:
        return {}
    data, weights = fit.corrections[:, None] * scenes, balanced_weights(groups)
    misfits = _predictions(finder, fit, data, weights, np.ones(scenes.shape[1], bool)).misfits
    if misfits.max() < _SUSPECT * np.median(misfits):
        return {}
    predictions = _without(int(misfits.argmax()), finder, data, weights, monitor.part(0, 0.5))
    if (worst := int(predictions.misfits.argmax())) != misfits.argmax() and _blamed(predictions, data):
        predictions = _without(worst, finder, data, weights, monitor.part(0.5, 1))
    return _blamed(predictions, data)


def _blamed(predictions: Predictions, data: Array) -> dict[int, Fault]:
    misfits = predictions.misfits
    faults: dict[int, Fault] = {}
    is_outlying = misfits > max(_OUTLYING * np.median(misfits), _SLIGHT)
    for sensor in np.flatnonzero(is_outlying & predictions.are_worst).tolist():
        if predictions.has_two_gains(sensor):
            faults[sensor] = "unstable"
        elif misfits[sensor] > _UNRELATED and not _follows_strength(data, sensor):
            faults[sensor] = "noise-only"
        elif misfits[sensor] > _POOR:
            faults[sensor] = "misplaced"
    return faults


def _without(suspect: int, finder: SourceFinder, data: Array, weights: Array, monitor: Monitor) -> Predictions:
    """From sources that are sought afresh, without the `suspect`."""
    is_used = np.arange(data.shape[1]) != suspect
    others = SourceFinder(finder.aperture.of_sensors(is_used), finder.wavenumber, finder.near, finder.most)
    fit = joint_fit(others, data[:, is_used], weights, np.ones(is_used.sum(), complex), monitor, rounds=_ROUNDS)
    return _predictions(finder, fit, np.insert(fit.corrections, suspect, 1)[:, None] * data, fit.leverages, is_used)


def _predictions(finder: SourceFinder, fit: JointFit, data: Array, weights: Array, is_used: Array) -> Predictions:
    """Each sensor's, from the `fit`'s places and the other sensors that are used."""
    waves = finder.aperture.steering(fit.sources.places, finder.wavenumber) * fit.sources.active[..., None]
    hat = waves.swapaxes(1, 2) @ np.linalg.pinv((waves * is_used).swapaxes(1, 2), ROUNDING)
    from_others = np.maximum(1 - np.diagonal(hat, axis1=1, axis2=2).real, ROUNDING)
    predicted = data - (data - hat @ data) / from_others[..., None]
    precision = np.where(is_used, from_others, 1 / (1 + power(hat).sum(axis=2)))
    scale = precision * (weights / (power(data).sum(axis=(1, 2)) + TINIEST))[:, None]
    sums = (predicted.conj() * data, power(predicted), power(data))
    return Predictions(*((scale * values.sum(axis=2))[None] for values in sums))


def _follows_strength(data: Array, sensor: int) -> bool:
    """A sensor in the wrong place is still strong in the scenes in which the others are. Noise is not."""
    sizes = np.linalg.norm(data, axis=2)
    covariance = np.cov(np.delete(sizes, sensor, axis=1).mean(axis=1), sizes[:, sensor])
    return bool(covariance[0, 1] > _FOLLOWING * np.sqrt(covariance[0, 0] * covariance[1, 1]))
