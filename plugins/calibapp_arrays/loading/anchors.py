"""Sources whose position or direction the user knows. They pin the tilt and the curvature."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, InputError, Option, parse_number, read_text_table, split_unit
from calibapp_arrays.physics.aperture import Aperture

_CURE = "Give columns x, y, z (metres) or azimuth, elevation (degrees), and optionally take, start and end."
_UNITS = {
    "": 1.0,
    "m": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "s": 1.0,
    "ms": 0.001,
    "deg": 1.0,
    "°": 1.0,
    "degrees": 1.0,
    "rad": 180 / np.pi,
}
SOURCE_TOLERANCE = Option(
    "source_tolerance",
    "float",
    None,
    "How far a listed source's direction may be off; 0.5 for sound, as with a tape, and 0 for radio",
    "°",
    minimum=0,
    maximum=30,
    advanced=True,
)
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|mean|average)\s*:?", re.IGNORECASE)
_MOST_ANCHORS = 4000
_COLUMNS = ("x", "y", "z", "azimuth", "elevation", "take", "start", "end", "range")


@dataclass(frozen=True, eq=False)
class Anchor:
    """A source heard in `take` (from 0) between `start` and `end`, in seconds or in snapshots or frames from 1.

    `distance` is its range in metres, where a direction comes with one.
    """

    path: Path
    take: int
    start: float
    end: float
    vector: Array
    is_position: bool
    distance: float | None = None

    @property
    def is_timed(self) -> bool:
        return self.start > 0 or bool(np.isfinite(self.end))

    def direction(self, aperture: Aperture) -> Array:
        """A unit vector from the array's centre, in the user's three coordinates."""
        away = self.vector - aperture.centre if self.is_position else self.vector
        return away / (np.linalg.norm(away) or 1)

    def place(self, aperture: Aperture) -> Array:
        return aperture.place_of(self.vector) if self.is_position else np.append(aperture.axes @ self.vector, 0.0)


def read_anchors(path: Path | None) -> tuple[Anchor, ...]:
    """One anchor per row. Azimuth runs from x towards y, and elevation towards z."""
    if path is None:
        return ()
    if not path.is_file():
        raise InputError(path, "there is no such file", "Check the name given for the option sources.")
    table = read_text_table(
        path, lambda cells: bool({"x", "azimuth"} & {split_unit(cell.lower())[0] for cell in cells})
    )
    headings = [split_unit(heading.lower()) for heading in table.header]
    anchors: list[Anchor] = []
    for line, cells in table.rows() if table.header else ():
        if label := next(filter(_SUMMARY.fullmatch, cells), ""):
            raise InputError(path, f"line {line}, {label!r}, sums up the others and is no source", "Delete that line.")
        if len(cells) > len(headings):
            cure = "Check for decimal commas in a comma-separated file."
            raise InputError(path, f"line {line} has more cells than the header", cure)
        row = {}
        for (name, unit), cell in zip(headings, cells, strict=False):
            if name in _COLUMNS and cell:
                if (value := parse_number(cell)) is None or unit not in _UNITS or not np.isfinite(value):
                    raise InputError(path, f"{name} on line {line} is not a number in a known unit", _CURE)
                row[name] = value * _UNITS[unit]
        if "x" in row and "y" in row:
            vector = np.array([row["x"], row["y"], row.get("z", 0.0)])
        elif "azimuth" in row:
            azimuth, elevation = np.radians([row["azimuth"], row.get("elevation", 0.0)])
            vector = np.array(
                [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
            )
        else:
            raise InputError(path, f"line {line} gives neither a position nor a direction", _CURE)
        if len(anchors) == _MOST_ANCHORS:
            raise InputError(path, f"it is over the limit of {_MOST_ANCHORS} sources", "List the strongest.")
        take = int(row.get("take", 1)) - 1
        anchors.append(
            Anchor(
                path,
                take,
                row.get("start", 0.0),
                row.get("end", np.inf),
                vector,
                "x" in row and "y" in row,
                row.get("range"),
            )
        )
    if not anchors:
        raise InputError(path, "it lists no sources", _CURE)
    return tuple(anchors)
