"""Matches a geometry's rows to the nodes."""

import re

import numpy as np

from calibapp.plugin import Array, Geometry, InputError
from calibapp_networks.loading.readings import Readings


def node_positions(readings: Readings, geometry: Geometry | None) -> Array | None:
    """Positions by name, or in order if the geometry names none of the nodes. NaN for a node that it lacks."""
    if geometry is None:
        return None
    rows = {_key(name): row for names in (geometry.aliases, geometry.names) for row, name in enumerate(names) if name}
    found = [_row(rows, name, label) for name, label in zip(readings.names, readings.labels, strict=True)]
    if all(row is None for row in found):
        if len(geometry.positions) != len(found):
            raise InputError(
                geometry.path,
                f"it has {len(geometry.positions)} positions for {len(found)} nodes and names none of them",
                "Add a column called sensor with the nodes' names.",
            )
        return geometry.positions
    if 2 * found.count(None) > len(found):
        name = readings.names[found.index(None)]
        raise InputError(
            geometry.path, f"it has no position for node {name} and most others", "Give each node's name and position."
        )
    return np.array([np.full(3, np.nan) if row is None else geometry.positions[row] for row in found])


def _key(name: str) -> str:
    return name.lstrip("0") if name.isdecimal() else " ".join(name.lower().split())


def _row(rows: dict[str, int], name: str, label: str) -> int | None:
    """By the node's name or label, or by the one word of its file's name that is a geometry's name."""
    exact = [rows[_key(text)] for text in (name, label) if text and _key(text) in rows]
    within = {rows[_key(word)] for word in re.split(r"[\W_]+", name) if word and _key(word) in rows}
    return exact[0] if exact else within.pop() if len(within) == 1 else None
