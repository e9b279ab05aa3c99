"""Cuts a log into parts whose errors are nearly independent."""

import numpy as np

from calibapp.plugin import Array

_DAY = 86400.0
_FOLDS = 5
_STRETCHES = 12  # enough to measure their scatter, and long enough to outlast the weather


def folds_of(times: Array, is_calendar: bool) -> Array:
    """Each time's fold. Whole days take turns; a log of only a few days is cut into ten parts instead."""
    if is_calendar and np.ptp(times) > _FOLDS * _DAY:
        return np.unique((times - times[0]) // _DAY, return_inverse=True)[1] % _FOLDS
    return np.arange(len(times)) * 2 * _FOLDS // len(times) % _FOLDS


def stretches_of(seen: Array) -> Array:
    """Each time's group, from the mask `seen` (nodes, times). Even a node that is there briefly is in every group."""
    pace = np.max(seen / np.maximum(seen.sum(axis=1, keepdims=True), 1), axis=0)
    return np.unique(((np.cumsum(pace) - pace / 2) * _STRETCHES).astype(int) % _STRETCHES, return_inverse=True)[1]
