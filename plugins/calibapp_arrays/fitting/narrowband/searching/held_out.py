"""Keeps of the refinement only what helps on scenes that neither it nor the backend was fitted to."""

from collections.abc import Callable

import numpy as np

from calibapp.plugin import TINIEST, Array, rms
from calibapp_arrays.fitting.narrowband.searching.joint_fit import JointFit
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder
from calibapp_arrays.physics.ambiguity import unknowable

_EVERY = 4  # one group of scenes in this many is held out
_FEWEST_GROUPS = 8  # so that two are held out
_SHARES = np.linspace(0, 1, 5)
# Of the fit's own scatter. Two answers that close are about equally good, and the one half way is better than either.
_AS_GOOD = 0.7
_CLEAR = 2.0  # standard errors


def share_to_keep(
    finder: SourceFinder, scenes: Array, groups: Array, fit: JointFit, own: Array, backend: Callable[[Array], Array]
) -> float:
    """How much of the way from the backend's `own` corrections to the `fit`'s is best, from 0 to 1.

    `backend` gives its corrections from a mask of the scenes. With too few `groups` to test, all is kept.
    """
    if groups.max() + 1 < _FEWEST_GROUPS:
        return 1.0
    is_held = groups % _EVERY == _EVERY // 2
    refined = fit.corrections * np.exp(-fit.influences[is_held].sum(axis=0) / fit.leverages[~is_held].sum())
    # There are about as many beams as sensors, so from here on most scenes have two sources in one beam.
    sources = fit.sources.active.sum(axis=1).mean()
    is_crowded = sources * (sources - 1) > scenes.shape[1]

    free = unknowable(finder.aperture, finder.near, wavenumber=finder.wavenumber)
    scatter = rms(fit.influences) * np.sqrt(len(fit.influences))
    if rms(free.logs((own / fit.corrections)[:, None])) < _AS_GOOD * scatter:
        excess, errors = _excess_costs(finder, scenes[is_held], groups[is_held], own, fit.corrections)
        return float(min(_SHARES[excess <= _CLEAR * errors], key=lambda share: abs(share - 0.5)))

    def best(start: Array) -> float:
        excess, errors = _excess_costs(finder, scenes[is_held], groups[is_held], start, refined)
        # Where the scenes cannot tell, least squares is the better with equations to spare, and the backend in a crowd.
        return float(_SHARES[excess <= errors].min() if is_crowded else _SHARES[excess <= _CLEAR * errors].max())

    # `own` was fitted to these scenes too. If it loses even so, it has gone astray where a second solve may not.
    favoured = best(own)
    return favoured if favoured == 1 else max(favoured, best(backend(~is_held)))


def _excess_costs(finder: SourceFinder, scenes: Array, groups: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """For each share of the way from `start` to `end`: its cost over the best one's, and the standard error of that."""
    back = unknowable(finder.aperture, finder.near, wavenumber=finder.wavenumber).logs((start / end)[:, None])[:, 0]
    tried = [(end * np.exp((1 - share) * back))[:, None] * scenes for share in _SHARES]
    costs, ranks = np.zeros((len(_SHARES), len(scenes))), scenes.any(axis=1).sum(axis=1)
    # Every share gets the same sources, sought from both ends and half way, so that none is favoured.
    for found in map(finder.find, tried[:: len(tried) // 2]):
        misfits = np.array([finder.fit(data, found.places, found.active, 2).misfits for data in tried])
        costs += ranks * np.log(misfits + TINIEST)
    excess = (costs - costs[costs.sum(axis=1).argmin()]) @ (groups[:, None] == np.unique(groups))
    return excess.sum(axis=1), excess.std(axis=1, ddof=1) * np.sqrt(excess.shape[1])
