"""Finds the channels that are no microphones of their own: silent, copied, mixed, processed or looped back."""

import numpy as np

from calibapp.plugin import Array
from calibapp_arrays.fitting.wiring.timing import CLEAR, Timing

MEANINGS = {
    "silent": "silent",
    "duplicate": "a duplicate of another channel",
    "processed": "processed: a late or exact mix of the other channels",
    "loopback": "a loopback: ahead of the other channels, or unrelated to them",
}
_SILENT = 1e-5  # of the usual channel's power
_EXACT = 1e-7  # of a channel's power. Even a studio microphone's own noise is more, and 16-bit rounding seldom is
_LEAST_LATENCY = 0.002  # seconds beyond the array's transit; no processing or playback path is quicker
_MOST_EXTRAS = 2  # boards add up to two outputs of a kind. More channels on another clock are a second interface
_TAKES_PART = 0.01  # a channel's weight in an exact relation
_MOSTLY = 0.5  # of the takes


def copies(products: Array) -> dict[int, str]:
    """The silent channels, and those that are an exact copy or mix of others."""
    levels = products.diagonal()
    found = {int(index): "silent" for index in np.flatnonzero(levels <= _SILENT * np.quantile(levels, 0.75))}
    scales = np.sqrt(np.where(levels > 0, levels, 1))
    likeness = products / np.outer(scales, scales)
    for index in np.flatnonzero(np.tril(1 - likeness**2 < _EXACT, -1).any(axis=1)):
        found.setdefault(int(index), "duplicate")
    rest = np.array([index for index in range(len(levels)) if index not in found], int)
    values, vectors = np.linalg.eigh(likeness[np.ix_(rest, rest)])
    # One exact relation, in which one channel is the sum of others. Many mean a recording that has no noise.
    if len(rest) > 3 and values[0] < _EXACT < 1e-3 * values[1]:
        terms = vectors[:, 0] * np.sign(vectors[np.abs(vectors[:, 0]).argmax(), 0])
        if np.sum(terms > _TAKES_PART) == 1:
            found[int(rest[terms.argmax()])] = "processed"
    return found


def strangers(timing: Timing, known: dict[int, str], transit: float) -> dict[int, str]:
    """The few channels that do not hear the room when the others do. Where takes differ, most of them decide."""
    rest = np.array([index for index in range(timing.delays.shape[1]) if index not in known], int)
    clear = np.median(timing.heights[:, rest], axis=1) > CLEAR
    if len(rest) < 3 or not clear.any():
        return {}
    delays, heights = timing.delays[clear][:, rest], timing.heights[clear][:, rest]
    delays = delays - np.quantile(delays, 0.5, axis=1, keepdims=True, method="lower")
    is_apart = (np.abs(delays) > transit + _LEAST_LATENCY) | (heights < CLEAR)
    found, takes = {}, timing.takes[clear]
    # Where most channels barely show a peak, as in a room's late decay, any of them may show none.
    margins = np.median(heights, axis=1) - CLEAR
    weights = margins / np.bincount(takes, margins)[takes]
    for place in np.flatnonzero(np.average(is_apart, axis=0, weights=weights) > _MOSTLY):
        own = delays[is_apart[:, place], place]
        is_steady = np.median(np.abs(own - np.median(own))) < max(transit, 0.25 * abs(np.median(own)))
        found[int(rest[place])] = "processed" if is_steady and np.median(own) > 0 else "loopback"
    kinds = list(found.values())
    return {
        index: kind for index, kind in found.items() if kinds.count(kind) <= _MOST_EXTRAS and 2 * len(found) < len(rest)
    }
