"""Sensor positions from a table: x, y, z in any unit of length, or latitude and longitude."""

import re
import unicodedata
from itertools import islice
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    Array,
    Geometry,
    InputError,
    Reader,
    Recording,
    Settings,
    TextTable,
    parse_number,
    read_text_table,
    split_unit,
)

_LENGTHS = {
    **dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("mm", "millimeters", "millimetres"), 1e-3),
    **dict.fromkeys(("cm", "centimeters", "centimetres"), 1e-2),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
    **dict.fromkeys(("ft", "feet"), 0.3048),
    "km": 1e3,
    "um": 1e-6,
}
_ANGLES = {"lat": "latitude", "latitude": "latitude", **dict.fromkeys(("lon", "long", "lng", "longitude"), "longitude")}
_FACING = {
    **{f"{word}{axis}": f"n{axis}" for word in ("n", "normal", "facing", "dir", "orientation") for axis in "xyz"},
    **dict.fromkeys(("azimuth", "az", "yaw"), "azimuth"),
    **dict.fromkeys(("elevation", "el", "pitch"), "elevation"),
}
_NAMES = (
    "sensor",
    "node",
    "id",
    "numero",
    "station",
    "name",
    "nom",
    "label",
    "channel",
    "mic",
    "microphone",
    "element",
)
_SEXAGESIMAL = re.compile(
    r"(-?[\d.,]+)\s*[°ºd]?\s*(?:([\d.,]+)\s*['\u2032\u2019]\s*)?(?:([\d.,]+)\s*(?:\"|\u2033|'')?)?\s*([NSEW]?)"
)
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|mean|average|centroid)\s*:?", re.IGNORECASE)
_EARTH_RADIUS = 6_371_000.0
_MOST_ROWS = 20_000
_SMALL_FILE = 2**21
_CURE = "Give one row per sensor, with columns x, y and optionally z and sensor, in metres."


class GeometryTableReader(Reader):
    summary = "Positions in CSV or xlsx: x, y and optionally z and sensor; or latitude and longitude."
    role = "geometry"
    extensions = (".csv", ".tsv", ".txt", ".xlsx")

    def recognises(self, path: Path, head: bytes) -> bool:
        if path.suffix.lower() not in self.extensions or path.stat().st_size > _SMALL_FILE:
            return False
        try:
            header = read_text_table(path, _is_header).header
        except InputError:
            return False
        return bool(header) and not any(re.search("time|date|^t$", heading.lower()) for heading in header)

    def read(self, path: Path, settings: Settings) -> Recording:
        table = read_text_table(path, _is_header)
        rows = list(islice(table.rows(), _MOST_ROWS + 1))
        notes = []
        while rows and (label := _summary_label(rows[-1][1])):
            notes.append(f"The row “{label}” of {path.name} sums up the others, and is not taken as a sensor.")
            rows.pop()
        if not 2 <= len(rows) <= _MOST_ROWS:
            raise InputError(
                path,
                f"it has {'over ' if len(rows) > 2 else ''}{min(len(rows), _MOST_ROWS)} rows of positions",
                _CURE,
            )
        header = table.header or _assumed_header(table, rows)
        meanings = [_meaning(heading) for heading in header]
        axes = ("x", "y", "z") if {"x", "y"} <= {name for name, _ in meanings} else ("latitude", "longitude")
        positions = np.zeros((len(rows), 3))
        for axis, name in enumerate(axes):
            columns = [index for index, (meaning, _) in enumerate(meanings) if meaning == name]
            if len(columns) > 1:
                raise InputError(path, f"it has two columns for {name}", _CURE)
            for column in columns:
                positions[:, axis] = _values(path, rows, len(header), column, name, meanings[column][1])
        labels = [
            tuple(cells[column] if column < len(cells) else "" for _, cells in rows)
            for name in _NAMES
            for column, (meaning, _) in enumerate(meanings)
            if meaning == name
        ]
        names, aliases = [*labels, (), ()][:2]
        return Geometry(
            path=path,
            positions=positions if len(axes) == 3 else _projected(positions),
            names=names,
            aliases=aliases,
            notes=tuple(notes),
            orientations=_orientations(path, rows, header),
        )


def _summary_label(cells: list[str]) -> str:
    """The word that marks a row as a spreadsheet's total or mean, if it has one."""
    return next((cell for cell in cells if _SUMMARY.fullmatch(cell)), "")


