"""Finds a table's time column and reads it, however the dates are spelt."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError, Table, split_unit

_TIME_HEADING = re.compile(
    r"(?<![a-z])(time|date|datetime|timestamp|datum|zeit|uhrzeit|tijd|heure|fecha|hora|epoch|utc)(?![a-z])|^(t|ts|step|hour|day|seconds?|minutes?)$"
)
_TIME_CELL = re.compile(
    r"^\D{0,12}(\d{1,4}[/.-]\w{1,9}[/.-]\d{1,4}(?![\w.-]{4})|\d{4}-\d\d-\d\d|20\d{6}[_T]\d{4}|.*\b\d\d?:\d\d(?!:\w\w:))"
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-])(\d{1,2})[/.-](\d{4}|\d\d)(?!\d)")
_PACKED = re.compile(r"(\d{8})[_ -](\d{6}|\d{4})")
_ZONE = re.compile(r"(?:UTC|GMT) ?([+-])(\d{1,2})(?::?(\d\d))?")
_SUFFIX = re.compile(r"(?<=\d)\s*(Z|UTC|GMT|[+-]\d\d:?\d\d)$")
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_COMPACT = {14: "%Y%m%d%H%M%S", 12: "%Y%m%d%H%M", 10: "%Y%m%d%H", 8: "%Y%m%d"}
_SPREADSHEET_EPOCH = 25569  # 1970-01-01, in a spreadsheet's days
_MOST_UNREAD = 0.1  # of the rows; a logger's own messages are fewer
_MOSTLY_DATES = 0.95  # of the rows; a counter is seldom a valid date so often
_TRIED = 20  # cells from all through a column, before the slow reading of each on its own
_UNIX_SCALES = (1, 1e3, 1e6, 1e9)
_FIRST_UNIX = 5e8  # seconds, in 1985
_LAST_UNIX = 4e9  # seconds, in 2096


@dataclass(frozen=True, eq=False)
class Clock:
    """Seconds for each row, NaN where unreadable: `written` as on the wall, and `utc` if the zone is known.

    `columns` are all the table's columns that tell the time, and `used` those that were read. Without `is_calendar` the
    unit is the file's own.
    """

    written: Array
    utc: Array | None
    columns: tuple[int, ...]
    is_calendar: bool
    used: tuple[int, ...]


def named_column(table: Table, name: str | None) -> int | None:
    """The column that an option names: as written, or but for case and unit."""
    for form in (str, lambda text: split_unit(text.lower())[0]):
        if name and form(name) in (forms := [form(heading) for heading in table.headings]):
            return forms.index(form(name))
    return None


def _time_columns(table: Table) -> list[int]:
    """By their headings or by what they hold. "t" and the like are times only in the first column."""
    found = []
    for index, (heading, column) in enumerate(zip(table.headings, table.columns, strict=True)):
        match = _TIME_HEADING.search(split_unit(heading.lower())[0])
        if column.dtype.kind == "O":
            cells = [str(cell)[:40] for cell in column[:: len(column) // 8 + 1]]
            is_time = 2 * sum(
                bool(_TIME_CELL.search(cell) or (match and re.search(r"\d", cell))) for cell in cells
            ) > len(cells)
        else:  # elsewhere t is usually a temperature
            is_time = bool(match and (match[1] or index == 0))
        if is_time:
            found.append(index)
    # With no heading to go by, seconds since 1970 are likelier than a first column that may only count the rows.
    found = found or [index for index, column in enumerate(table.columns) if _is_unix_time(column)][:1]
    first = table.columns[0]
    return found or ([0] if first.dtype.kind == "f" and np.all(np.diff(first) > 0) else [])


def _is_unix_time(column: Array) -> bool:
    if column.dtype.kind != "f" or not np.ptp(column) > 0:
        return False
    return any(column.min() / scale > _FIRST_UNIX and column.max() / scale < _LAST_UNIX for scale in _UNIX_SCALES)


def read_clock(table: Table, date_order: str | None, named: str | None = None) -> Clock:
    """The table's times.

    Of local and UTC columns, both are kept. `named` lists the column, or the date's and the time's.
    """
    lowered = [heading.lower() for heading in table.headings]
    parts = [named_column(table, part) for part in _CALENDAR]
    if None not in parts[:3] and not named:
        return _from_parts(table, [index for index in parts if index is not None])
    told = [index for name in (named, *(named or "").split(",")) if (index := named_column(table, name)) is not None]
    every = sorted({*_time_columns(table), *told})
    if not every:
        raise ChoiceNeeded(table.path, "it has no time column", "time_column", table.headings)
    # Some exports repeat the query's own start and end in every row. One day's log has only one date.
    columns = (
        told
        or [
            index
            for index in every
            if np.any(table.columns[index] != table.columns[index][0]) or ":" not in str(table.columns[index][0])
        ]
        or every
    )
    in_utc = [
        index for index in columns if re.search(r"utc|gmt", lowered[index]) and not _ZONE.search(table.headings[index])
    ]
    if in_utc and all(_CLOCK.fullmatch(str(table.columns[index][0])) for index in in_utc) and len(columns) == 2:
        in_utc = columns  # the date goes with that time of day
    local = [index for index in columns if index not in in_utc]
    hint = re.search(r"\b(dd\W?mm|mm\W?dd)", lowered[columns[0]].replace("yyyy-mm", ""))
    date_order = date_order or (hint and ("day-first" if hint[1][0] == "d" else "month-first"))
    written, offsets, is_calendar = _read(table, local or in_utc, date_order)
    if local and in_utc and not is_calendar:  # the other columns hold durations, and no local time
        local = []
        written, offsets, is_calendar = _read(table, in_utc, date_order)
    within_day = _within_day(table, written) if is_calendar and not named else {}
    written = written + sum(seconds * table.columns[index] for index, seconds in within_day.items())
    zone = _ZONE.search(" ".join([*table.title, *(table.headings[index] for index in columns)]))
    if offsets is None and in_utc:
        offsets = written - _read(table, in_utc, date_order)[0] if local else np.zeros(len(written))
    elif offsets is None and zone:
        offsets = np.full(len(written), int(f"{zone[1]}1") * (3600.0 * int(zone[2]) + 60 * int(zone[3] or 0)))
    if np.isnan(written).mean() > _MOST_UNREAD and np.isnan(written).sum() > 3:
        cell = table.columns[columns[0]][int(np.isnan(written).argmax())]
        raise InputError(table.path, f"the time {cell!r} cannot be read", "Write times as 2024-01-31 13:00:00.")
    utc = None if offsets is None else written - offsets
    return Clock(written, utc, tuple(sorted({*every, *within_day})), is_calendar, (*(local or in_utc), *within_day))


def _within_day(table: Table, written: Array) -> dict[int, int]:
    """Beside bare dates, the columns of the hour and any minute and second, each with its unit in seconds."""
    found: dict[int, int] = {}
    for name, seconds, most in (("hour", 3600, 24), ("minute", 60, 59), ("second", 1, 60)):
        index = named_column(table, name)
        if index is None or table.columns[index].dtype.kind != "f" or np.any(table.columns[index] > most):
            break
        found[index] = seconds
    return found if found and not np.any(written % 86400 > 0) else {}


def _from_parts(table: Table, columns: list[int]) -> Clock:
    import pandas

    parts = {name: table.columns[index] for name in _CALENDAR if (index := named_column(table, name)) is not None}
    seconds = (pandas.to_datetime(pandas.DataFrame(parts), errors="coerce") - pandas.Timestamp(0)).dt.total_seconds()
    return Clock(np.array(seconds, float), None, tuple(sorted({*columns, *_time_columns(table)})), True, tuple(columns))


def _read(table: Table, columns: list[int], date_order: str | None) -> tuple[Array, Array | None, bool]:
    """Seconds as written, any zone offsets that they state, and whether they are dates."""
    import pandas

    texts = [index for index in columns if table.columns[index].dtype.kind == "O"]
    hours = [seconds for index in columns[1:] if (seconds := _time_of_day(table.columns[index])) is not None]
    if len(columns) == 2 and hours:
        days, offsets, is_calendar = _read_days(table, columns[0], date_order)
        if is_calendar and not np.any(days % 86400 > 0):
            return days + hours[0], offsets, True
    if not texts:
        return _from_numbers(table.columns[columns[0]], table.headings[columns[0]])
    clocks = [index for index in texts if _CLOCK.fullmatch(str(table.columns[index][len(table.columns[index]) // 2]))]
    dates = [index for index in texts if index not in clocks]
    cells = pandas.Series(table.columns[(dates or clocks)[0]], dtype=str)
    if whole := [
        index
        for index in dates
        if re.search(r"(?<!\d:)\b\d\d?:\d\d|T\d\d:", str(table.columns[index][-1]))
        and not re.search(r"[ T]0?0:00(:00)?$", str(table.columns[index][-1]))
    ]:
        cells, clocks = pandas.Series(table.columns[whole[0]], dtype=str), []
    if not dates:
        seconds = _parsed("2000-01-01 " + cells, "mixed")
        return seconds + 86400 * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -43200), None, False
    if clocks:
        cells = (
            cells.str.replace(r"[ T]0?0:00(:00)?$", "", regex=True)
            + " "
            + pandas.Series(table.columns[clocks[0]], dtype=str)
        )
    if _PACKED.fullmatch(cells.iloc[0]):
        cells = cells.str.replace(_PACKED, r"\1T\2", regex=True)
    offsets = None
    if ":" in cells.iloc[0] and _SUFFIX.search(cells.iloc[0]):
        zones = cells.str.extract(r"([+-])(\d\d):?(\d\d)$")
        sizes = zones[1].astype(float).fillna(0) * 3600 + zones[2].astype(float).fillna(0) * 60
        offsets, cells = np.where(zones[0] == "-", -sizes, sizes), cells.str.replace(_SUFFIX, "", regex=True)
    midnight = cells.str.contains(r"[ T]24:00(?::00)?$")
    cells = cells.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True) if midnight.any() else cells
    return _from_dates(table, cells, date_order) + 86400 * midnight.to_numpy(), offsets, True


def _time_of_day(column: Array) -> Array | None:
    """Seconds, from numbers such as 13, 1330 or 133000."""
    if column.dtype.kind != "f" or not np.isfinite(column).any() or np.nanmin(column) < 0:
        return None
    scale = next((scale for scale in (1, 100, 10_000) if np.nanmax(column) <= 24 * scale), None)
    if scale is None:
        return None
    if scale == 1:
        return 3600 * column
    hours, rest = np.divmod(column * (10_000 // scale), 10_000)
    return None if np.any(rest >= 6000) else 3600 * hours + 60 * (rest // 100) + rest % 100


def _read_days(table: Table, index: int, date_order: str | None) -> tuple[Array, Array | None, bool]:
    """Beside a time of day, six digits are a year, a month and a day."""
    column = table.columns[index]
    if column.dtype.kind == "f" and {len(f"{day:.0f}") for day in column[[0, -1]]} == {len("YYMMDD")}:
        return _from_numbers(column + 2e7, "")
    return _read(table, [index], date_order)


def _from_dates(table: Table, cells: Any, date_order: str | None) -> Array:
    match = _DAY_AND_MONTH.match(cells.iloc[len(cells) // 2])
    if match is None:
        return _parsed(cells, "ISO8601")
    import pandas

    # A log has few distinct dates and times of day, so each is read once.
    found = [_DAY_AND_MONTH.match(cell) for cell in cells.tolist()]
    days, dates = pandas.factorize(np.array([one[0] if one else "" for one in found], object))
    moments, clocks = pandas.factorize(np.array([one.string[one.end() :] if one else "" for one in found], object))
    since_midnight = _parsed("1970-01-01" + pandas.Series(clocks, dtype=str), None)[moments]
    century, dates = "20" if len(match[4]) == 2 else "", pandas.Series(dates, dtype=str)
    readings = {
        order: _parsed(dates.str.replace(_DAY_AND_MONTH, pattern, regex=True), None)[days] + since_midnight
        for order, pattern in (("day-first", rf"{century}\4-\3-\1"), ("month-first", rf"{century}\4-\1-\3"))
        if date_order in (None, order)
    }
    fewest = min(np.isnan(seconds).sum() for seconds in readings.values())
    possible = {order: seconds for order, seconds in readings.items() if np.isnan(seconds).sum() == fewest}
    if len(possible) == 1 or match[2] == "." or fewest == len(cells):
        return next(iter(possible.values()))
    # Read the wrong way round, a log that is denser than daily jumps a month at each midnight.
    gaps = {order: np.nanmax(np.diff(np.sort(seconds)), initial=0) for order, seconds in possible.items()}
    steady = min(gaps, key=lambda order: gaps[order])
    if gaps[steady] < 86400 and (max(gaps.values()) > 27 * 86400 or len(set(gaps.values())) == 1):
        return possible[steady]
    raise ChoiceNeeded(
        table.path, f"the date {match[0]} could be day first or month first", "date_order", tuple(possible)
    )


def _parsed(cells: Any, layout: str | None) -> Array:
    """Seconds since 1970: quickly with one layout for all, and one by one for the cells that it misses."""
    import pandas

    def seconds(some: Any, form: str | None) -> Array:
        with warnings.catch_warnings(action="ignore"):
            stamps = pandas.to_datetime(some, format=form, errors="coerce", utc=True)
        # In microseconds, since a misread year 1 is out of a nanosecond clock's range.
        return (stamps.dt.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(
            1, "s"
        )

    if layout is None:  # already year first; an impossible month must not be taken for a day
        found = np.full(len(cells), np.nan)
        for clock in (
            "%H:%M",
            "%H:%M:%S",
            "%I:%M %p",
            "%I:%M:%S %p",
            "%H:%M:%S.%f",
            "%H.%M",
            "%H.%M.%S",
            "%H:%M:%S,%f",
            "",
        ):
            if (missed := np.isnan(found)).any():
                found[missed] = seconds(
                    cells[missed].str.replace(r"(?<=\d)(T|, )", " ", regex=True), f"%Y-%m-%d {clock}".strip()
                )
        return found
    found = seconds(cells, layout)
    if np.isfinite(found).all():
        return found
    missed = (
        np.isnan(found)
        & cells.str.contains(r"\d{4}|[A-Za-z]{3}\W+\d").to_numpy()
        & ~cells.str.match(_DAY_AND_MONTH).to_numpy()
    )
    if missed.any() and np.isfinite(seconds(cells[missed][:: missed.sum() // _TRIED + 1], "mixed")).any():
        found[missed] = seconds(cells[missed], "mixed")
    return found


def _from_numbers(values: Array, heading: str) -> tuple[Array, Array | None, bool]:
    import pandas

    if not np.isfinite(values).any():
        return values, None, False
    typical = float(np.nanmedian(values))
    digits = len(f"{typical:.0f}")
    if digits in _COMPACT and 1970 <= typical / 10 ** (digits - 4) < 2100:
        stamps = pandas.to_datetime([f"{value:.0f}" for value in values], format=_COMPACT[digits], errors="coerce")
        if stamps.notna().mean() > _MOSTLY_DATES:
            return np.array((stamps - pandas.Timestamp(0)).total_seconds(), float), None, True
    for scale in _UNIX_SCALES:
        if _FIRST_UNIX < typical / scale < _LAST_UNIX:
            return values / scale, np.zeros(len(values)), True
    name, unit = split_unit(heading.lower())
    if (
        np.nanmin(values) > 32000
        and np.nanmax(values) < 60000
        and not unit
        and (np.any(values % 1 > 0) or "date" in name)
    ):
        return np.round((values - _SPREADSHEET_EPOCH) * 86400), None, True
    return values * _SECONDS.get(unit, 1.0), None, False
