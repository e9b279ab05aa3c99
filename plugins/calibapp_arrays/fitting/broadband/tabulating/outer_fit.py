"""Levels and phases below and above the fitted band, one zone after another outwards.

The sources stay where the fit put them, so aliasing does no harm. Each zone starts from the last one's levels and
delays, and keeps as much of its own departure from them as is resolved. It ends where too little is heard.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import TINIEST, TINY, Array, Monitor, Resolved, Term, resolve_terms, rms
from calibapp_arrays.fitting.broadband.listening.outer_scenes import POINTS, OuterScenes
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.refining.fine import FineFit
from calibapp_arrays.fitting.broadband.refining.gain_step import gain_step
from calibapp_arrays.fitting.broadband.refining.levels import LevelFit, fit_levels
from calibapp_arrays.fitting.broadband.refining.refinement import Refined
from calibapp_arrays.fitting.broadband.shared.locate import project
from calibapp_arrays.fitting.broadband.shared.reverberation import DiffuseField, diffuse_shares
from calibapp_arrays.fitting.broadband.starting.coarse import corrected
from calibapp_arrays.fitting.broadband.weighing.uncertainty import (
    BODY,
    NEARNESS,
    PLACE_CORRELATION,
    ROOM,
    level_evidence,
    shadow_on_phases,
)

_STEPS = 3
_LEAST_AUDIBLE = 0.25  # the mean weight of a zone's scenes, where the sound is 5 dB above the noise
# Of how well one source should explain the zone. Under the first it may all be noise, unless pauses show that it is
# not; under the second the phases do not follow the sources.
_SOME_SOUND = 0.3
_FOLLOWS = 0.45
# How far the room moves the sources' mean direction, in direction cosines. Long waves come as much from the walls.
_WANDER_BELOW = 0.12
_WANDER_ABOVE = 0.01


@dataclass(frozen=True, eq=False)
class Zone:
    """The level or the phase in one `band`: `values` and `sigma` (sensors,) at `frequency`.

    `judged` is the same set against no correction, and says whether it is worth keeping.
    """

    band: Array
    frequency: float
    values: Array
    sigma: Array
    judged: Resolved


def fit_outwards(
    refined: Refined, outer: OuterScenes, parts: tuple[Resolved, Resolved], speed: float, monitor: Monitor
) -> tuple[list[Zone], list[Zone]]:
    """The zones whose levels could be measured, and those whose phases could. `parts` are those within the band."""
    inner, (level, phase) = refined.scenes.frequencies, parts
    per_hertz = phase.values @ inner / (inner @ inner)
    below = np.flatnonzero(outer.zones[:, 0] < inner[0])
    levels: list[Zone] = []
    phases: list[Zone] = []
    for edge, numbers in ((0, below[::-1]), (-1, np.arange(len(below), len(outer.zones)))):
        last_level, last_rest = level.values[:, edge], phase.values[:, edge] - per_hertz * inner[edge]
        has_phase = True
        for number in numbers:
            monitor.report(len(levels) / len(outer.zones))
            scenes = outer.scenes.at_bins(POINTS * number + np.arange(POINTS))
            scenes = replace(scenes, coherence=1 - scenes.incoherence.mean(axis=0))
            wavenumbers, middle = 2 * np.pi * scenes.frequencies / speed, float(scenes.frequencies.mean())
            start = last_level + 1j * (last_rest + np.outer(scenes.frequencies, per_hertz))
            fit = _with_sources_held(refined, scenes, wavenumbers, start)
            follows = _follows(refined, fit, scenes)
            if scenes.audible.mean() < _LEAST_AUDIBLE or (follows < _SOME_SOUND and not outer.has_pauses):
                break
            powers = fit_levels(refined.aperture, scenes, wavenumbers, refined.is_ranged, fit)
            last_level, sigma, judged = _resolved(*_level_term(refined, fit, powers), last_level)
            # Noise that no pause has shown would pull the levels together.
            unsure = 0.0 if outer.has_pauses else max(1 - follows, 0) * rms(last_level) / 2
            sigma = np.sqrt(sigma**2 + level.sigma[:, edge] ** 2 + unsure**2)
            levels.append(Zone(outer.zones[number], middle, last_level, sigma, judged))
            if has_phase := has_phase and follows > _FOLLOWS:
                term = _phase_term(refined, fit, powers, wavenumbers, _WANDER_ABOVE if edge else _WANDER_BELOW)
                leverages, delay = np.bincount(fit.groups, fit.leverages) + TINIEST, per_hertz * middle
                values, sigma, judged = _resolved(term, leverages, last_rest + delay)
                sigma, last_rest = np.hypot(sigma, phase.sigma[:, edge] * middle / inner[edge]), values - delay
                phases.append(Zone(outer.zones[number], middle, values, sigma, judged))
    return sorted(levels, key=lambda zone: zone.frequency), sorted(phases, key=lambda zone: zone.frequency)


def _with_sources_held(refined: Refined, scenes: Scenes, wavenumbers: Array, logs: Array) -> FineFit:
    """The fit's gains alone, from `logs`. They take one step for the whole zone at a time."""
    aperture, fit = refined.aperture, refined.fit
    steering, field = aperture.steering_over(fit.places, wavenumbers), DiffuseField(aperture.coherence(wavenumbers))
    weights, heard = fit.weights * scenes.audible, ~scenes.missing
    for _ in range(_STEPS):
        signatures = corrected(scenes, fit.signs * np.exp(logs))
        fitted, matches = project(steering, signatures)
        signatures = np.where(heard, signatures, fitted)
        reverberation = field.likeliest(steering, signatures, weights)
        direct = reverberation.removed_from(signatures, scenes.incoherence.mean(axis=2))
        step = gain_step(steering, direct, reverberation.precision, weights, fit.groups, heard)
        logs = logs + step.change.mean(axis=0) - step.change.mean()
    return replace(
        fit,
        logs=logs,
        raw=logs,
        influences=step.influences - step.influences.mean(axis=2, keepdims=True),
        matches=matches,
        by_chance=diffuse_shares(steering, reverberation.covariance),
        leverages=step.leverages,
    )


