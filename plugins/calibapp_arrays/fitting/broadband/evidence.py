"""How far a broadband fit can be trusted."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import TINY, Array, Doubt, Evidence
from calibapp_arrays.fitting.broadband.fine import FineFit
from calibapp_arrays.fitting.broadband.refinement import Refined
from calibapp_arrays.fitting.broadband.uncertainty import BODY, NEARNESS, POSITIONS
from calibapp_arrays.fitting.groups import too_few

_MORE_PLACES = "Carry the source to 20 or more places all round the array, nearer to it and away from walls."
_CHECK_SETUP = "Check the geometry, its unit, the channel order and the wave speed; then bring the source nearer."
_ONE_DIRECTION = f"{_MORE_PLACES} If you did, check the geometry and the channel order."
_REMEDIES = {
    BODY: "Describe the array with the option body, directivity or manifold, and carry the source all round it.",
    POSITIONS: "Carry the source all round the array, or measure the positions better and set position_tolerance.",
    NEARNESS: "Carry the source all round the array, and keep it at least twice the array's width away.",
}
_SIGMA_IN_DOUBT = 0.06  # of a gain, where the geometry is in doubt. Tuned on `benchmarks trust`
_AS_DIRECT = 0.75  # of the clearest scenes' excess over diffuse sound: twice as far off in a dry room
_MOST_OUTVOTED = 4  # the strongest place keeps at least 1 / this of its weight
_SAME_ECHOES = 0.12  # in direction cosines: places 7 degrees apart share most of their early reflections
_FEWEST_PLACES = 3  # two differ once, which is no measure of how places differ
# Healthy MEMS microphones differ by about this much (0.19 dB), and a real board's edges and ports by as much again.
NEGLIGIBLE = 0.03
# The next five lines are tuned on `benchmarks trust`, on its wrong geometries and pure noise.
_LEAST_EXPLAINED, _FEW_SENSORS = 0.25, 0.8  # of the way from chance to all; plus the second over the sensors
_FEW_FIT, _ONE_SPOT = 0.62, 0.35  # the median match over the best ones', and the spread of the direction cosines
_TOO_SLOW, _TOO_FAST = 1.2, 0.75  # a direction's length, which is the given wave speed over the true one
_MOST_IMPOSSIBLE = 0.3  # of the leverage
_POOR_FIT = 0.7  # of the power
_BEST = 0.85  # the quantile that stands for the best scenes


def count_places(refined: Refined) -> float:
    """How many places the sensor that heard fewest did hear. A long or loud stay counts as one.

    Noise and reverberation seem to come from somewhere too, so a scene counts as far as it beats diffuse sound.
    """
    fit, half = refined.fit, len(refined.fit.matches) // 2
    excess = np.maximum(refined.scenes.mean(fit.matches - fit.by_chance, half), 0)
    counted = fit.leverages * np.minimum(excess / (_AS_DIRECT * np.quantile(excess, 0.8) + TINY), 1) ** 4
    members = fit.groups == np.arange(fit.groups.max() + 1)[:, None]
    weights = members @ (counted[:, None].astype(float) * fit.heard) + TINY
    capped = np.minimum(weights, np.sort(weights, axis=0)[-min(len(weights), _FEWEST_PLACES)] * 2)
    # Weak strays, however many, do not outvote one place that holds nearly all of the sound.
    weights = np.minimum(weights, np.maximum(capped.max(axis=0), weights.max(axis=0) / _MOST_OUTVOTED))
    directions = members @ fit.places[:, :-1] / members.sum(axis=1, keepdims=True)
    alike = np.exp(-np.sum((directions[:, None] - directions) ** 2, axis=2) / _SAME_ECHOES**2)
    return float(np.min(weights.sum(axis=0) ** 2 / np.sum(weights * (alike @ weights), axis=0)))


def _fits_one_direction_only(fit: FineFit, matches: Array) -> bool:
    """With a wrong geometry, gains can still make the sources near any one direction fit."""
    directions, weights = fit.places[:, :-1], fit.leverages + TINY
    spread = np.average((directions - np.average(directions, 0, weights)) ** 2, 0, weights).mean() ** 0.5
    return bool(np.median(matches) < _FEW_FIT * np.quantile(matches, _BEST) and spread < _ONE_SPOT)


def weigh(refined: Refined) -> Evidence:
    """The checks that the fit passed and failed."""
    aperture, scenes, fit = refined.aperture, refined.scenes, refined.fit
    sensors = len(aperture.points)
    # High frequencies are where a wrong geometry shows.
    matches = scenes.mean(fit.matches, len(fit.matches) // 2)
    # Free gains can fit any one place, which then takes all the weight.
    explained = float(min(np.average(matches, weights=fit.leverages + TINY), np.quantile(matches, _BEST)))
    beyond_chance = (explained - 1 / sensors) / (1 - 1 / sensors)
    lengths = np.linalg.norm(fit.places[:, :-1], axis=1)
    impossible = np.average(
        (lengths > _TOO_SLOW) | ((lengths < _TOO_FAST) & (aperture.dimensions == 3 and aperture.is_free)),
        weights=fit.leverages + TINY,
    )

    doubts = []
    if beyond_chance < _LEAST_EXPLAINED + _FEW_SENSORS / sensors:
        doubts.append(Doubt(f"A single source explains only {explained:.0%} of what the array hears.", _CHECK_SETUP))
    elif _fits_one_direction_only(fit, matches):
        doubts.append(
            Doubt("Only sources in one direction fit the geometry; most of the recording does not.", _ONE_DIRECTION)
        )
    elif impossible > _MOST_IMPOSSIBLE:
        doubts.append(Doubt("Waves cross the array at a speed that does not suit its geometry.", _CHECK_SETUP))
    elif not fit.converged:
        doubts.append(Doubt("The fit did not settle.", _MORE_PLACES))
    doubts += too_few(count_places(refined), _FEWEST_PLACES, "source positions", _MORE_PLACES)
    support = (f"One source at a time explains {explained:.0%} of what the array hears in the upper half of the band.",)
    evidence = Evidence(
        tuple(doubts),
        support,
        advice=_MORE_PLACES,
        groups="source positions",
        remedies=_REMEDIES,
        negligible=NEGLIGIBLE,
    )
    # Reverberation lowers the coherence more than the fit. A clean sound that fits badly points to the geometry,
    # which a few sensors can half hide in their gains.
    if fit.explained < min(_POOR_FIT, np.median(scenes.coherence)):
        return replace(evidence, tolerable_sigma=_SIGMA_IN_DOUBT, advice=_CHECK_SETUP, remedies={})
    return evidence
