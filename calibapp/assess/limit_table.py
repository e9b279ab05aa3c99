"""The limits of a specification: from the options, or by band from a small table."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from calibapp.core.errors import InputError
from calibapp.core.options import Option, Settings
from calibapp.tables.text_table import parse_number, read_text_table, split_unit

LIMIT_OPTIONS = (
    Option("limit_db", "float", None, "How far a sensor's level may be from the majority's", "dB", minimum=1e-3),
    Option(
        "limit_deg",
        "float",
        None,
        "How far a sensor's phase may be from the majority's",
        "°",
        minimum=1e-3,
        maximum=180,
    ),
    Option("limit_table", "path", None, "Limits by band: a table of low_hz, high_hz, limit_db and limit_deg"),
)
_COLUMNS = {
    "low": {"low", "lower", "from", "start", "min", "fmin"},
    "high": {"high", "upper", "to", "stop", "end", "max", "fmax"},
    "db": {"db"},
    "deg": {"deg", "degree", "degrees", "°"},
}
_MOST_BANDS = 200  # third octaves over the whole of hearing are 31
_LARGEST_FILE = 2**18  # bytes
_CURE = "Give one row per band, with the columns low_hz, high_hz, and limit_db or limit_deg or both."


@dataclass(frozen=True)
class Limit:
    """The most that a sensor may be off the majority, either way. With no `band` in Hz, it is for the usual one."""

    db: float | None
    deg: float | None
    band: tuple[float, float] | None = None


def limits_of(settings: Settings) -> tuple[Limit, ...]:
    """All that the resolved `LIMIT_OPTIONS` ask for."""
    limits = list(read_limits(settings["limit_table"])) if settings["limit_table"] else []
    if settings["limit_db"] or settings["limit_deg"]:
        limits.append(Limit(settings["limit_db"], settings["limit_deg"]))
    return tuple(limits)


def is_limit_table(headings: list[str]) -> bool:
    """Whether these head a table of limits."""
    meanings = set(map(_meaning, headings))
    return {"low", "high"} <= meanings and bool({"db", "deg"} & meanings)


def read_limits(path: Path) -> tuple[Limit, ...]:
    """One limit to a row. An empty cell sets none."""
    if not path.is_file():
        raise InputError(path, "there is no such table of limits", "Check the name and the folder.")
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(path, "it is too large for a table of limits", _CURE)
    table = read_text_table(path, is_limit_table)
    meanings = [_meaning(heading) for heading in table.header]
    if not meanings or any(meanings.count(name) > 1 for name in _COLUMNS):
        raise InputError(path, "it has no header with one column for each edge of a band and for each limit", _CURE)
    limits = [_limit(path, line, table.header, cells) for line, cells in table.rows()]
    if not 0 < len(limits) <= _MOST_BANDS:
        raise InputError(path, f"it has {len(limits)} bands, and 1 to {_MOST_BANDS} are allowed", _CURE)
    return tuple(limits)


def _meaning(heading: str) -> str:
    """Which of `_COLUMNS` a heading such as "limit_db", "Phase (°)" or "From [kHz]" is. A limit's unit decides."""
    words = set(re.findall("[a-z]+|°", " ".join(split_unit(heading.lower()))))
    return next((name for name in ("db", "deg", "low", "high") if words & _COLUMNS[name]), "")


def _limit(path: Path, line: int, header: tuple[str, ...], cells: list[str]) -> Limit:
    if len(cells) > len(header):
        cure = "Check for decimal commas in a comma-separated file."
        raise InputError(path, f"line {line} has more cells than the header", cure)
    values: dict[str, float] = {}
    for heading, cell in zip(header, cells, strict=False):
        if not (name := _meaning(heading)) or cell in ("", "-"):
            continue
        value = parse_number(cell.removeprefix("±").removeprefix("+/-"))
        if value is None or not math.isfinite(value) or value < 0 or (value == 0 and name != "low"):
            raise InputError(path, f"{heading} on line {line} is {cell!r}, not a positive number", "Correct that line.")
        values[name] = 1000 * value if "khz" in heading.lower() else value
    if not values.get("low", math.inf) < values.get("high", 0) or not {"db", "deg"} & set(values):
        raise InputError(path, f"line {line} lacks a limit, or a band with its lower edge first", _CURE)
    return Limit(values.get("db"), values.get("deg"), (values["low"], values["high"]))
