"""The dates in the names of files that hold a day each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibapp.plugin import Table
from calibapp_networks.loading.offsets import DAY
from calibapp_networks.loading.timestamps import Clock

_DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_. ]?)\d\d\1\d\d|\d\d?([-_.])\d\d?\2(?:19|20)\d\d|(?:19|20)\d\d-\d\d)"
    r"(?:[T _-]?\d\d(?:[-_.:]?\d\d){1,2})?(?!\d)|\bday ?\d+|_day\d+"
    r"|(?<![\d.])\d\d\.\d\d\.\d\d(?: to \d\d\.\d\d\.\d\d)?(?![\d.])"  # with hyphens it may be a serial number
)


def undated(path: Path) -> str:
    return re.sub(r"[\s_-]*\0[\s_-]*", "_", _DATE.sub("\0", path.stem)).strip("_") or path.resolve().parent.name


def on_their_days(tables: Sequence[Table], clocks: list[Clock], date_order: str | None) -> list[Clock]:
    """Files that give only the time of day would all seem to be of one day, and so of different nodes.

    They are moved apart if their names differ in nothing but the date.
    """
    if any(
        clock.is_calendar or table.columns[clock.used[0]].dtype.kind != "O"
        for table, clock in zip(tables, clocks, strict=True)
    ):
        return clocks
    paths = [table.path for table in tables]
    dates = [match[0] for path in paths if (match := _DATE.search(path.stem))]
    names = list(map(undated, paths))
    if len(dates) < len(paths) or len(set(zip(names, dates, strict=True))) == len(set(names)):
        return clocks
    orders = [date_order] if date_order else ["day-first", "month-first"]
    readings = [np.array([_day_number(date, order) for date in dates]) for order in orders]
    possible = [days for days in readings if np.isfinite(days).all()]
    if not possible:
        return clocks
    days = min(possible, key=np.ptp)  # read the wrong way round, days are months apart
    return [
        replace(clock, written=clock.written + DAY * (day - days.min()))
        for clock, day in zip(clocks, days, strict=True)
    ]


def _day_number(date: str, order: str) -> float:
    """NaN if there is no such day."""
    numbers = re.findall(r"\d+", date)
    if "day" in date:
        return float(numbers[0])
    if len(numbers[0]) > 2:
        digits = "".join(numbers)
        year, month, day = digits[:4], digits[4:6], digits[6:8]
    else:
        year, (day, month) = numbers[2][:4], numbers[:2] if order == "day-first" else numbers[1::-1]
    try:
        return float(np.datetime64(f"{year}-{month:0>2}-{day:0>2}").astype(int))
    except ValueError:
        return np.nan
