"""Puts all nodes' logs on one time base."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from calibapp.plugin import Array, InputError, Monitor, check_size
from calibapp_networks.logs import Log

# Where a slow reading's interval starts, in intervals from its timestamp; None is an instant.
_STAMPS = {
    "the start of its interval": 0.0,
    "the middle of its interval": -0.5,
    "the end of its interval": -1.0,
    "an instant": None,
}


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` (nodes, times) with NaN for gaps. `instrument` is the node, if any, that is a reference monitor."""

    source: Path
    names: tuple[str, ...]
    labels: tuple[str, ...]
    times: Array
    values: Array
    unit: str = ""
    is_calendar: bool = False
    instrument: int | None = None
    notes: tuple[str, ...] = ()
    units: tuple[str, ...] = ()


def aligned(logs: Sequence[Log], interval: float | None, monitor: Monitor) -> Readings:
    """Readings at the slowest node's rate, or averaged over `interval` seconds."""
    source = logs[0].table.path
    if len({log.clock.is_calendar for log in logs}) > 1:
        undated = next(log for log in logs if not log.clock.is_calendar)
        raise InputError(
            undated.table.path,
            "its times are not dates, while another file's are",
            "Give all files the same kind of time.",
        )
    in_utc = all(log.clock.utc is not None for log in logs)
    by_name: dict[str, list[Log]] = {}
    for log in logs:
        by_name.setdefault(log.name, []).append(log)
    firsts = [parts[0] for parts in by_name.values()]
    series, steps = [], []
    for index, parts in enumerate(by_name.values()):
        monitor.report(0.5 * index / len(by_name))
        series.append(found := _series(parts, in_utc))
        steps.append(float(np.median(np.diff(found[0]))) if len(found[0]) >= 8 else 0.0)
    if np.count_nonzero(steps) < 2:
        raise InputError(source, "fewer than two nodes have 8 or more readings", "Give the logs of at least two nodes.")

    slowest = int(np.argmax(np.where(np.array(steps) <= 3600 * min(filter(None, steps)), steps, 0)))
    step = interval or steps[slowest]
    # The slowest node's own beat, which jitter and gaps do not move.
    beat = (
        0.0
        if interval
        else step * float(np.angle(np.exp(2j * np.pi * (series[slowest][0] % step) / step).sum())) / (2 * np.pi)
    )
    slots = np.zeros(0)
    for own, _ in series:
        slots = np.union1d(slots, np.floor((own - beat) / step + (0 if interval else 0.5)))
    check_size(source, "all nodes on one time base", 8 * len(slots) * len(series))
    times = np.round(beat + step * slots, 6)
    start, notes = 0.0, []
    fast = [index for index, own in enumerate(steps) if 0 < own < step / 1.5]
    if fast and not interval:
        slow = _at(*series[slowest], steps[slowest], times)
        fits = {
            name: _correlation(slow, _resampled(series[fast[0]], steps[fast[0]], times, step, offset))
            for name, offset in _STAMPS.items()
        }
        stamp = max(fits, key=lambda name: fits[name])
        start = _STAMPS[stamp]  # type: ignore[assignment]
        notes.append(
            f"Faster nodes were brought to the {step:g} s rate of {firsts[slowest].name}, "
            f"whose timestamps fit best as {stamp}."
        )
    values = np.empty((len(series), len(times)))
    for index, readings in enumerate(series):
        monitor.report(0.5 + 0.5 * index / len(series))
        values[index] = _resampled(readings, steps[index], times, step, start if index in fast else None)

    instrument = _instrument(firsts)
    units = list(dict.fromkeys(log.unit.lower() for log in firsts if log.unit))
    if len(units) > 1:
        notes.append(f"The nodes' units differ ({', '.join(units)}); the corrections bring them to one scale.")
    unit = (
        next((log.unit for log in firsts if log.unit), "")
        if len(units) < 2 or instrument is None
        else firsts[instrument].unit
    )
    labels = tuple(log.label for log in firsts)
    return Readings(
        source,
        tuple(by_name),
        labels,
        times,
        values,
        unit,
        logs[0].clock.is_calendar,
        instrument,
        tuple(notes),
        tuple(log.unit for log in firsts),
    )


def _series(parts: list[Log], in_utc: bool) -> tuple[Array, Array]:
    """Rising times and their readings; those that share a time are averaged."""
    times = np.concatenate(
        [(log.clock.utc if in_utc and log.clock.utc is not None else log.clock.written)[log.rows] for log in parts]
    )
    values = np.concatenate([log.values() for log in parts])
    usable = np.isfinite(times) & (np.abs(values) < 1e100)
    times, values = times[usable], values[usable]
    if np.all(np.diff(times) > 0):
        return times, values
    unique, slots = np.unique(times, return_inverse=True)
    return unique, np.bincount(slots, values) / np.bincount(slots)


def _resampled(series: tuple[Array, Array], own_step: float, times: Array, step: float, start: float | None) -> Array:
    own, values = series
    if start is None or not len(own):
        return _at(own, values, own_step, times)
    # A spike would pass into the mean, where it can no longer be told from the signal.
    spread = np.subtract(*np.quantile(values, [0.95, 0.05]))
    smooth = median_filter(values, 5, mode="mirror")
    sums = np.append(0, np.cumsum(np.where(np.abs(values - smooth) > 2 * spread, smooth, values)))
    first, last = (
        np.searchsorted(own, times + (start + edge) * step + (1e-6 if start == -1 else -1e-6) * step) for edge in (0, 1)
    )
    return np.where(
        last - first >= max(0.5 * step / own_step, 1), (sums[last] - sums[first]) / np.maximum(last - first, 1), np.nan
    )


def _at(own: Array, values: Array, own_step: float, times: Array) -> Array:
    """The readings at `times`: the nearest if it is close, interpolated between neighbours, and NaN in gaps."""
    if len(own) < 2:
        return np.full(len(times), np.nan)
    after = np.clip(np.searchsorted(own, times), 1, len(own) - 1)
    nearest = after - (times - own[after - 1] < own[after] - times)
    between = (own[after] - own[after - 1] <= 1.5 * own_step) & (own[0] <= times) & (times <= own[-1])
    close = np.abs(own[nearest] - times) <= 0.1 * own_step
    return np.where(close, values[nearest], np.where(between, np.interp(times, own, values), np.nan))


def _correlation(one: Array, other: Array) -> float:
    both = np.isfinite(one) & np.isfinite(other)
    return (
        abs(float(np.corrcoef(one[both], other[both])[0, 1]))
        if both.sum() > 3 and np.ptp(one[both]) and np.ptp(other[both])
        else 0.0
    )


def _instrument(logs: list[Log]) -> int | None:
    """The one node that is called a reference, or that alone comes as a regulatory monitor's export."""
    called = [
        index
        for index, log in enumerate(logs)
        if {"ref", "reference"} & set(log.name.lower().replace("-", " ").replace("_", " ").split())
    ]
    exported = [
        index for index, log in enumerate(logs) if any("aqs" in heading.lower() for heading in log.table.headings)
    ]
    return next((found[0] for found in (called, exported) if len(found) == 1), None)
