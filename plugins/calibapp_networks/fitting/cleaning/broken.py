"""Nodes that are plainly broken, before any fit."""

from collections.abc import Mapping

import numpy as np

from calibapp.plugin import Array, Fault, InputError, list_names
from calibapp_networks.fitting.shared.consensus import quantile_of
from calibapp_networks.loading.readings import FEWEST_READINGS, Readings

_MOST_LOOKED_AT = 5000
_FEW_VALUES = 4
_SATURATED = (95.0, 105.0)  # percent
_AT_CEILING = 0.1  # of its readings. A signal passes its own peak far more briefly
_STILL_VARYING = 0.1  # of a node's whole range; a bath's ripple and a node's noise are less
_WITNESSES = 8  # nodes, which is enough for a median


def plain_faults(values: Array, is_humidity: bool) -> dict[int, Fault]:
    """Nodes with next to no readings beside the others', a stuck value, or a ceiling that the others pass."""
    faults: dict[int, Fault] = {}
    is_seen, ceilings = np.isfinite(values), {}
    shared = _shared(is_seen)
    samples = [row[seen][:: seen.sum() // _MOST_LOOKED_AT + 1] for row, seen in zip(values, is_seen, strict=True)]
    # In a steady bath every node may show one value.
    is_varied = np.median([len(np.unique(seen)) for seen in samples]) > _FEW_VALUES
    for index, seen in enumerate(samples):
        if shared[index] < _fewest(shared) or (is_varied and np.ptp(np.quantile(seen, [0.01, 0.99])) == 0):
            faults[index] = "dead"
        elif is_varied and np.mean(seen == seen.max()) > max(_AT_CEILING, 8 / len(np.unique(seen))):
            ceilings[index] = seen.max()
    live = np.setdiff1d(np.arange(len(values)), list(faults))
    free = np.setdiff1d(live, list(ceilings))  # nodes that clip alike would vouch for each other
    for index, ceiling in ceilings.items():
        # A hygrometer that reads high stops at 100% in any fog, while the others still rise.
        is_saturated = is_humidity and _SATURATED[0] <= ceiling <= _SATURATED[1]
        others = free if len(free) else live[live != index]
        if not is_saturated and _go_on_varying(values, others, values[index] == ceiling):
            faults[index] = "clipped"
    return faults


def check_enough_left(readings: Readings, faults: Mapping[int, Fault]) -> None:
    """Refuse, with each node's reason, if fewer than two are left. Clipped ones count, as the user may keep them."""
    if sum(fault != "clipped" for fault in faults.values()) < len(readings.names) - 1:
        return
    shared = _shared(np.isfinite(readings.values))
    dead = [node for node, fault in faults.items() if fault == "dead"]
    alone = [node for node in dead if shared[node] < _fewest(shared)]
    unplaced = [node for node, fault in faults.items() if fault == "unplaced"]
    reasons = (
        (alone, "too few readings at the same time as another node", "the dates and the clocks"),
        ([node for node in dead if node not in alone], "stuck at one value", "that the right columns were taken"),
        (unplaced, "no position in the geometry", "the names in the geometry"),
    )
    found = "; ".join(f"{list_names([readings.names[one] for one in some])}: {why}" for some, why, _ in reasons if some)
    advice = ", and ".join(what for some, _, what in reasons if some)
    raise InputError(readings.source, f"fewer than two nodes are left ({found})", f"Check {advice}.")


def _shared(is_seen: Array) -> Array:
    """How many of each node's readings have another node's beside them."""
    return np.count_nonzero(is_seen & (is_seen.sum(axis=0) > 1), axis=1)


def _fewest(shared: Array) -> float:
    return max(FEWEST_READINGS, 0.002 * float(np.median(shared)))


def _go_on_varying(values: Array, others: Array, is_meant: Array) -> bool:
    """Whether most of the `others` that logged at the times meant varied then, as they do not in a steady bath."""
    times = np.flatnonzero(is_meant)
    times = times[:: _WITNESSES * len(times) // _MOST_LOOKED_AT + 1]
    counts = np.isfinite(values[np.ix_(others, times)]).sum(axis=1)
    best = np.argsort(-counts, kind="stable")[:_WITNESSES]
    witnesses = others[best[counts[best] >= FEWEST_READINGS]]
    if not len(witnesses):
        return False
    during = values[np.ix_(witnesses, times)]
    always = np.hstack([values[witnesses, :: values.shape[1] // _MOST_LOOKED_AT + 1], during])
    then, whole = (quantile_of(one, 0.9, 1) - quantile_of(one, 0.1, 1) for one in (during, always))
    return bool(np.median(then - _STILL_VARYING * whole) > 0)
