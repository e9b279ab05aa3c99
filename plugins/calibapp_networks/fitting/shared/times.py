"""Chooses the times at which nodes are compared."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibapp.plugin import Array, InputError, list_names
from calibapp_networks.loading.readings import FEWEST_READINGS, Readings

_MOST_READINGS = 2_000_000  # past this, evenly spread runs of time steps are used
_RUN = 16
_ENOUGH_BESIDE = 0.02  # of a node's readings; a shorter meeting with the reference is only a handover


def shared_times(seen: Array, reference: int | None) -> Array:
    """The indices of the times, from the mask `seen` (nodes, times)."""
    is_used = seen.sum(axis=0) > 1
    if reference is not None:
        # Nodes that log on after the reference stops have often been moved. Only the carried ones need that time.
        during = np.maximum.accumulate(seen[reference]) & np.maximum.accumulate(seen[reference, ::-1])[::-1]
        beside = np.count_nonzero(seen & seen[reference], axis=1)
        is_carried = beside < np.clip(_ENOUGH_BESIDE * seen.sum(axis=1), FEWEST_READINGS, seen[reference].sum() / 4)
        is_used &= during | seen[is_carried | (beside < FEWEST_READINGS)].any(axis=0)
    times = np.flatnonzero(is_used)
    present = max(int(seen.sum() / seen.shape[1]), 1)
    runs = max(_MOST_READINGS // present, 8 * present) // _RUN
    if len(times) > runs * _RUN:
        times = times[(np.linspace(0, len(times) - _RUN, runs).astype(int)[:, None] + np.arange(_RUN)).ravel()]
    return times


def check_linked(readings: Readings) -> None:
    """Refuse nodes that no chain of shared times joins to the others."""
    seen = np.isfinite(readings.values).astype(np.float32)
    count, groups = connected_components(seen @ seen.T >= FEWEST_READINGS, directed=False)
    if count > 1:
        apart = list_names([readings.names[node] for node in np.flatnonzero(groups != np.bincount(groups).argmax())])
        raise InputError(
            readings.source,
            f"some nodes share fewer than {FEWEST_READINGS} times with the others: {apart}",
            "Check the clocks and time zones, or leave those nodes out with --set exclude.",
        )
