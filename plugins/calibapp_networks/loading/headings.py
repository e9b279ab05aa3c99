"""Splits the headings of a wide table into nodes and quantities."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from calibapp.plugin import Array, conversion
from calibapp_networks.loading.vocabulary import HOUSEKEEPING, kind_of, measure_of

_GAP = re.compile(r"[\s_:/|-]+|\.(?!\d)")
_BRACKETS = re.compile(r"([^()]+)\((.+)\)")
_ON_THE_GRID = 0.7  # of the headings
_MORE_ALIKE = 0.25  # of the distance between other columns, for those of one quantity
_MOST_COMPARED = 64


def in_brackets(name: str) -> tuple[str, str]:
    """("PM2.5", "roof") from "PM2.5(roof)"; the second is empty if there are none."""
    match = _BRACKETS.fullmatch(name)
    return (match[1].strip(), match[2]) if match else (name, "")


def split_headings(
    names: Sequence[str], units: Sequence[str], readings: Callable[[int], Array] | None
) -> list[tuple[str, str]]:
    """Each heading's node and quantity. The quantity is "" where neither its name nor its unit tells it."""
    kinds = [kind_of(name, unit) for name, unit in zip(names, units, strict=True)]
    if np.mean([bool(in_brackets(name)[1] and kind_of(in_brackets(name)[0])) for name in names]) >= _ON_THE_GRID:
        return [(name, kind_of(in_brackets(name)[0]) or in_brackets(name)[0]) for name in names]
    grids = [grid for place in (0, -1, 1, -2) if (grid := _grid(names, place, kinds, units, readings))]
    if grids:
        # The fewest quantities, since what else the headings hold belongs to the nodes.
        grid = min(grids, key=lambda grid: len({quantity for _, quantity in grid.values()}))
        return [grid.get(index, (name, kinds[index])) for index, name in enumerate(names)]
    families = _unit_families(units)
    # A heading that says nothing goes with the others that are in its unit.
    by_family = {
        family: {kind for kind, own in zip(kinds, families, strict=True) if own == family} - {"", HOUSEKEEPING}
        for family in set(families) - {""}
    }
    quantities = [
        kind or (next(iter(by_family[own])) if len(by_family.get(own, ())) == 1 else own)
        for kind, own in zip(kinds, families, strict=True)
    ]
    # Where no heading names a quantity, they all name nodes, and one may lack the others' unit.
    known = set(quantities) - {"", HOUSEKEEPING}
    if len(known) == 1 and not any(kind_of(name) not in ("", HOUSEKEEPING) for name in names):
        quantities = [found or next(iter(known)) for found in quantities]
    return list(zip(names, quantities, strict=True))


def _grid(
    names: Sequence[str], place: int, kinds: list[str], units: Sequence[str], readings: Callable[[int], Array] | None
) -> dict[int, tuple[str, str]]:
    """The node and quantity of the headings that combine a few of each, when cut at their gap number `place`."""
    pairs = [_cut(name, place) for name in names]
    sides = [Counter(side) for side in zip(*pairs, strict=True)]
    on_grid = [
        index for index, (left, right) in enumerate(pairs) if right and sides[0][left] > 1 and sides[1][right] > 1
    ]
    if len(on_grid) < max(_ON_THE_GRID * len(names), 4) or min(map(len, sides)) < 2:
        return {}
    for side in (1, 0):
        if _is_quantity([pairs[index][side] for index in on_grid], on_grid, names, kinds, units, readings):
            return {index: (pairs[index][1 - side], pairs[index][side]) for index in on_grid}
    return {}


def _cut(name: str, place: int) -> tuple[str, str]:
    gaps = list(_GAP.finditer(name))
    if not -len(gaps) <= place < len(gaps):
        return name, ""
    return name[: gaps[place].start()], name[gaps[place].end() :]


def _unit_families(units: Sequence[str]) -> list[str]:
    distinct = [unit for unit in dict.fromkeys(units) if unit]
    return [next((other for other in distinct if unit and conversion(unit, other)), "") for unit in units]


def _is_quantity(
    groups: list[str],
    columns: list[int],
    names: Sequence[str],
    kinds: list[str],
    units: Sequence[str],
    readings: Callable[[int], Array] | None,
) -> bool:
    """Whether the kind, unit, measure or else the readings are alike within these groups, and differ between them."""
    for marks in (kinds, _unit_families(units), list(map(measure_of, names))):
        own = [marks[index] for index in columns]
        if len(set(own)) > 1:
            return len(set(zip(groups, own, strict=True))) == len(set(groups))
    if readings is None or kinds[columns[0]]:
        return False
    import pandas

    some = pandas.DataFrame({index: readings(index) for index in columns[:_MOST_COMPARED]})
    distances, labels = 1 - some.corr().to_numpy(), np.array(groups[:_MOST_COMPARED])
    same = labels[:, None] == labels
    within, between = distances[same & ~np.eye(len(same), dtype=bool)], distances[~same]
    return bool(
        len(within)
        and len(between)
        and np.nanmedian(within) < _MORE_ALIKE * min(np.nanmedian(between), 1)
        and np.nanmedian(between) > _MORE_ALIKE
    )
