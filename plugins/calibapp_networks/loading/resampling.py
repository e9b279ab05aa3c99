"""Brings readings to given times, whatever rate each node logged at, and though that rate changed."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from calibapp.plugin import Array, Monitor
from calibapp_networks.loading.offsets import Series

_GAP = 1.5  # steps; a longer wait is more than jitter
_NEW_RATE = 11  # long waits in a row, which readings lost by chance seldom make


def on_time_base(
    series: Sequence[Series],
    steps: Sequence[float],
    times: Array,
    step: float,
    starts: Sequence[float | None],
    monitor: Monitor | None = None,
) -> Array:
    """(nodes, times), from the nodes' usual `steps`. Each mean lasts `step`, and `starts` are as in `resampled`.

    Where a node logged more slowly than usual, each reading gives one value: more would be smoother than the others'
    readings, and bias its gain. Only where all did so are all times filled, as their readings might else never meet.
    """
    values, at_usual_rate, between = np.empty((len(series), len(times))), np.zeros(len(times), bool), {}
    for node, (own, own_step, start) in enumerate(zip(series, steps, starts, strict=True)):
        if monitor:
            monitor.report(node / len(series))
        values[node] = resampled(own, own_step, times, step, start)
        middles = times if start is None else times + (start + 0.5) * step
        slow, paces = _slower(own[0], own_step, middles)
        is_usual = np.isfinite(values[node])
        is_usual[slow] = False
        at_usual_rate |= is_usual
        if len(slow):
            found = values[node, slow] if start is None else _means(own, paces, times[slow], step, start)
            is_near = np.diff(np.searchsorted(own[0], middles[slow, None] + [-step / 2, step / 2]))[:, 0] > 0
            values[node, slow] = np.where(np.isnan(found) & is_near, np.interp(middles[slow], *own), found)
            between[node] = slow[np.isnan(values[node, slow])], middles[slow][np.isnan(values[node, slow])]
    for node, (slow, middles) in between.items():
        values[node, slow] = np.where(at_usual_rate[slow], np.nan, np.interp(middles, *series[node]))
    return values


def _slower(own: Array, own_step: float, times: Array) -> tuple[Array, Array]:
    """The indices of the `times` at which the node logged at a slower rate than `own_step`, and its step at each."""
    waits = np.diff(own)
    long = np.flatnonzero(waits > _GAP * own_step)
    firsts = long[: 1 - _NEW_RATE][long[_NEW_RATE - 1 :] - long[: 1 - _NEW_RATE] == _NEW_RATE - 1]
    if not len(firsts):
        return firsts, np.zeros(0)
    in_runs, paces = np.unique(firsts[:, None] + np.arange(_NEW_RATE)), np.zeros(len(waits))
    paces[in_runs] = median_filter(waits[in_runs], _NEW_RATE, mode="mirror")
    paces[waits > _GAP * paces] = 0  # a gap at that rate too
    paces = np.pad(paces, 1)[np.searchsorted(own, times)]
    return np.flatnonzero(paces), paces[paces > 0]


def resampled(series: Series, own_step: float, times: Array, step: float, start: float | None) -> Array:
    """Means over `step`, from `start` steps after each time; with None, the readings at those instants."""
    if start is None or not len(series[0]):
        return _at(*series, own_step, times)
    return _means(series, own_step, times, step, start)


def _means(series: Series, own_step: float | Array, times: Array, step: float, start: float) -> Array:
    """NaN where under half of the readings are there."""
    own, values = series
    # A spike would pass into the mean, where it can no longer be told from the signal.
    spread = np.subtract(*np.quantile(values, [0.95, 0.05]))
    smooth = median_filter(values, 5, mode="mirror")
    sums = np.append(0, np.cumsum(np.where(np.abs(values - smooth) > 2 * spread, smooth, values)))
    first, last = (
        np.searchsorted(own, times + (start + edge) * step + (1e-6 if start == -1 else -1e-6) * step) for edge in (0, 1)
    )
    is_full = last - first >= np.maximum(0.5 * step / own_step, 1)
    return np.where(is_full, (sums[last] - sums[first]) / np.maximum(last - first, 1), np.nan)


def _at(own: Array, values: Array, own_step: float, times: Array) -> Array:
    """The readings at `times`: the nearest if it is close, interpolated between neighbours, and NaN in gaps."""
    if len(own) < 2:
        return np.full(len(times), np.nan)
    places = np.clip(np.rint((own - times[0]) / (own_step or 1)).astype(int), 0, len(times) - 1)
    if np.array_equal(times[places], own):  # as in one wide table
        found = np.full(len(times), np.nan)
        found[places] = values
        return found
    after = np.clip(np.searchsorted(own, times), 1, len(own) - 1)
    nearest = after - (times - own[after - 1] < own[after] - times)
    between = (own[after] - own[after - 1] <= _GAP * own_step) & (own[0] <= times) & (times <= own[-1])
    close = np.abs(own[nearest] - times) <= 0.1 * own_step
    return np.where(close, values[nearest], np.where(between, np.interp(times, own, values), np.nan))
