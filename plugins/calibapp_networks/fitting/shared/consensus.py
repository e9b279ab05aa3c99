"""What the nodes agree that the signal is, and the readings that stand out from that as spikes."""

import numpy as np

from calibapp.plugin import TINY, Array

_SIGMAS_PER_DECILES = 2.56  # between a normal's 10% and 90% points
_SUDDEN = 4.0  # swings from the readings on either side
_ABSURD = 30.0  # swings from the usual reading
_SURPRISING = 5.0  # times what a node's misfit stays under nine times in ten
_BRIEF = 3.0  # times the usual misfit round it
_AROUND = 10  # readings on either side; a longer run is no spike


def median_of(values: Array, axis: int = 0) -> Array:
    return quantile_of(values, 0.5, axis)


def quantile_of(values: Array, share: float, axis: int) -> Array:
    """As `numpy.nanquantile`, many times quicker, and NaN without a warning where there is nothing."""
    places = share * np.maximum(np.isfinite(values).sum(axis=axis, keepdims=True) - 1, 0)
    ordered = np.sort(values, axis=axis)
    low, high = (np.take_along_axis(ordered, rounded(places).astype(int), axis) for rounded in (np.floor, np.ceil))
    return np.squeeze(low + (high - low) * (places % 1), axis)


def of_others(levelled: Array, noise: Array, reference: int | None = None) -> Array:
    """The signal as each node's fellows see it, (nodes, times): the reference where there is one, else their mean."""
    seen = np.isfinite(levelled)
    weights = seen / (noise + np.median(noise) / 10 + TINY)[:, None]  # no node may drown all the others
    weighted = weights * np.where(seen, levelled, 0)
    has_others = seen.sum(axis=0) > seen
    found = np.full(levelled.shape, np.nan)
    np.divide(weighted.sum(axis=0) - weighted, weights.sum(axis=0) - weights, out=found, where=has_others)
    if reference is not None:
        found[np.ix_(np.arange(len(found)) != reference, seen[reference])] = levelled[reference, seen[reference]]
    return found


def wild(values: Array) -> Array:
    """A mask of readings that could spoil a first fit. Real peaks may be among them."""
    low, middle, high = (quantile_of(values, share, 1)[:, None] for share in (0.1, 0.5, 0.9))
    swings = np.where(high > low, (high - low) / _SIGMAS_PER_DECILES, np.inf)
    scaled = np.nan_to_num((values - middle) / swings)
    far = np.abs(scaled) > _SUDDEN
    far[far] = np.abs(scaled[far] - _local_medians(scaled, far, 2)) > _SUDDEN
    return far | ((np.abs(scaled) > _ABSURD) & (np.abs(scaled) > _ABSURD * np.median(np.abs(scaled), axis=0)))


def spikes(levelled: Array, suspects: Array) -> Array:
    """A mask of the brief readings that are far from the nodes' median. Two nodes alone are both blamed.

    Of the `suspects`, a longer run counts too.
    """
    signal = median_of(levelled)
    misfits = np.abs(levelled - signal)
    # Readings often err in proportion to their size, so more is allowed at a peak that the trusted readings show.
    trusted = median_of(np.where(suspects, np.nan, levelled))
    trusted = np.where(suspects.sum(axis=0) > 1, signal, trusted)
    low, middle, high = np.nanquantile(trusted, [0.1, 0.5, 0.9])
    peaks = np.fmax(np.abs(trusted - middle) * _SIGMAS_PER_DECILES / (high - low + TINY), 1)
    usual = quantile_of(np.where(misfits > 0, misfits, np.nan), 0.9, 1)
    found = misfits > _SURPRISING * usual[:, None] * peaks
    found[found] = suspects[found] | (_BRIEF * _local_medians(misfits, found, _AROUND) < misfits[found])
    return found | (suspects & (np.isfinite(levelled).sum(axis=0) < 2))


def _local_medians(values: Array, chosen: Array, reach: int) -> Array:
    """Of the readings within `reach` of each chosen one."""
    rows, columns = np.nonzero(chosen)
    last = values.shape[1] - 1
    around = np.clip(last - np.abs(last - np.abs(columns[:, None] + np.arange(-reach, reach + 1))), 0, last)
    return median_of(values[rows[:, None], around], 1)
