"""Puts all nodes' logs in one unit and on one time base."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, InputError, Monitor, Settings, check_size, conversion, find_sensors, list_names
from calibapp_networks.loading.crowding import averaged, crowding_notes
from calibapp_networks.loading.guesses import check_guessed_nodes
from calibapp_networks.loading.logs import Log
from calibapp_networks.loading.offsets import DAY, FIND, HOUR, Offset, Series, find_offsets, given_offsets
from calibapp_networks.loading.periods import as_date, check_nodes, within
from calibapp_networks.loading.resampling import on_time_base, resampled

# Where a slow reading's interval starts, in intervals from its timestamp; None is an instant.
_STAMPS = {
    "the start of its interval": 0.0,
    "the middle of its interval": -0.5,
    "the end of its interval": -1.0,
    "an instant": None,
}

FEWEST_READINGS = 6  # a month of filters, one every sixth day
_SPARSE = 3 * HOUR  # a reference that is slower than this is sampled by hand, and off any beat
_LONGEST_EXPOSURE = 32 * DAY  # of a diffusion tube
_COMPARED = 8  # nodes, which may take turns beside the slowest
_LARGEST = 1e100  # a larger reading is a marker, and its square times another would overflow
_CALLED_REFERENCE = re.compile(r"(?<![^\s_-])(ref|reference|ground[\s_-]?truth)(?![^\s_-])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` (nodes, times) in one `unit`, with NaN for gaps. `instrument` is the node, if any, that is a monitor.

    `units` are the nodes' own, and `conversions` (nodes, 2) the scale and shift from those. `ahead` is each clock's
    offset. `covariates` are shaped like `values`, and `humidity` names the one that is that.
    """

    source: Path
    names: tuple[str, ...]
    labels: tuple[str, ...]
    times: Array
    values: Array
    unit: str
    units: tuple[str, ...]
    conversions: Array
    kind: str
    is_calendar: bool
    instrument: int | None
    ahead: Sequence[Offset]
    covariates: Mapping[str, Array]
    notes: tuple[str, ...]
    in_utc: bool
    humidity: str | None

    def part(self, nodes: Array, times: Array) -> Readings:
        """Only these nodes and times, both by index."""
        chosen = nodes.tolist()
        return replace(
            self,
            names=tuple(self.names[node] for node in chosen),
            labels=tuple(self.labels[node] for node in chosen),
            times=self.times[times],
            values=self.values[np.ix_(nodes, times)],
            units=tuple(self.units[node] for node in chosen),
            conversions=self.conversions[nodes],
            instrument=chosen.index(self.instrument) if self.instrument in chosen else None,
            ahead=[self.ahead[node] for node in chosen],
            covariates={name: rows[np.ix_(nodes, times)] for name, rows in self.covariates.items()},
        )

    def when(self, time: float) -> str:
        if not self.is_calendar:
            return f"time {time:g}"
        return f"{as_date(time)} UTC" if self.in_utc else as_date(time)

    def stamp(self, node: int, time: float) -> str | float:
        """A time as the node's own clock shows it: ISO 8601, with Z if that is UTC, or the log's own number."""
        if not self.is_calendar:
            return time
        moment = np.datetime64(round(1000 * self.ahead[node].shown(time)), "ms")
        return f"{str(moment).removesuffix('.000')}{'Z' if self.in_utc else ''}"


