"""How far a network's gains can be trusted, and which nodes are at fault."""

from pathlib import Path

import numpy as np

from calibapp.plugin import (
    TINIEST,
    Array,
    Evidence,
    Fault,
    Resolved,
    Stretches,
    Term,
    at_most,
    centred_logs,
    resolve_terms,
    rms,
)
from calibapp_networks.fitting.moments import Moments
from calibapp_networks.fitting.solution import NetworkFit
from calibapp_networks.loading.readings import Readings

LONGER = "Log for longer, through wider swings, with the nodes side by side or beside a reference."
_MOST_LOOKED_AT, _FEW_VALUES = 5000, 4
_SATURATED = (95.0, 105.0)  # percent
_MOST_UNEXPLAINED = 0.7  # of the swing, where a node's own part is as large as the shared one
_STRETCHES, _SHORTEST_STRETCH = 16, 4  # the second is in time steps
_NEGLIGIBLE = 0.0005  # of the swing, about what a logger's last digit is
_SLIGHT_CHANGE = 0.15  # of the swing, in one node however many there are
# The rest are tuned on the faults that the tests simulate. Misfits are shares of a node's swing.
_MISPLACED, _MISPLACED_OVER_USUAL = 0.4, 5
_UNSTABLE, _UNSTABLE_OVER_USUAL = 0.35, 3.5  # the range of its gain over the windows, as a share of the largest
_RELATED, _LONELY, _NOISY = 0.6, 0.3, 0.8  # the usual node's best correlation; its own as a share of that; its misfit
_FOLLOWS_IN_PARTS = 0.5  # a correlation within the windows
_AT_CEILING = 0.1  # of its readings


