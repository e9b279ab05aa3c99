"""Finds the stretches in which a node did not stand beside the others, or was stuck."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from calibapp.plugin import ROUNDING, TINIEST, TINY, Array
from calibapp_networks.fitting.shared.consensus import median_of

_DAY = 86400.0
_FEWEST_WINDOWS = 10
_MOST_WINDOWS = 400
_FEWEST_READINGS = 12
_BEST = 0.2  # of the windows, from which the relation side by side is taken
# Times the misfit side by side: for one node, and for the nodes' median, in which chance plays less part.
_WORSE_ALONE = 4.0
_WORSE_TOGETHER = 1.7
_NOTABLE = 0.2  # of the whole swing; less hardly moves a gain
LEAST_APART = 0.12  # of the windows


@dataclass(frozen=True, eq=False)
class Collocation:
    """`apart` (nodes, windows) marks where a node does not follow the others, and `scattered` where most do not.

    `windows` is each time's.
    """

    windows: Array
    apart: Array
    scattered: Array


def find_apart(values: Array, times: Array, is_calendar: bool, reference: int | None) -> Collocation:
    """By days, or by twentieths of a short log. Without a reference, the nodes' median stands in for one."""
    is_long = is_calendar and np.ptp(times) > _FEWEST_WINDOWS * _DAY
    length = max(_DAY, np.ptp(times) / _MOST_WINDOWS) if is_long else np.ptp(times) / 20 * (1 + 1e-9)
    windows = np.unique((times - times[0]) // length, return_inverse=True)[1]
    worse = np.ones((len(values), windows.max() + 1))
    if reference is not None or len(values) > 2:
        even = (values - np.nanmean(values, axis=1, keepdims=True)) / (
            np.nanstd(values, axis=1, keepdims=True) + TINIEST
        )
        truth = median_of(even) if reference is None else even[reference]
        worse = np.array([_worsening(row, truth, windows) for row in even])
    others = np.delete(worse, [] if reference is None else [reference], axis=0)
    usual = np.array([np.median(column[column > 0]) if column.any() else 1 for column in others.T])
    apart, scattered = worse > _WORSE_ALONE, usual > (_WORSE_TOGETHER if len(others) > 3 else _WORSE_ALONE / 1.6)
    return Collocation(
        windows,
        apart & (apart.mean(axis=1, keepdims=True) > LEAST_APART),
        scattered,
    )


def _worsening(row: Array, truth: Array, windows: Array) -> Array:
    """Each window's misfit over that in the best ones; 1 where it is too small to matter, and 0 with no readings."""
    both, found = np.isfinite(row + truth), np.zeros(windows.max() + 1)
    usable = np.flatnonzero(np.bincount(windows[both], minlength=len(found)) >= _FEWEST_READINGS)
    both &= np.isin(windows, usable)
    row, truth, groups = row[both], truth[both], np.searchsorted(usable, windows[both])
    if len(usable) < _FEWEST_WINDOWS or not np.ptp(truth):
        return found

    def means(values: Array) -> Array:
        return np.bincount(groups, values) / np.bincount(groups)

    def lasting(values: Array) -> Array:
        return median_filter(values, 3, mode="nearest")

    found[usable], whole = 1, np.polyfit(truth, row, 1)
    if np.std(row - np.polyval(whole, truth)) < _NOTABLE * abs(whole[0]):
        return found
    own, other = row - means(row)[groups], truth - means(truth)[groups]
    misfits = lasting(1 - means(own * other) ** 2 / (means(own**2) * means(other**2) + TINY))
    # Readings often err in proportion to their size, so a window is judged by its own too.
    sizes = np.sqrt(means((truth - np.quantile(truth, 0.02)) ** 2) + 0.25)
    for _ in range(3):
        best = misfits <= np.quantile(misfits, _BEST)
        line = np.polyfit(truth[best[groups]], row[best[groups]], 1) if truth[best[groups]].std() > _NOTABLE else whole
        errors = lasting(np.sqrt(means((row - np.polyval(line, truth)) ** 2))) + ROUNDING
        misfits = errors / sizes
    ratios = np.minimum(errors / np.median(errors[best]), misfits / np.median(misfits[best]))
    found[usable] = np.where(errors > _NOTABLE * abs(line[0]), ratios, 1)
    return found