def _follows(refined: Refined, fit: FineFit, scenes: Scenes) -> float:
    """How well one source explains the zone: 0 as for noise, and 1 as for sound with the fitted band's direct share."""
    inner, weights, of_noise = refined.fit, refined.fit.weights + TINY, 1 / len(fit.signs)
    half = len(inner.matches) // 2
    matches, chance = (
        np.average(refined.scenes.mean(one, half), weights=weights) for one in (inner.matches, inner.by_chance)
    )
    direct = np.clip((matches - chance) / max(1 - chance, 0.05), 0.1, 1)
    seen, diffuse = (np.average(scenes.mean(one), weights=weights) for one in (fit.matches, fit.by_chance))
    return float((seen - of_noise) / max(direct + (1 - direct) * diffuse - of_noise, 0.05))


def _level_term(refined: Refined, fit: FineFit, powers: LevelFit) -> tuple[Term, Array]:
    """With the groups' leverages."""
    raw, influences, errors = level_evidence(refined.aperture, fit, powers)
    nuisances = {name: np.outer(error.mean(axis=0), error.mean(axis=0)) for name, error in errors.items()}
    if refined.aperture.is_free:
        nuisances[NEARNESS] = powers.covariance
    return Term(raw.mean(axis=0), influences.mean(axis=1), nuisances=nuisances), powers.leverages


def _phase_term(refined: Refined, fit: FineFit, powers: LevelFit, wavenumbers: Array, wander: float) -> Term:
    tilts = wavenumbers.mean() * wander * refined.shifts.turns[:, :-1]
    nuisances = {ROOM: tilts @ tilts.T, BODY: shadow_on_phases(fit, powers.shadow) ** 2 * np.eye(len(tilts))}
    return Term(fit.raw.imag.mean(axis=0), fit.influences.imag.mean(axis=1), nuisances=nuisances)


def _resolved(term: Term, leverages: Array, expected: Array) -> tuple[Array, Array, Resolved]:
    """The values, shrunk towards those `expected`, and their sigma; and the term set against no correction."""
    departure = resolve_terms([replace(term, values=term.values - expected)], leverages, correlation=PLACE_CORRELATION)
    judged = resolve_terms([term], leverages, correlation=PLACE_CORRELATION)
    return expected + departure.values[:, 0], departure.sigma[:, 0], judged
