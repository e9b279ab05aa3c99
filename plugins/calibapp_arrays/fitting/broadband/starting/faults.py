"""Finds sensors that are dead, noisy, clipped, unstable or in the wrong place.

A sensor's agreement is its coherence with what the others predict for it, from 0 to 1. The thresholds are tuned on the
faults that the tests simulate.
"""

import numpy as np

from calibapp.plugin import TINY, Array, Fault, power
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.shared.locate import project
from calibapp_arrays.fitting.broadband.starting.coarse import CoarseFit, corrected
from calibapp_arrays.physics.aperture import Aperture

CHRONIC = 0.5  # of the scenes: a sensor that is unusable so often is faulty
ALWAYS_SILENT = 0.75  # of the scenes
_NOISY = 0.45  # of the usual coherence
_NOISY_FEW = 0.6  # this over the number of sensors is added
_FEWEST_SCENES = 4
_FEWEST_SENSORS = 5  # with fewer, the others cannot outvote a sensor
_LEAST_TYPICAL = 0.3  # under this agreement nothing fits, and no one sensor is to blame
_POOR = 0.6  # times the usual agreement
_OUTLYING = 2.2  # times the usual misfit
_MARKED = 0.1  # and at least so much worse than it
_OF_GAP = 0.4  # of the way to a neighbour
_MOVED = 6  # times the usual move
_OF_WAVE = 0.5  # radians
_LEAST_HARM = 0.01  # of agreement lost
_AS_HARMFUL = 0.3  # of the worst sensor's loss
_JUMP = 0.35  # of the gain, which is 3.7 dB
_JUMP_OVER_USUAL = 4  # times the usual jump
_REFITTED = 1.5  # times the usual misfit
_REAL = 0.35  # a flip keeps the gain real
_AS_COHERENT = 0.85  # and keeps each scene coherent
_QUADRATURE = 0.5
_EDGE = 0.08  # of the recording; a jump nearer to an end cannot be told from one bad scene
_BANDS = 6
_LEAST_SPREAD = 0.02  # squared direction cosines: a ridge, for sources that hardly move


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
    crossed, expected, seen = (
        weights * values for values in (fitted.conj() * signatures, power(fitted), power(signatures))
    )
    steady = _agreement(crossed, expected, seen)
    typical, misfits = np.median(steady), 1 - steady
    if typical < _LEAST_TYPICAL:
        return {}
    poor = (steady < _POOR * typical) | ((misfits > _OUTLYING * np.median(misfits)) & (steady < typical - _MARKED))
    unstable = _unstable(crossed, expected, seen, misfits, poor)
    moved, gaps = position_errors(aperture, scenes, wavenumbers, fit), np.sort(aperture.distances, axis=1)[:, 1]
    far_off = moved > np.maximum(_OF_GAP * gaps, max(_MOVED * np.median(moved), _OF_WAVE / wavenumbers[-1]))
    # A badly faulty sensor makes others look slightly so; they are judged again once it is out.
    harm = np.where(poor | far_off | unstable, np.maximum(typical - steady, _LEAST_HARM), 0)
    worst = np.flatnonzero(harm > _AS_HARMFUL * harm.max())
    return {int(index): "unstable" if unstable[index] else "misplaced" for index in worst}


def _unstable(crossed: Array, expected: Array, seen: Array, misfits: Array, poor: Array) -> Array:
    """The sensors whose gain jumps once, or whose polarity comes and goes."""
    changed, jumps, split = _best_split(crossed, expected, seen)
    # A gain that jumped fits as well as any other on each side of the jump.
    has_jumped = jumps > max(_JUMP, _JUMP_OVER_USUAL * np.median(jumps))
    has_jumped &= 1 - changed < _REFITTED * np.median(misfits) + _MARKED / 2
    per_scene = power(crossed.sum(axis=0)) / (expected.sum(axis=0) * seen.sum(axis=0) + TINY)
    ratios = crossed.sum(axis=0) / (expected.sum(axis=0) + TINY)
    flips = poor & (np.mean(np.abs(ratios.imag), axis=0) < _REAL * np.mean(np.abs(ratios.real), axis=0))
    flips &= np.median(per_scene, axis=0) > _AS_COHERENT * np.median(per_scene)
    return (has_jumped | flips) & (split > 0) & (np.abs(np.median(ratios.imag, axis=0)) < _QUADRATURE)


def position_errors(aperture: Aperture, scenes: Scenes, wavenumbers: Array, fit: CoarseFit) -> Array:
    """How far each sensor seems to be from its given position.

    A wrong position makes a sensor's delay depend on the source's direction.
    """
    signatures = corrected(scenes, fit.corrections)
    fitted, explained = project(aperture.steering_over(fit.places, wavenumbers), signatures)
    crossed = fitted.conj() * signatures * (explained / (power(signatures).sum(axis=2) + TINY))[..., None]
    stiffness = np.tensordot(wavenumbers**2, np.abs(crossed), 1).mean(axis=1) + TINY
    advances = np.tensordot(wavenumbers, crossed.imag, 1) / stiffness[:, None]
    weights = stiffness / stiffness.sum()
    directions = fit.places[:, :-1] - weights @ fit.places[:, :-1]
    spread = (directions.T * weights) @ directions + _LEAST_SPREAD * np.eye(aperture.dimensions)
    offsets = np.linalg.solve(spread, (directions.T * weights) @ advances)
    return np.linalg.norm(offsets, axis=0)


def _agreement(crossed: Array, expected: Array, seen: Array) -> Array:
    """The share of each sensor's power that the others predict, given a free gain in each of a few bands."""
    edges = np.unique(np.linspace(0, len(crossed), _BANDS, endpoint=False).astype(int))
    together, predicted, own = (np.add.reduceat(values.sum(axis=1), edges) for values in (crossed, expected, seen))
    # Bands count alike, however strong: it is at high frequencies that a wrong position shows.
    return np.mean(power(together) / (predicted * own + TINY), axis=0)


def _best_split(crossed: Array, expected: Array, seen: Array) -> tuple[Array, Array, Array]:
    """Per sensor, for the moment at which its gain changes most: the agreement, the change and the scene."""
    edges = np.unique(np.linspace(0, len(crossed), _BANDS, endpoint=False).astype(int))
    together, predicted, own = (
        np.cumsum(np.add.reduceat(values, edges), axis=1) for values in (crossed, expected, seen)
    )
    rest, rest_predicted = together[:, -1:] - together, predicted[:, -1:] - predicted + TINY
    predicted = predicted + TINY
    agreement = np.mean((power(together) / predicted + power(rest) / rest_predicted) / (own[:, -1:] + TINY), axis=0)
    share = predicted.sum(axis=0) / predicted.sum(axis=0)[-1]
    split = np.argmax(np.where((share > _EDGE) & (share < 1 - _EDGE), agreement, 0), axis=0)
    at = (split, np.arange(len(split)))
    early, late = (
        (together.sum(axis=0) / predicted.sum(axis=0))[at],
        (rest.sum(axis=0) / rest_predicted.sum(axis=0))[at],
    )
    return agreement[at], np.abs(early - late) / (np.maximum(np.abs(early), np.abs(late)) + TINY), split