def aligned(
    logs: Sequence[Log],
    covariates: Mapping[str, Sequence[Log]],
    trusted: str | None,
    settings: Settings,
    monitor: Monitor,
) -> Readings:
    """Readings at the slowest node's rate, or averaged over the option `interval`. `trusted` names the reference."""
    source, is_calendar = logs[0].table.path, logs[0].clock.is_calendar
    if len({log.clock.is_calendar for log in logs}) > 1:
        undated = next(log for log in logs if not log.clock.is_calendar)
        raise InputError(
            undated.table.path,
            "its times are not dates, while another file's are",
            "Give all files the same kind of time.",
        )
    in_utc, by_name = all(log.clock.utc is not None for log in logs), _by_name(logs)
    names, firsts = tuple(by_name), [parts[0] for parts in by_name.values()]
    instrument = _instrument(firsts)
    reference = next(iter(find_sensors("reference", trusted, names)), instrument)
    check_guessed_nodes(logs, reference is not None, settings)
    unit, conversions, notes = _one_unit(firsts, reference)
    check_nodes(settings["time"], names)
    series, crowded = [], {}
    for index, (name, parts) in enumerate(by_name.items()):
        monitor.report(0.3 * index / len(by_name))
        own, crowded[name] = _series(parts, in_utc, unit, settings["time"])
        series.append(own)
    notes += crowding_notes(crowded)
    steps = [_step(times) for times, _ in series]
    if np.count_nonzero(steps) < 2:
        cause = (
            f"fewer than two nodes have {FEWEST_READINGS} or more "
            f"readings{' in the time chosen' if settings['time'] else ''}"
        )
        raise InputError(
            source, cause, "Give the logs of at least two nodes, or name their column with --set node_column=NAME."
        )

    given = given_offsets(settings["clock_offset"], names, reference)
    found = [Offset()] * len(names)
    if is_calendar and len(given) < len(names):
        is_asked = (settings["clock_offset"] or "").strip().lower() == FIND
        clocks = [(index,) if is_asked else _clock_of(parts) for index, parts in enumerate(by_name.values())]
        found = find_offsets(series, steps, reference, clocks)
    ahead = [given.get(index, offset) for index, offset in enumerate(found)]
    series = [offset.removed(own) if offset else own for offset, own in zip(ahead, series, strict=True)]
    notes += [offset.sentence(names[index], index in given) for index, offset in enumerate(ahead) if offset]
    times, step, starts, said = _time_base(source, names, series, steps, settings["interval"], is_calendar)
    usual = [min(own, step) or step for own in steps]
    values = on_time_base(series, usual, times, step, starts, monitor.part(0.5, 1))

    def of_covariate(own: Sequence[Log]) -> Array:
        rows, found = np.full(values.shape, np.nan), {}
        for index, first in enumerate(firsts):
            if parts := covariate_of(first, own):
                clock = ahead[names.index(parts[0].name)] if parts[0].name in names else Offset()
                found[index] = clock.removed(_series(parts, in_utc, parts[0].unit, settings["time"])[0])
        own_steps = [_step(stamps) or step for stamps, _ in found.values()]
        rows[list(found)] = on_time_base(list(found.values()), own_steps, times, step, [starts[one] for one in found])
        return rows

    return Readings(
        source,
        names,
        tuple(log.label for log in firsts),
        times,
        values,
        unit,
        tuple(log.unit for log in firsts),
        conversions,
        next((log.kind for log in firsts if log.kind), ""),
        is_calendar,
        instrument,
        ahead,
        {name: of_covariate(own) for name, own in covariates.items()},
        (*(note for log in logs for note in log.notes), *notes, *said),
        in_utc,
        next((name for name, own in covariates.items() if own[0].kind == "humidity"), None),
    )


def _clock_of(parts: Sequence[Log]) -> Hashable:
    """The same for nodes whose readings share their rows, and so their stamps."""
    return tuple((id(log.table), log.label) for log in parts)


def covariate_of(node: Log, logs: Sequence[Log]) -> list[Log]:
    """A node's own logs of a covariate, or else the only ones there are."""
    own = [log for log in logs if log.device == node.device]
    return own or (list(logs) if len(_by_name(logs)) == 1 else [])


def _by_name(logs: Sequence[Log]) -> dict[str, list[Log]]:
    found: dict[str, list[Log]] = {}
    for log in logs:
        found.setdefault(log.name, []).append(log)
    return found


