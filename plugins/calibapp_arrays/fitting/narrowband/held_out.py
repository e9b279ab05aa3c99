"""Keeps of the refinement only what helps on scenes that neither it nor the backend was fitted to."""

from collections.abc import Callable

import numpy as np

from calibapp.plugin import TINIEST, Array
from calibapp_arrays.fitting.narrowband.joint_fit import JointFit
from calibapp_arrays.fitting.narrowband.sources import SourceFinder
from calibapp_arrays.physics.ambiguity import unknowable

_EVERY = 4  # one group of scenes in this many is held out
_FEWEST_GROUPS = 8  # so that two are held out
_SHARES = np.linspace(0, 1, 5)


def share_to_keep(
    finder: SourceFinder, scenes: Array, groups: Array, fit: JointFit, backend: Callable[[Array], Array]
) -> float:
    """How much of the way from the backend's corrections to the `fit`'s is best, from 0 to 1.

    `backend` gives its corrections from a mask of the scenes. With too few `groups` to test, all is kept.
    """
    if groups.max() + 1 < _FEWEST_GROUPS:
        return 1.0
    is_held = groups % _EVERY == _EVERY // 2
    refined = fit.corrections * np.exp(-fit.influences[is_held].sum(axis=0) / fit.leverages[~is_held].sum())
    blind = unknowable(finder.aperture, finder.near, wavenumber=finder.wavenumber)
    back = blind.logs((backend(~is_held) / refined)[:, None])[:, 0]
    # Every share gets the same sources, sought from both ends and half way, so that none is favoured.
    tried = [(refined * np.exp((1 - share) * back))[:, None] * scenes[is_held] for share in _SHARES]
    costs, ranks = np.zeros((len(_SHARES), is_held.sum())), scenes[is_held].any(axis=1).sum(axis=1)
    for found in map(finder.find, tried[:: len(tried) // 2]):
        misfits = np.array([finder.fit(data, found.places, found.active, 2).misfits for data in tried])
        costs += ranks * np.log(misfits + TINIEST)
    excess = (costs - costs[costs.sum(axis=1).argmin()]) @ (groups[is_held, None] == np.unique(groups[is_held]))
    # The least share that is within a standard error of the best.
    return float(_SHARES[np.argmax(excess.sum(axis=1) <= excess.std(axis=1, ddof=1) * np.sqrt(excess.shape[1]))])
