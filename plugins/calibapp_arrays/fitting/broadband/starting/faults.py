"""Finds sensors that are dead, noisy, clipped, unstable or in the wrong place."""

import numpy as np

from calibapp.plugin import TINY, Array, Fault, power
from calibapp_arrays.fitting.agreements import Predictions
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.shared.locate import project
from calibapp_arrays.fitting.broadband.starting.coarse import CoarseFit, corrected
from calibapp_arrays.physics.aperture import Aperture

CHRONIC = 0.5  # of the scenes: a sensor that is unusable so often is faulty
ALWAYS_SILENT = 0.75  # of the scenes
_FEWEST_SCENES = 4
_FEWEST_SENSORS = 5  # with fewer, the others cannot outvote a sensor
_JUMP = 0.35  # nepers, 3 dB. A smaller one is left to the comparison between stretches of time
_LEAST_BALANCE = 0.1  # the product of the two sides' shares; a step nearer to an end may be one bad scene
_BANDS = 6  # each has a gain of its own. It is in the upper ones that a wrong position shows

# Tuned on `benchmarks trust`.
_NOISY = 0.45  # of the usual coherence
_NOISY_FEW = 0.6  # this over the number of sensors is added
_NOTHING_FITS = 0.7  # a usual misfit for which no one sensor is to blame
_OUTLYING = 2.5  # times the usual ratio of a sensor's unpredicted power to its predicted power
_MARKED = 0.1  # of its power, by which its misfit must also pass the usual one
_OVER_USUAL_JUMP = 3


def plain_faults(scenes: Scenes) -> dict[int, Fault]:
    """What shows before any fit."""
    usable = ~scenes.silent
    coherence = np.sum(scenes.coherence * usable, axis=0) / np.maximum(usable.sum(axis=0), 1)
    # With few sensors, even noise has a say in the dominant pattern.
    noisy = coherence < (_NOISY + _NOISY_FEW / len(coherence)) * np.median(coherence[coherence > 0])
    checks: tuple[tuple[Fault, Array], ...] = (
        ("clipped", scenes.clipped.mean(axis=0) > CHRONIC),
        ("noise-only", noisy),
        ("dead", scenes.silent.mean(axis=0) > ALWAYS_SILENT),
    )
    return {int(index): fault for fault, found in checks for index in np.flatnonzero(found)}


def misfit_faults(aperture: Aperture, scenes: Scenes, wavenumbers: Array, fit: CoarseFit) -> dict[int, Fault]:
    """Sensors that one steady gain cannot bring into line with the others."""
    if len(scenes) < _FEWEST_SCENES or len(aperture.points) < _FEWEST_SENSORS:
        return {}
    signatures = corrected(scenes, fit.corrections)
    fitted, explained = project(aperture.steering_over(fit.places, wavenumbers), signatures)
    weights = (explained**2 / (power(signatures).sum(axis=2) + TINY))[..., None] * ~scenes.missing
    edges = np.unique(np.linspace(0, len(wavenumbers), _BANDS, endpoint=False).astype(int))
    sums = (fitted.conj() * signatures, power(fitted), power(signatures))
    predictions = Predictions(*(np.add.reduceat(weights * values, edges) for values in sums))
    misfits = predictions.misfits
    usual = np.median(misfits)
    if usual > _NOTHING_FITS:
        return {}
    is_outlying = misfits * (1 - usual) > _OUTLYING * usual * (1 - misfits)
    if blamed := np.flatnonzero(is_outlying & (misfits > usual + _MARKED) & predictions.are_worst).tolist():
        return {sensor: "unstable" if predictions.has_two_gains(sensor) else "misplaced" for sensor in blamed}
    jumps = _level_jumps(predictions)
    return dict.fromkeys(np.flatnonzero(jumps > max(_JUMP, _OVER_USUAL_JUMP * np.median(jumps))).tolist(), "unstable")


def _level_jumps(predictions: Predictions) -> Array:
    """How far each sensor's level steps (nepers), at the moment at which a step explains most."""
    weights = predictions.expected.sum(axis=0) + TINY
    levels = np.log((predictions.seen.sum(axis=0) + TINY) / weights) / 2
    weights = weights / weights.sum(axis=0)
    early = np.cumsum(weights * (levels - np.sum(weights * levels, axis=0)), axis=0)[:-1]
    shares = np.cumsum(weights, axis=0)[:-1]
    balance = np.maximum(shares * (1 - shares), _LEAST_BALANCE)
    return np.abs(early / balance)[np.argmax(early**2 / balance, axis=0), np.arange(early.shape[1])]
