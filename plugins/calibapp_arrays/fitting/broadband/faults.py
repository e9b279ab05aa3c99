"""Finds sensors that are dead, noisy, clipped, unstable or in the wrong place."""

import numpy as np

from calibapp.plugin import Array, Fault, power
from calibapp_arrays.fitting.broadband.coarse import CoarseFit, corrected
from calibapp_arrays.fitting.broadband.locate import project
from calibapp_arrays.fitting.broadband.scenes import Scenes
from calibapp_arrays.physics.aperture import Aperture


def plain_faults(scenes: Scenes) -> dict[int, Fault]:
    """What shows before any fit."""
    usable = ~scenes.silent
    coherence = np.sum(scenes.coherence * usable, axis=0) / np.maximum(usable.sum(axis=0), 1)
    # With few sensors, even noise has a say in the dominant pattern.
    noisy = coherence < (0.45 + 0.6 / len(coherence)) * np.median(coherence[coherence > 0])
    checks: tuple[tuple[Fault, Array], ...] = (
        ("clipped", scenes.clipped.mean(axis=0) > 0.5),
        ("noise-only", noisy),
        ("dead", scenes.silent.mean(axis=0) > 0.75),
    )
    return {int(index): fault for fault, found in checks for index in np.flatnonzero(found)}


def misfit_faults(aperture: Aperture, scenes: Scenes, wavenumbers: Array, fit: CoarseFit) -> dict[int, Fault]:
    """Sensors that one steady gain cannot bring into line with the others."""
    sensors = len(aperture.points)
    if len(scenes) < 4 or sensors < 5:
        return {}
    signatures = corrected(scenes, fit.corrections)
    fitted, explained = project(aperture.steering_over(fit.places, wavenumbers), signatures)
    weights = (explained**2 / (power(signatures).sum(axis=2) + 1e-30))[..., None] * ~scenes.missing
    crossed, expected, seen = (
        weights * values for values in (fitted.conj() * signatures, power(fitted), power(signatures))
    )
    steady = _agreement(crossed, expected, seen)
    changed, jumps, split = _best_split(crossed, expected, seen)
    typical = np.median(steady)
    if typical < 0.3:
        return {}

    misfits = 1 - steady
    poor = (steady < 0.6 * typical) | ((misfits > 2.2 * np.median(misfits)) & (steady < typical - 0.1))
    # A gain that jumped fits as well as any other on each side of the jump.
    unstable = (jumps > max(0.35, 4 * np.median(jumps))) & (1 - changed < 1.5 * np.median(misfits) + 0.05)
    per_scene = power(crossed.sum(axis=0)) / (expected.sum(axis=0) * seen.sum(axis=0) + 1e-30)
    ratios = crossed.sum(axis=0) / (expected.sum(axis=0) + 1e-30)
    flips = np.mean(np.abs(ratios.imag), axis=0) < 0.35 * np.mean(np.abs(ratios.real), axis=0)
    unstable |= poor & flips & (np.median(per_scene, axis=0) > 0.85 * np.median(per_scene))
    unstable &= (split > 0) & (np.abs(np.median(ratios.imag, axis=0)) < 0.5)
    moved = position_errors(aperture, scenes, wavenumbers, fit)[0]
    gaps = np.sort(aperture.distances, axis=1)[:, 1]
    far_off = moved > np.maximum(np.maximum(0.4 * gaps, 6 * np.median(moved)), 0.5 / wavenumbers[-1])
    # A badly faulty sensor makes others look slightly so; they are judged again once it is out.
    harm = np.where(poor | far_off | unstable, np.maximum(typical - steady, 0.01), 0)
    worst = np.flatnonzero(harm > 0.3 * harm.max())
    return {int(index): "unstable" if unstable[index] else "misplaced" for index in worst}


def position_errors(aperture: Aperture, scenes: Scenes, wavenumbers: Array, fit: CoarseFit) -> tuple[Array, Array]:
    """How far each sensor seems to be from its given position, and the path error that this hides in its gain.

    A wrong position makes a sensor's delay depend on the source's direction.
    """
    signatures = corrected(scenes, fit.corrections)
    fitted, explained = project(aperture.steering_over(fit.places, wavenumbers), signatures)
    crossed = fitted.conj() * signatures * (explained / (power(signatures).sum(axis=2) + 1e-30))[..., None]
    stiffness = np.tensordot(wavenumbers**2, np.abs(crossed), 1).mean(axis=1) + 1e-30
    advances = np.tensordot(wavenumbers, crossed.imag, 1) / stiffness[:, None]
    weights = stiffness / stiffness.sum()
    mean = weights @ fit.places[:, :-1]
    directions = fit.places[:, :-1] - mean
    spread = (directions.T * weights) @ directions + 0.02 * np.eye(aperture.dimensions)
    offsets = np.linalg.solve(spread, (directions.T * weights) @ advances)
    return np.linalg.norm(offsets, axis=0), np.abs(mean @ offsets)


def _agreement(crossed: Array, expected: Array, seen: Array) -> Array:
    """The share of each sensor's power that the others predict, given a free gain in each of a few bands."""
    edges = np.unique(np.linspace(0, len(crossed), 6, endpoint=False).astype(int))
    together, predicted, own = (np.add.reduceat(values.sum(axis=1), edges) for values in (crossed, expected, seen))
    # Bands count alike, however strong: it is at high frequencies that a wrong position shows.
    return np.mean(power(together) / (predicted * own + 1e-30), axis=0)


def _best_split(crossed: Array, expected: Array, seen: Array) -> tuple[Array, Array, Array]:
    """Per sensor, for the moment at which its gain changes most: the agreement, the change and the scene."""
    edges = np.unique(np.linspace(0, len(crossed), 6, endpoint=False).astype(int))
    together, predicted, own = (
        np.cumsum(np.add.reduceat(values, edges), axis=1) for values in (crossed, expected, seen)
    )
    rest, rest_predicted = together[:, -1:] - together, predicted[:, -1:] - predicted + 1e-20
    predicted = predicted + 1e-20
    agreement = np.mean((power(together) / predicted + power(rest) / rest_predicted) / (own[:, -1:] + 1e-30), axis=0)
    share = predicted.sum(axis=0) / predicted.sum(axis=0)[-1]
    split = np.argmax(np.where((share > 0.08) & (share < 0.92), agreement, 0), axis=0)
    at = (split, np.arange(len(split)))
    early, late = (
        (together.sum(axis=0) / predicted.sum(axis=0))[at],
        (rest.sum(axis=0) / rest_predicted.sum(axis=0))[at],
    )
    return agreement[at], np.abs(early - late) / (np.maximum(np.abs(early), np.abs(late)) + 1e-30), split
