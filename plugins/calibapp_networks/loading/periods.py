"""The option `time`: which dates to use."""

import re
from collections.abc import Sequence

import numpy as np

from calibapp.plugin import Array, InputError, list_names, parse_number

_CURE = "Give a start and an end, such as 2024-06-02,2024-06-10 12:00. Separate several periods with ;"
_BETWEEN = re.compile(r"\s*(?:,|\.\.|/|\bto\b)\s*|(?<=-\d\d)\s+(?=\d{4}-)")


def check_nodes(text: str | None, names: Sequence[str]) -> None:
    """Refuse a period for a node that is not there."""
    for node in (node for node, _ in _periods(text) if node and node not in names):
        raise InputError("option time", f"there is no node {node!r}", f"Choose from: {list_names(names)}.")


def _periods(text: str | None) -> list[tuple[str, str]]:
    """Each one's node, or "" if it is for all, and its dates."""
    parts = (period.rpartition("=") for period in (text or "").split(";") if period.strip())
    return [(node.strip(), period) for node, _, period in parts]


def within(times: Array, text: str | None, is_calendar: bool, node: str = "") -> Array:
    """Which of a `node`'s `times`, as written, lie in its own periods, or else in the common ones.

    An end with no time of day takes in that whole day.
    """
    given = _periods(text)
    periods = [dates for name, dates in given if name == node] or [dates for name, dates in given if not name]
    chosen = np.full(len(times), not periods)
    for period in periods:
        if len(ends := _BETWEEN.split(" ".join(period.split()))) != 2:
            raise InputError("option time", f"{period!r} is not a period", _CURE)
        start, end = (
            _moment(word, is_calendar) if word else edge for word, edge in zip(ends, (-np.inf, np.inf), strict=True)
        )
        chosen |= (times >= start) & (times <= end + (86400 - 1e-3) * (is_calendar and ":" not in ends[1]))
    return chosen


def as_date(seconds: float) -> str:
    return str(np.datetime64(round(seconds), "s"))[:16].replace("T", " ")


def _moment(word: str, is_calendar: bool) -> float:
    try:
        value = (
            float(np.datetime64(word.removesuffix("Z"), "s").astype(float))
            if is_calendar and "-" in word
            else None
            if is_calendar
            else parse_number(word)
        )
    except ValueError:
        value = None
    if value is None:
        raise InputError("option time", f"{word!r} is not a time of these logs", _CURE)
    return value
