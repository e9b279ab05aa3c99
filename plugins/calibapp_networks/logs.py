"""Finds each node's series in wide tables, long tables, or one file per node."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError, Monitor, Settings, Table, distinct, split_unit
from calibapp_networks.timestamps import Clock, read_clock

_NODE = re.compile(r"(node|sensor|station|site|device|serial|unit|logger|numer)?[ _]?(id|name|sta|number|no)?")
_PARAMETER = ("param", "parameter", "parameter name", "quantity", "variable", "pollutant", "measurand")
_VALUE = ("value", "reading", "measurement", "sample measurement", "concentration")
_BOOKKEEPING = ("record", "index", "row", "")
_SENTINELS = (
    -99999,
    -9999,
    -9999.9,
    -7999,
    -6999,
    -999,
    -999.9,
    -999.99,
    -99,
    -99.9,
    -99.99,
    -200,
    999,
    999.9,
    6999,
    7999,
    9999,
    99999,
    -32768,
    32767,
    65535,
)


@dataclass(frozen=True, eq=False)
class Log:
    """One node's readings: `rows` of `column` in `table`. `label` is what a node column calls it, if any."""

    name: str
    table: Table
    clock: Clock
    column: int
    rows: Array | slice
    unit: str
    label: str = ""

    def values(self) -> Array:
        """The readings, with NaN for gaps and for markers such as -999 that lie far from the rest."""
        values = self.table.columns[self.column][self.rows]
        marked = np.isin(values, _SENTINELS)
        real = values[np.isfinite(values) & ~marked]
        if marked.any() and len(real):
            low, high = np.quantile(real, [0.005, 0.995])
            marked &= (values < low - (high - low) / 2) | (values > high + (high - low) / 2)
        return np.where(marked | np.isinf(values), np.nan, values)


def find_logs(tables: Sequence[Table], settings: Settings, monitor: Monitor) -> list[Log]:
    """Every node's log. A node that continues in another file appears once for each."""
    clocks = []
    for index, table in enumerate(tables):
        monitor.report(index / len(tables))
        clocks.append(read_clock(table, settings["date_order"]))
    layouts = Counter(tuple(heading.lower() for heading in table.headings) for table in tables)
    spans = [(np.nanmin(clock.written, initial=np.inf), np.nanmax(clock.written, initial=-np.inf)) for clock in clocks]
    in_turn = all(early[1] <= late[0] for early, late in zip(sorted(spans), sorted(spans)[1:], strict=False))
    stems = distinct([table.path.stem for table in tables])
    logs = []
    for table, clock, stem in zip(tables, clocks, stems, strict=True):
        # Files with the same columns over the same time are one node each.
        one_node = layouts[tuple(heading.lower() for heading in table.headings)] > 1 and not in_turn
        logs += _logs_of(table, clock, stem, settings["quantity"], one_node)
    return logs


def _logs_of(table: Table, clock: Clock, stem: str, quantity: str | None, one_node: bool) -> list[Log]:
    names = [split_unit(heading.lower())[0] for heading in table.headings]
    others = [index for index in range(len(names)) if index not in clock.columns]
    repeats = len(np.unique(clock.written)) < 0.75 * len(clock.written)
    node = _node_column(
        table, [index for index in others if names[index] and _NODE.fullmatch(names[index])], others, repeats
    )
    parameter = next(
        (index for index in others if names[index] in _PARAMETER and table.columns[index].dtype.kind == "O"), None
    )
    numeric = [
        index
        for index in others
        if table.columns[index].dtype.kind == "f" and index != node and names[index] not in _BOOKKEEPING
    ]
    if not numeric:
        raise InputError(
            table.path, "it has no column of numbers beside the time", "Give one column of readings per node."
        )
    rows = np.ones(len(clock.written), bool)
    values = [index for index in numeric if names[index] in _VALUE]
    if parameter is not None and values:
        rows = table.columns[parameter] == _chosen(table, list(dict.fromkeys(table.columns[parameter])), quantity)
        column = values[0]
    elif quantity or one_node or (node is not None and (repeats or len(numeric) == 1)) or len(numeric) == 1:
        headings = [table.headings[index] for index in numeric]
        alone = values[:1] or (numeric if len(numeric) == 1 and not (one_node and quantity) else [])
        matching = _matching(headings, quantity) if quantity else []
        column = alone[0] if alone and not matching else numeric[headings.index(_chosen(table, headings, quantity))]
    else:
        labels = [split_unit(table.headings[index]) for index in numeric]
        bare = len({name for name, _ in labels}) == len(labels)
        titles = distinct(
            [name if bare else table.headings[index] for index, (name, _) in zip(numeric, labels, strict=True)]
        )
        return [
            Log(title, table, clock, index, slice(None), "" if unit.isdecimal() else unit)
            for title, index, (_, unit) in zip(titles, numeric, labels, strict=True)
        ]

    units = [table.columns[index][rows] for index in others if names[index] in ("unit", "units") and index != node]
    unit = split_unit(table.headings[column])[1] or (str(units[0][0]) if units and units[0].dtype.kind == "O" else "")
    if node is None:
        return [Log(stem, table, clock, column, rows, unit)]
    labels_found = [label for label in dict.fromkeys(table.columns[node][rows]) if label == label and label != ""]
    texts = [label if isinstance(label, str) else f"{label:.15g}" for label in labels_found]
    return [
        Log(stem if len(texts) == 1 else text, table, clock, column, rows & (table.columns[node] == label), unit, text)
        for label, text in zip(labels_found, texts, strict=True)
    ]


def _node_column(table: Table, named: list[int], others: list[int], repeats: bool) -> int | None:
    """The column that says which node a row is from: one value throughout, or few if times repeat."""
    texts = [
        index
        for index in others
        if table.columns[index].dtype.kind == "O" and table.headings[index].lower() not in _PARAMETER
    ]
    counts = {index: len(set(table.columns[index][:200_000].tolist())) for index in named or (texts if repeats else [])}
    several = [index for index, count in counts.items() if repeats and 1 < count <= len(table.columns[index]) / 4]
    several = [index for index in several if table.headings[index].lower() != "unit" or len(counts) == 1]
    return next(
        iter(several or [index for index in named if counts[index] == 1 and table.headings[index].lower() != "unit"]),
        None,
    )


def _matching(names: list[str], quantity: str) -> list[str]:
    """The names that are `quantity`: as written, or but for case and spaces, or but for the unit."""

    def squeezed(name: str) -> str:
        return "".join(name.lower().replace("[", "(").replace("]", ")").split())

    for form in (str, squeezed, lambda name: squeezed(split_unit(name)[0])):
        if found := [name for name in names if form(name) == form(quantity)]:
            return found
    return []


def _chosen(table: Table, names: list[str], quantity: str | None) -> str:
    matching = _matching(names, quantity) if quantity else names
    if len(matching) != 1:
        cause = f"it has no single quantity {quantity!r}" if quantity else "it holds several quantities"
        raise ChoiceNeeded(table.path, cause, "quantity", names)
    return matching[0]
