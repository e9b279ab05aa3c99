"""Readings of one node that share a time: averages them, and says why they may share it."""

from collections.abc import Mapping

import numpy as np

from calibapp.plugin import Array, list_names
from calibapp_networks.loading.offsets import Series

_MINUTE = 60.0
_ALIKE = 1.5  # between two mean changes that only chance sets apart
_STOPPED = (
    "All readings of {} have the same time, as from a stopped clock, so they cannot be compared. If another column "
    "tells the time, name it with --set time_column=NAME."
)
_CUT = "Readings of {} share their time, as when a spreadsheet drops the seconds, and were averaged."
_SEVERAL = (
    "Most readings of {} share their time with a different one, and were averaged. If they are several sensors', name "
    "the column that says which with --set node_column=NAME."
)


def averaged(times: Array, values: Array) -> tuple[Series, str]:
    """One reading at each of rising times. If that changes most readings, also a note for `crowding_notes`."""
    if np.all(np.diff(times) > 0):
        return (times, values), ""
    unique, slots = np.unique(times, return_inverse=True)
    means = np.bincount(slots, values) / np.bincount(slots)
    if 2 * np.isclose(means[slots], values).sum() >= len(values):
        return (unique, means), ""
    if len(unique) == 1:
        return (unique, means), _STOPPED
    is_cut = np.median(np.diff(unique)) == _MINUTE and _is_one_series(slots, values)
    return (unique, means), _CUT if is_cut else _SEVERAL


def crowding_notes(by_node: Mapping[str, str]) -> list[str]:
    """One note for all nodes that were given the same."""
    notes = dict.fromkeys(filter(None, by_node.values()))
    return [note.format(list_names([name for name, own in by_node.items() if own == note])) for note in notes]


def _is_one_series(slots: Array, values: Array) -> bool:
    """Whether the readings run on from row to row, heedless of their stamps, which `slots` number.

    Several sensors that differ are closer to their own last reading than to the row before.
    Several that agree move only when the stamp does.
    """
    if slots[0] > slots[-1]:  # newest first
        slots, values = slots[::-1], values[::-1]
    order = np.argsort(slots, kind="stable")
    slots, values, count = slots[order], values[order], int(np.median(np.bincount(slots)))
    changes, is_new = np.abs(np.diff(values)), np.diff(slots) > 0
    within, across = changes[~is_new].mean(), changes[is_new].mean()
    over_a_stamp = np.abs(values[count:] - values[:-count]).mean()
    return bool(across < _ALIKE * within and within < _ALIKE * over_a_stamp)