def plain_faults(values: Array, is_humidity: bool) -> dict[int, Fault]:
    """Nodes with next to no readings beside the others', a stuck value, or many readings at their ceiling."""
    faults: dict[int, Fault] = {}
    is_seen = np.isfinite(values)
    shared = np.count_nonzero(is_seen & (is_seen.sum(axis=0) > 1), axis=1)
    samples = [row[seen][:: seen.sum() // _MOST_LOOKED_AT + 1] for row, seen in zip(values, is_seen, strict=True)]
    # In a steady bath every node may show one value.
    is_varied = np.median([len(np.unique(seen)) for seen in samples]) > _FEW_VALUES
    for index, seen in enumerate(samples):
        if shared[index] < max(8, 0.02 * np.median(shared)) or (
            is_varied and np.ptp(np.quantile(seen, [0.01, 0.99])) == 0
        ):
            faults[index] = "dead"
        elif is_varied and np.mean(seen == seen.max()) > max(_AT_CEILING, 8 / len(np.unique(seen))):
            is_saturated = (
                is_humidity and _SATURATED[0] <= seen.max() <= _SATURATED[1]
            )  # the air is, and not the sensor
            faults |= {} if is_saturated else {index: "clipped"}
    return faults


def lasting_misfit(residuals: Array, swings: Array, seen: Array) -> tuple[Array, Array]:
    """Each node's misfit as a share of its swing: all of it, and the part that lasts from step to step.

    Noise averages away with more data. What lasts is something real that the model lacks, and does not.
    """
    scaled = residuals / swings[:, None] * seen
    lasting = np.sum(scaled[:, 1:] * scaled[:, :-1], axis=1) / np.maximum(np.sum(seen[:, 1:] & seen[:, :-1], axis=1), 1)
    whole = np.sum(scaled**2, axis=1) / seen.sum(axis=1)
    by_chance = 2 * whole / np.sqrt(seen.sum(axis=1))
    return np.sqrt(whole), np.sqrt(np.where(lasting > by_chance, lasting, 0))


def _members(count: int) -> Array:
    """Masks (stretches, times) that cut the log into even stretches."""
    stretches = max(min(_STRETCHES, count // _SHORTEST_STRETCH), 1)
    return np.arange(count) * stretches // count == np.arange(stretches)[:, None]


def resolved_levels(
    found: Moments, fit: NetworkFit, gains: Array, lasting: Array, reference: int | None, shrink: bool
) -> Resolved:
    """The log corrections for `gains`, which may be a backend's. Stretches of time are the independent groups."""
    logs, members = -centred_logs(gains).real, _members(found.seen.shape[1]).astype(float)
    signal = (found.filled - fit.residuals) * found.seen
    energies = members @ signal.T**2 + TINIEST
    leverages = np.mean(energies / energies.sum(axis=0), axis=1)
    influences = -members @ (signal * fit.residuals).T / energies.sum(axis=0) / np.sqrt(1.01 - leverages[:, None])
    variances = fit.variances
    if reference is not None:
        influences, variances = influences - influences[:, [reference]], variances * (np.arange(len(logs)) != reference)
    nuisances = {
        "misfit": fit.misfit_share**2 * (lasting**2 + np.mean(lasting**2)) / 2,
        "backend": centred_logs(gains / fit.gains).real ** 2,
    }
    return resolve_terms([Term(logs, influences, variances, nuisances)], leverages, shrink=shrink)


def stretch_errors(found: Moments, fit: NetworkFit) -> Array:
    """What the fit leaves of each node's mean in each stretch, (stretches, nodes), as a share of its swing."""
    members = _members(found.seen.shape[1]).astype(float)
    means = members @ (fit.residuals * found.seen).T / np.maximum(members @ found.seen.T, 1)
    return means / np.sqrt(found.covariance.diagonal())


def stretches(found: Moments, fit: NetworkFit, readings: Readings, times: Array) -> Stretches:
    """Nodes drift, and bend with the reading. So only a step, which neither explains, is a disagreement."""
    errors, members = stretch_errors(found, fit), _members(len(times))
    middles, levels = (
        members @ values / members.sum(axis=1) for values in (readings.times[times], np.median(found.filled, axis=0))
    )
    places = np.column_stack([one / (one.std() + TINIEST) for one in (middles, levels)])

    def when(time: float) -> str:
        return f"{np.datetime64(int(time), 's').item():%Y-%m-%d %H:%M}" if readings.is_calendar else f"time {time:g}"

    count = len(errors)
    files = (Path(readings.source).name,)
    return Stretches(
        errors + 0j,
        np.ones(count),
        np.arange(count),
        places,
        np.zeros(count, int),
        middles,
        files,
        when,
        _SLIGHT_CHANGE / np.sqrt(errors.shape[1]),
        False,
    )


def offset_size(found: Moments, gains: Array, offsets: Array, referenced: bool) -> float:
    """The change at the usual reading, as a share of the swing. Far from zero, an offset mostly undoes its gain."""
    change = found.means / gains + offsets - found.means
    return rms(change - (0 if referenced else change.mean())) / rms(np.sqrt(found.covariance.diagonal()) / gains)


def misfit_faults(covariance: Array, misfits: Array, windows: Array, spread_out: bool) -> dict[int, Fault]:
    """Nodes that follow nothing, or whose gain in one of the `windows` (as ratios) is far from the others'."""
    if len(covariance) < 3:
        return {}
    scales = np.sqrt(covariance.diagonal())
    closest = np.abs(covariance / np.outer(scales, scales) - np.eye(len(scales))).max(axis=1)
    faults: dict[int, Fault] = {}
    if spread_out:
        faults |= {
            int(index): "misplaced"
            for index in np.flatnonzero(misfits > max(_MISPLACED, _MISPLACED_OVER_USUAL * np.median(misfits)))
        }
    if windows.shape[1] > 1:
        swings = np.ptp(np.nan_to_num(windows, nan=1), axis=1) / np.abs(np.nan_to_num(windows, nan=1)).max(axis=1)
        faults |= {
            int(index): "unstable"
            for index in np.flatnonzero(swings > max(_UNSTABLE, _UNSTABLE_OVER_USUAL * np.median(swings)))
        }
    lonely = (closest < _LONELY * np.median(closest)) & (np.median(closest) > _RELATED)
    lonely &= misfits > _NOISY
    # A node that flips half-way also follows nothing overall, but follows well within most windows.
    follows_in_parts = np.median(np.abs(np.nan_to_num(windows)), axis=1) * closest > _FOLLOWS_IN_PARTS
    return faults | {int(index): "noise-only" for index in np.flatnonzero(lonely & ~follows_in_parts)}


def weigh(misfits: Array, faults: dict[int, Fault]) -> Evidence:
    """Whether the nodes log one signal, or one field, at all."""
    finding = f"The other nodes leave {np.median(misfits):.0%} of a typical node's swing unexplained."
    fault = "The nodes have too little in common to be compared."
    advice = "Check that they log the same quantity, at the same times and places as given."
    shared = at_most("shared signal", float(np.median(misfits)), _MOST_UNEXPLAINED, finding, fault, advice)
    return Evidence(
        checks=(shared,),
        faults=faults if shared.passed else {},
        advice=LONGER,
        negligible=_NEGLIGIBLE,
        groups="stretches of time",
        measure="the readings' error, as a share of their swing,",
    )
