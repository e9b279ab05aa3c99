"""Columns that group a table's rows, and numbers that name its nodes though no heading says so."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, Table
from calibapp_networks.loading import vocabulary
from calibapp_networks.loading.timestamps import Clock

FEWEST_ROWS = 4  # per label
_SMOOTHER = 0.7  # of the step from one reading to the next, once the rows are sorted by a label
MANY_TIES = 0.25  # of the rows, at the time of the one before
_IN_TURN = 0.7  # of the rows, at which a node's number changes; a coarse reading changes less often
_EVEN = 0.3  # of the busiest node's rows; the values of a noisy reading are not so even
_MOST_POSITIONS = 24  # probes on one chain
_ROWS_LOOKED_AT = 20_000


@dataclass(frozen=True, eq=False)
class Labels:
    """A column that groups the rows: each row's number in `texts`, or -1."""

    column: int
    codes: Array
    texts: tuple[str, ...]

    def decides(self, other: Labels) -> bool:
        """Whether rows that share this label share the other's too."""
        pairs = np.unique(self.codes * (len(other.texts) + 1) + other.codes + 1)
        return len(pairs) == len(np.unique(self.codes))

    def vary(self, column: Array) -> bool:
        """Whether rows that share a label differ in this `column`."""
        rows = np.flatnonzero(np.isfinite(column))
        rows = rows[:: len(rows) // _ROWS_LOOKED_AT + 1]
        return len(np.unique(self.codes[rows] + 1j * column[rows])) > len(np.unique(self.codes[rows]))


def labels_of(table: Table, index: int) -> Labels | None:
    import pandas

    column = table.columns[index]
    codes, found = pandas.factorize(np.where(column == "", np.nan, column) if column.dtype.kind == "O" else column)
    if not 0 < len(found) <= max(len(column) / FEWEST_ROWS, 1) or (column.dtype.kind != "O" and np.any(found % 1)):
        return None
    return Labels(index, codes, tuple(text if isinstance(text, str) else f"{text:.15g}" for text in found))


def numbered_node(
    table: Table, numeric: list[int], names: dict[int, str], clock: Clock, order: Array
) -> tuple[Labels, list[int], bool] | None:
    """Numbers that name the nodes though no heading says so: the labels, their columns, and if they are coordinates.

    Such nodes report in turn. Two of three signs must show too: they share their times, they report about equally
    often, and each one's readings follow on from its own.
    """
    if len(order) < 2 * FEWEST_ROWS:
        return None
    coordinates = [index for index in numeric if vocabulary.COORDINATE.fullmatch(names[index])]
    has_ties = np.mean(np.diff(clock.written[order]) == 0) > MANY_TIES
    if not (has_ties or coordinates or table.headings[0] == "1"):
        return None
    options = [(_places(table, coordinates), coordinates)] if len(coordinates) == 2 else []
    for labels, used in [*options, *((labels_of(table, index), [index]) for index in numeric)]:
        rest = [table.columns[index][order] for index in numeric if index not in used]
        if labels is None or len(labels.texts) < 2 or not rest:
            continue
        codes, counts = labels.codes[order], np.bincount(labels.codes + 1)[1:]
        is_even = np.quantile(counts, 0.2) > _EVEN * counts.max()
        signs = [has_ties, is_even, any(is_smoother(codes, readings) for readings in rest)]
        if np.mean(np.diff(codes) != 0) > _IN_TURN and sum(signs) >= 2:
            return labels, used, len(used) == 2
    # Several logs, one after another, must not be averaged into one.
    again = (np.diff(clock.written[order]) == 0) & (np.abs(np.diff(order)) > 1)
    if any(np.mean(again & (np.abs(np.diff(table.columns[index][order])) > 0)) > MANY_TIES for index in numeric):
        cause = "its times repeat, so it holds several nodes and some column must name them"
        raise ChoiceNeeded(table.path, cause, "node_column", [table.headings[index] for index in names])
    return None


def with_position(table: Table, node: Labels, numeric: list[int], order: Array) -> tuple[Labels, int] | None:
    """Finer labels, and their column, if a number such as a depth takes turns within each node's rows."""
    import pandas

    order = order[np.argsort(node.codes[order], kind="stable")][:_ROWS_LOOKED_AT]
    for index in numeric:
        codes, found = pandas.factorize(table.columns[index][order])
        rest = [table.columns[other][order] for other in numeric if other != index]
        if not 1 < len(found) <= _MOST_POSITIONS or np.mean(np.diff(codes) != 0) <= _IN_TURN:
            continue
        if any(is_smoother(node.codes[order] * len(found) + codes, readings) for readings in rest):
            codes, pairs = pandas.factorize(np.where(node.codes < 0, np.nan, node.codes + 1j * table.columns[index]))
            texts = tuple(f"{node.texts[int(pair.real)]} {pair.imag:g}" for pair in pairs)
            return Labels(node.column, codes, texts), index
    return None


def _places(table: Table, columns: list[int]) -> Labels | None:
    import pandas

    codes, found = pandas.factorize(table.columns[columns[0]] + 1j * table.columns[columns[1]])
    if len(found) > len(codes) / FEWEST_ROWS:
        return None
    return Labels(columns[0], codes, tuple(f"{place.real:.10g} {place.imag:.10g}" for place in found))


def is_smoother(codes: Array, readings: Array) -> bool:
    """Whether the readings, which are in order of time, step less once they are sorted by the `codes`."""
    steps = [np.nanmean(np.abs(np.diff(values))) for values in (readings[np.argsort(codes, kind="stable")], readings)]
    return bool(steps[0] < _SMOOTHER * steps[1])