def _step(times: Array) -> float:
    return float(np.median(np.diff(times)[:: len(times) // 5000 + 1])) if len(times) >= FEWEST_READINGS else 0.0


def _one_unit(logs: list[Log], reference: int | None) -> tuple[str, Array, list[str]]:
    """The reference's unit, or else the commonest."""
    units = [log.unit for log in logs if log.unit]
    unit = (reference is not None and logs[reference].unit) or max(units, key=Counter(units).__getitem__, default="")
    changes = [conversion(log.unit, unit) if log.unit else (1.0, 0.0) for log in logs]
    notes = []
    for own in dict.fromkeys(log.unit for log, change in zip(logs, changes, strict=True) if change != (1.0, 0.0)):
        nodes = list_names([log.name for log in logs if log.unit == own])
        how = "were converted to" if conversion(own, unit) else "cannot be converted, and are only scaled to match,"
        notes.append(f"Readings in {own} ({nodes}) {how} {unit}. The table does that too.")
    return unit, np.array([change or (1.0, 0.0) for change in changes]), notes


def _time_base(
    source: Path,
    names: Sequence[str],
    series: list[Series],
    steps: list[float],
    interval: float | None,
    is_calendar: bool,
) -> tuple[Array, float, list[float | None], list[str]]:
    """The times, how long a mean at each lasts, where each node's starts (as in `_STAMPS`), and notes."""
    longest = max(3600 * min(filter(None, steps)), _LONGEST_EXPOSURE if is_calendar else 0)
    slowest = int(np.argmax(np.where(np.array(steps) <= longest, steps, 0)))
    step = interval or steps[slowest]
    # The slowest node's own beat, which jitter and gaps do not move.
    beat = (
        0.0
        if interval
        else step * float(np.angle(np.exp(2j * np.pi * (series[slowest][0] % step) / step).sum())) / (2 * np.pi)
    )
    slots = np.zeros(0)
    for own, _ in series:
        ends = np.floor((own[:: max(len(own) - 1, 1)] - beat) / step + (0 if interval else 0.5))
        if not (len(slots) and np.ptp(slots) < len(slots) and np.all((slots[0] <= ends) & (ends <= slots[-1]))):
            slots = np.union1d(slots, np.floor((own - beat) / step + (0 if interval else 0.5)))
    check_size(source, "all nodes on one time base", 8 * len(slots) * len(series))
    times, fast = np.round(beat + step * slots, 6), [0 < own < step / 1.5 for own in steps]
    stamp = next(iter(_STAMPS))
    if interval or not any(fast):
        return times, step, [_STAMPS[stamp] if is_fast else None for is_fast in fast], []
    lengths, stamps = [step], series[slowest][0]
    if is_calendar and step > _SPARSE:
        times = np.union1d(stamps, times[~np.isin(slots, np.floor((stamps - beat) / step + 0.5))])
        lengths += [DAY] if step > DAY else []  # a filter is exposed on only some days
    slow, some = resampled(series[slowest], min(lengths), times, step, None), np.flatnonzero(fast)[:_COMPARED]

    def match(choice: tuple[float, str]) -> float:
        means = (resampled(series[one], steps[one], times, choice[0], _STAMPS[choice[1]]) for one in some)
        return sum(_correlation(slow, one) for one in means)

    length, stamp = max(product(lengths, _STAMPS), key=match)
    note = f"Faster nodes were brought to the {step:g} s rate of {names[slowest]}, whose timestamps fit best as {stamp}"
    note += "." if length == step or _STAMPS[stamp] is None else ", and whose readings as 24-hour means."
    return times, length, [_STAMPS[stamp] if is_fast else None for is_fast in fast], [note]


def _series(parts: Sequence[Log], in_utc: bool, unit: str, period: str | None) -> tuple[Series, str]:
    """A node's usable readings in `unit`, as `averaged` gives them."""
    pieces = []
    for log in parts:
        scale, shift = (conversion(log.unit, unit) if log.unit else None) or (1.0, 0.0)
        written, values = log.clock.written[log.rows], log.values() * scale + shift
        usable = (
            np.isfinite(written)
            & (np.abs(values) < _LARGEST)
            & within(written, period, log.clock.is_calendar, log.name)
        )
        pieces.append(
            ((log.clock.utc[log.rows] if in_utc and log.clock.utc is not None else written)[usable], values[usable])
        )
    times, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return averaged(times, values)


def _correlation(one: Array, other: Array) -> float:
    both = np.isfinite(one) & np.isfinite(other)
    return (
        abs(float(np.corrcoef(one[both], other[both])[0, 1]))
        if both.sum() > 3 and np.ptp(one[both]) and np.ptp(other[both])
        else 0.0
    )


def _instrument(logs: list[Log]) -> int | None:
    """The one node that is called a reference, or that alone comes as a regulatory monitor's export."""
    called = [index for index, log in enumerate(logs) if _CALLED_REFERENCE.search(log.name)]
    tables = {id(log.table): log.table for log in logs}
    regulatory = {key for key, table in tables.items() if any("aqs" in name.lower() for name in table.headings)}
    exported = [index for index, log in enumerate(logs) if id(log.table) in regulatory]
    return next((found[0] for found in (called, exported) if len(found) == 1), None)
