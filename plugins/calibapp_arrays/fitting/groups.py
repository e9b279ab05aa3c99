"""Counts evidence: scenes from the same place are one piece of it, however long they last."""

import numpy as np

from calibapp.plugin import TINIEST, Array

_LEAST_LEFT = 0.05  # of the evidence, outside one group. A group that holds it all would have no finite influence


def cluster(same: Array, order: Array) -> Array:
    """A group number for each scene. Taken in `order`, each free scene gathers those that are the `same`."""
    groups = np.full(len(same), -1)
    for leader in order:
        if groups[leader] < 0:
            groups[(groups < 0) & (same[leader] | (np.arange(len(same)) == leader))] = groups.max() + 1
    return groups


def effective_count(weights: Array) -> float:
    """How many equal pieces of evidence these unequal ones are worth."""
    return float(weights.sum() ** 2 / max(np.sum(weights**2), TINIEST))


def balanced_weights(groups: Array) -> Array:
    """A weight per scene, so that a long stay at one place counts no more than a typical one."""
    counts = np.bincount(groups)
    return np.minimum(1, np.median(np.sort(counts)[-max(len(counts) // 2, 1) :]) / counts)[groups]


def studentised(influences: Array, leverages: Array) -> Array:
    """A fit follows a group by its leverage, so the residuals' influences are too small by sqrt(1 - leverage)."""
    return influences / np.sqrt(np.maximum(1 - leverages, _LEAST_LEFT))
