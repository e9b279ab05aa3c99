"""Regular geometries described in words: line:8:0.03, grid:4x4:0.04 and circle:6:0.05."""

import re
from pathlib import Path

import numpy as np

from calibapp.core.errors import InputError
from calibapp.core.recording import Geometry

_MOST_SENSORS = 4096
_DESCRIPTION = re.compile(r"(line|circle|grid):(\d{1,6})(?:x(\d{1,6}))?:(\d{1,9}(?:\.\d*)?|\.\d++)", re.ASCII)


def generated_layout(text: str) -> Geometry | None:
    """The geometry that `text` describes, or None if it is no such description.

    A line runs along x, a grid row by row with x fastest, and a circle anticlockwise from the x axis.
    The last number is the spacing, or the circle's radius, in metres.
    """
    if not text.startswith(("line:", "grid:", "circle:")):
        return None
    match = _DESCRIPTION.fullmatch(text)
    count = int(match[2]) * int(match[3] or 1) if match else 0
    if not match or (match[1] == "grid") != bool(match[3]) or not 2 <= count <= _MOST_SENSORS:
        raise InputError(
            text,
            "this layout is not understood",
            f"Write line:COUNT:SPACING, grid:COLUMNSxROWS:SPACING or circle:COUNT:RADIUS, "
            f"in metres, for 2 to {_MOST_SENSORS} sensors.",
        )
    rows, columns = np.divmod(np.arange(count), int(match[2]))
    plane = np.exp(2j * np.pi * columns / count) if match[1] == "circle" else columns + 1j * rows
    plane = (plane - plane.mean()) * float(match[4])
    return Geometry(path=Path(text), positions=np.stack([plane.real, plane.imag, np.zeros(count)], axis=1))