def _orientations(path: Path, rows: list[tuple[int, list[str]]], header: tuple[str, ...]) -> Array | None:
    """From columns nx, ny and nz, or azimuth and elevation."""
    columns = {}
    for column, (name, unit) in enumerate(split_unit(heading.lower()) for heading in header):
        if key := _FACING.get(re.sub("[^a-z]|deg(rees)?$", "", name)):
            columns[key] = column, 180 / np.pi if unit.startswith("rad") else 1
    if not {"nx", "azimuth"} & set(columns):  # a lone elevation is a station's height
        return None
    found = {key: scale * _values(path, rows, len(header), column, key, "") for key, (column, scale) in columns.items()}
    if {"nx", "ny"} <= set(found):
        return np.stack([found["nx"], found["ny"], found.get("nz", np.zeros(len(rows)))], axis=1)
    if "azimuth" not in found:
        return None
    azimuth, elevation = np.radians([found["azimuth"], found.get("elevation", np.zeros(len(rows)))])
    return np.stack([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], 1)


def _meaning(heading: str) -> tuple[str, str]:
    """What a column holds and its unit, from headings such as "X [mm]", "pos_x", "y_cm" or "Sensor ID"."""
    plain = unicodedata.normalize("NFKD", heading.lower().replace("µ", "u")).encode("ascii", "ignore").decode()
    name, unit = split_unit(plain)
    words = [
        word for word in re.split(r"[^a-z]+", name) if word and word not in ("pos", "position", "coord", "coordinate")
    ]
    if len(words) == 2 and words[0] in _NAMES and words[1] in ("x", "y", "z"):
        words = words[1:]
    if words and words[0] in ("x", "y", "z") and (len(words) == 1 or words[-1] in _LENGTHS):
        return words[0], words[-1] if len(words) > 1 else unit
    return _ANGLES.get(words[0], words[0] if words[0] in _NAMES else "") if words else "", unit


def _is_header(cells: list[str]) -> bool:
    meanings = {_meaning(cell)[0] for cell in cells}
    return {"x", "y"} <= meanings or {"latitude", "longitude"} <= meanings


def _assumed_header(table: TextTable, rows: list[tuple[int, list[str]]]) -> tuple[str, ...]:
    """Bare numbers are x, y and z, unless the first column only counts the rows."""
    numbers = [[parse_number(cell) for cell in cells] for _, cells in rows]
    if (
        len({len(row) for row in numbers}) > 1
        or len(numbers[0]) not in (2, 3, 4)
        or any(None in row for row in numbers)
    ):
        raise InputError(table.path, "it has no header with columns x and y", _CURE)
    counts = [row[0] for row in numbers] in (list(range(len(rows))), list(range(1, len(rows) + 1)))
    if counts != (len(numbers[0]) == 4):
        raise InputError(table.path, "it has no header, and its first column may be x or a sensor's number", _CURE)
    return ("sensor", "x", "y", "z") if counts else ("x", "y", "z")[: len(numbers[0])]


def _values(path: Path, rows: list[tuple[int, list[str]]], width: int, column: int, name: str, unit: str) -> Array:
    is_angle = name in ("latitude", "longitude")
    if not is_angle and unit not in _LENGTHS:
        raise InputError(path, f"the unit {unit!r} of column {name} is not known", "Use m, cm, mm, km, in or ft.")
    values = []
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                path,
                f"line {line} has more cells than the header",
                "Check for decimal commas in a comma-separated file.",
            )
        cell = cells[column] if column < len(cells) else ""
        value = parse_number(cell)
        value = _degrees(cell) if value is None and is_angle else value
        if name == "z" and not any(column < len(other) and other[column] for _, other in rows[:50]):
            value = value or 0.0
        if value is None or not abs(value) <= (90 if name == "latitude" else 360 if is_angle else 1e9):
            raise InputError(path, f"{name} on line {line} is {cell!r}, not a usable number", "Correct that line.")
        values.append(value)
    return np.array(values) * (1 if is_angle else _LENGTHS[unit])


def _degrees(cell: str) -> float | None:
    match = _SEXAGESIMAL.fullmatch(cell[:40])
    parts = [parse_number(part or "0") for part in match.groups()[:3]] if match else [None]
    if not match or None in parts:
        return None
    size = sum(abs(part or 0) / 60**place for place, part in enumerate(parts))
    return -size if match[4] in ("S", "W") or cell.startswith("-") else size


def _projected(angles: Array) -> Array:
    """Metres east and north of the centre, on the plane that touches the globe there."""
    latitude, longitude = np.radians(angles[:, :2].T)
    longitude = np.angle(np.exp(1j * longitude) / np.exp(1j * longitude).mean())
    middle = latitude.mean()
    north = np.sin(latitude) * np.cos(middle) - np.cos(latitude) * np.cos(longitude) * np.sin(middle)
    return _EARTH_RADIUS * np.stack([np.cos(latitude) * np.sin(longitude), north, np.zeros(len(angles))], axis=1)
