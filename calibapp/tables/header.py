"""Finds where a table's title ends, which line names its columns, and where its data starts."""

import re
from collections import Counter
from itertools import islice

MISSING_MARKERS = (
    *("", "-", "--", "---", "?", ".", "mq", "m", "x", "na", "n/a", "n.a.", "#n/a", "#na", "nd", "nan", "-nan"),
    *(
        "null",
        "none",
        "nil",
        "missing",
        "unavailable",
        "unknown",
        "nodata",
        "no data",
        "#value!",
        "#div/0!",
        "inf",
        "-inf",
        "\N{EN DASH}",
        "\N{EM DASH}",
    ),
)
_FARTHEST_HEADER = 29  # lines above the data; an export puts fewer lines of settings between them
_MOST_LOOKED_AT = 40  # columns; these tell data from names, and a very wide table would be slow
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_VALUE = re.compile(
    rf"(?=.*\d)(?:[-+\N{{MINUS SIGN}}\d.,:/'\s()etzij]|{_MONTH}|[ap]\.?m|utc|gmt|st|nd|rd|th)++", re.IGNORECASE
)
_UNIT = re.compile(
    r"[\[(].*[\])]|[mcuµ]?m|[muµ]?s|pp[bm]v?|%.*|(°|deg) ?[cf]?|degrees|k|[hk]?pa|m?bar|"
    r"m?v|m?a|.{1,3}/m.?|m/s|ts|rn|utc|units?|-",
    re.IGNORECASE,
)


def with_units(header: list[str], below: list[str]) -> tuple[list[str], int]:
    """`header` with the units from the row `below` joined on, and 1 if that is a row of units, else 0."""
    filled = [cell for cell in below if cell]
    if (
        not filled
        or len(below) > len(header)
        or 4 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) < 3 * len(filled)
    ):
        return header, 0
    return _joined(header, below), 1


def find_header(rows: list[list[str]]) -> tuple[list[str], int, int]:
    """The header's cells (none if there is none), the number of title lines, and the first data line."""
    if len(rows) > 3 and rows[0][:1] == ["TOA5"]:
        return _joined(rows[1], [cell if cell not in ("TS", "RN") else "" for cell in rows[2]]), 1, 4
    filled = [row for row in rows if row]
    lower = filled[len(filled) // 2 :]
    if not lower:
        return [], 0, 0
    width = Counter(map(len, lower)).most_common(1)[0][0]
    valued = [
        column
        for column in range(min(width, _MOST_LOOKED_AT))
        if 2 * sum(column < len(row) and _is_value(row[column]) for row in lower) > len(lower)
    ]

    def is_data(row: list[str]) -> bool:
        present = [row[column] for column in valued if column < len(row)]
        wide = len(row) >= min(width, 2) or (len(row) == 1 and ":" in row[0])
        return bool(
            wide and present and _is_value(present[0]) and 3 * sum(map(_is_plausible, present)) >= 2 * len(present)
        )

    labels = _usual_labels(lower)

    def is_names(row: list[str]) -> bool:
        return (len(row) >= max(min(width, 2), 0.8 * width) or _names_left_part(row, lower)) and not is_data(row)

    # A title line can be a date, so the data starts where two such lines follow a line of names, or the top.
    numbered = [index for index, row in enumerate(rows) if row]
    starts = [place for place in range(len(filled)) if all(map(is_data, filled[place : place + 2]))]
    for place in starts:
        earlier = (back for back in range(place - 1, -1, -1) if labels.isdisjoint(enumerate(filled[back])))
        above = next((back for back in islice(earlier, _FARTHEST_HEADER) if is_names(filled[back])), None)
        if above is None:
            continue
        if above > 0 and is_names(filled[above - 1]) and (merged := with_units(filled[above - 1], filled[above]))[1]:
            header, top = _with_rows_above(merged[0], filled[: above - 1])
            return header, numbered[top], numbered[above] + 1
        if place == starts[0] or starts[0] + 10 > place:
            header, top = _with_rows_above(filled[above], filled[:above])
            return header, numbered[top], numbered[above] + 1
    first = numbered[starts[0]] if starts else 0
    return [], first, first


def _names_left_part(row: list[str], data: list[list[str]]) -> bool:
    """Whether `row` has a name for each column before an empty one, past which a spreadsheet's user kept workings."""
    is_gap = len(row) > 2 and not any(any(cells[len(row) : len(row) + 1]) for cells in data)
    return is_gap and all(row) and not any(map(_is_value, row))


def _usual_labels(rows: list[list[str]]) -> set[tuple[int, str]]:
    """The columns and texts, such as a logger's name, that most `rows` of data have. A line with one is no header."""
    counts = Counter(pair for row in rows if any(map(_is_value, row)) for pair in enumerate(row[:_MOST_LOOKED_AT]))
    return {pair for pair, count in counts.items() if 2 * count > max(len(rows), 2) and not _is_plausible(pair[1])}


def _with_rows_above(header: list[str], above: list[list[str]]) -> tuple[list[str], int]:
    """`header`, with the rows above it that tell its repeated names apart, and the first row that was used."""
    top = len(above)
    while top and len(set(header)) < len(header) and 2 < len(row := above[top - 1]) <= len(header):
        # A merged cell fills only the first of its columns.
        spread = [next(filter(None, reversed(row[: place + 1])), "") for place in range(len(header))]
        joined = [
            name if name.startswith(upper) else f"{upper} {name}".strip()
            for upper, name in zip(spread, header, strict=True)
        ]
        if len(set(joined)) == len(set(header)):
            break
        header, top = joined, top - 1
    return header, top


def _joined(names: list[str], units: list[str]) -> list[str]:
    units = [unit.strip("[]()") for unit in units] + [""] * len(names)
    return [f"{name} ({unit})" if unit not in ("", "-") else name for name, unit in zip(names, units, strict=False)]


def _is_value(cell: str) -> bool:
    return len(cell) < 64 and bool(_VALUE.fullmatch(cell)) and not re.fullmatch(r"[a-z]{1,2}\d+", cell, re.IGNORECASE)


def _is_plausible(cell: str) -> bool:
    return cell.lower() in MISSING_MARKERS or _is_value(cell)
