"""How many independent source positions a recording is worth."""

import numpy as np

from calibapp.plugin import TINY
from calibapp_arrays.fitting.broadband.refining.refinement import Refined

_AS_DIRECT = 0.75  # of the clearest scenes' excess over diffuse sound: twice as far off in a dry room
_CLEAREST = 0.95  # a quantile; a short utterance leaves most scenes with only the room's noise
_MOST_OUTVOTED = 4  # the strongest place keeps at least 1 / this of its weight
_SAME_ECHOES = 0.12  # in direction cosines: places 7 degrees apart share most of their early reflections
_APART = 2.0  # standard errors, within which two directions may be one
_FEWEST_PLACES = 3  # two differ once, which is no measure of how places differ


def count_places(refined: Refined) -> float:
    """How many places the sensor that heard fewest did hear. A long or loud stay counts as one.

    Noise and reverberation seem to come from somewhere too, so a scene counts as far as it beats diffuse sound.
    """
    fit, half = refined.fit, len(refined.fit.matches) // 2
    excess = np.maximum(refined.scenes.mean(fit.matches - fit.by_chance, half), 0)
    counted = fit.leverages * np.minimum(excess / (_AS_DIRECT * np.quantile(excess, _CLEAREST) + TINY), 1) ** 4
    members = fit.groups == np.arange(fit.groups.max() + 1)[:, None]
    weights = members @ (counted[:, None].astype(float) * fit.heard) + TINY
    capped = np.minimum(weights, np.sort(weights, axis=0)[-min(len(weights), _FEWEST_PLACES)] * 2)
    # Weak strays, however many, do not outvote one place that holds nearly all of the sound.
    weights = np.minimum(weights, np.maximum(capped.max(axis=0), weights.max(axis=0) / _MOST_OUTVOTED))
    directions = members @ fit.places[:, :-1] / members.sum(axis=1, keepdims=True)
    errors = members @ (counted * fit.direction_errors) / (members @ counted + TINY)
    reach = _SAME_ECHOES**2 + _APART**2 * (errors[:, None] ** 2 + errors**2)
    alike = np.exp(-np.sum((directions[:, None] - directions) ** 2, axis=2) / reach)
    return float(np.min(weights.sum(axis=0) ** 2 / np.sum(weights * (alike @ weights), axis=0)))
