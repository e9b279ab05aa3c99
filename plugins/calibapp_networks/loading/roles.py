"""Tells a table's columns apart, by their names and their content: node, quantity, unit, readings, or none of those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError, Settings, Table
from calibapp_networks.loading import vocabulary
from calibapp_networks.loading.labels import (
    FEWEST_ROWS,
    MANY_TIES,
    Labels,
    is_smoother,
    labels_of,
    numbered_node,
    with_position,
)
from calibapp_networks.loading.timestamps import Clock, named_column
from calibapp_networks.loading.vocabulary import kind_of, name_and_unit, plain

_INTERLEAVED = 0.3  # the share of rows, in time order, at which the label changes
_TELLS_APART = 0.02  # of the neighbouring rows at one time; a label that runs in blocks still changes so often


@dataclass(frozen=True, eq=False)
class Roles:
    values: tuple[int, ...]
    node: Labels | None = None
    quantity: Labels | None = None
    unit: Labels | None = None
    is_placed: bool = False  # the nodes are told apart by their coordinates
    guessed: int | None = None  # a column that tells them apart, though no heading or option says that it does


def find_roles(table: Table, clock: Clock, settings: Settings, nodes: Sequence[str]) -> Roles:
    """An option names a column in the files that have it."""
    names = {
        index: plain(name_and_unit(heading)[0])
        for index, heading in enumerate(table.headings)
        if index not in clock.columns
    }
    told = {role: named_column(table, settings[f"{role}_column"]) for role in ("node", "quantity", "value")}
    is_text = {index: table.columns[index].dtype.kind == "O" for index in names}
    labels = {
        index: found
        for index, name in names.items()
        if (
            is_text[index]
            or index in (told["node"], told["quantity"])
            or (name and vocabulary.NODE.fullmatch(name) and name != "measurement")
        )
        and (found := labels_of(table, index))
    }
    wanted = {plain(name) for name in (*nodes, *(settings["quantity"] or "").split(",")) if name}
    numeric = [
        index
        for index in names
        if not is_text[index]
        and index not in labels
        and (names[index] in wanted or not _counts_rows(table, index, names[index]))
    ]
    if not numeric:
        raise InputError(
            table.path, "it has no column of numbers beside the time", "Give one column of readings per node."
        )
    named = [index for index in numeric if vocabulary.VALUE.fullmatch(names[index])]
    unit = next(
        (
            found
            for index, found in labels.items()
            if vocabulary.UNIT.fullmatch(names[index]) and max(map(len, found.texts)) < 40
        ),
        None,
    )
    order = np.argsort(clock.written, kind="stable")
    likeliest = [*(() if told["value"] is None else (told["value"],)), *named, *numeric]
    readings = [table.columns[index] for index in likeliest]
    grouping = [
        found
        for found in labels.values()
        if found is not unit and _groups_rows(found, order, clock, readings, names[found.column])
    ]
    if (
        unit
        and not grouping
        and _groups_rows(unit, order, clock, readings, "")
        and not any(kind_of("", text) or "%" in text for text in unit.texts)
    ):
        grouping, unit = [unit], None  # "unit" also means one device of several
    quantity = (
        labels.get(told["quantity"])
        if told["quantity"] is not None
        else _quantity(labels, grouping, names, unit, told["node"])
    )
    node = labels.get(told["node"]) if told["node"] is not None else _node(table, labels, grouping, names, quantity)
    covariates = (settings["covariates"] or "").split(",")
    is_placed, position = False, None
    if not grouping and told["node"] is None and (unnamed := numbered_node(table, numeric, names, clock, order)):
        node, used, is_placed = unnamed
        numeric = [index for index in numeric if index not in used]
    elif grouping and node and not quantity and (finer := with_position(table, node, numeric, order)):
        (node, position), numeric = finer, [index for index in numeric if index != finer[1]]
    numeric = _without_time_parts(table, numeric, names, wanted | set(map(plain, covariates))) or numeric
    values = numeric if told["value"] is None else [told["value"]]
    if told["value"] is None and (named or quantity):
        values = named[:1] or [
            index
            for index in numeric
            if kind_of(names[index]) != vocabulary.HOUSEKEEPING and np.nanstd(table.columns[index])
        ]
        if len(values) != 1:
            raise ChoiceNeeded(
                table.path,
                "several columns could hold the readings",
                "value_column",
                [table.headings[index] for index in values or numeric],
            )
    is_guess = node and told["node"] is None and not is_placed and not vocabulary.NODE.fullmatch(names[node.column])
    guessed = node.column if node and is_guess and position is None else position
    return Roles(tuple(values), node, quantity, unit, is_placed, guessed)


def _without_time_parts(table: Table, numeric: list[int], names: dict[int, str], wanted: set[str]) -> list[int]:
    return [
        index
        for index in numeric
        if names[index] in wanted
        or not vocabulary.TIME_PART.fullmatch(names[index])
        or np.any(table.columns[index] % 1 > 0)
    ]


def _counts_rows(table: Table, index: int, name: str) -> bool:
    column = table.columns[index]
    if vocabulary.COUNTER.fullmatch(name) and not np.any(column % 1 > 0):
        return name != "no" or bool(np.all(np.diff(column) > 0))
    # Whole numbers that only ever rise count rows or milliseconds.
    return len(column) > 8 and bool(np.all(np.diff(column) > 0)) and not np.any(column % 1 != 0)


def _groups_rows(labels: Labels, order: Array, clock: Clock, readings: Sequence[Array], name: str) -> bool:
    """Nodes and quantities report side by side, and each one's readings follow on from its own.

    A status flag does neither. `readings` are the columns of numbers, the likeliest first.
    """
    codes, counts = labels.codes[order], np.sort(np.bincount(labels.codes + 1)[1:])
    if len(counts) < 2 or counts[-2] < FEWEST_ROWS:
        return False
    times = clock.written[order]
    ties = np.flatnonzero(np.diff(times) == 0)
    if len(ties) > MANY_TIES * len(times):  # then it must tell some of the rows at one time apart
        return bool(np.mean(codes[ties] != codes[ties + 1]) > _TELLS_APART)
    if np.mean(np.diff(codes) != 0) < _INTERLEAVED * min(1, 4 * counts[-2] / counts[-1]):
        return False
    if vocabulary.NODE.fullmatch(name) or vocabulary.QUANTITY.fullmatch(name):
        return True
    # A column that the label only repeats, as "18.3° C" does, is smooth within each label for no good reason.
    telling = next((column for column in readings if labels.vary(column)), None)
    return telling is not None and is_smoother(codes, telling[order])


def _quantity(
    labels: dict[int, Labels], grouping: list[Labels], names: dict[int, str], unit: Labels | None, node: int | None
) -> Labels | None:
    def kinds(found: Labels) -> int:
        return len({kind_of(text) for text in found.texts[:200]} - {""})

    named = [
        found
        for index, found in labels.items()
        if index != node and vocabulary.QUANTITY.fullmatch(names[index]) and (found in grouping or kinds(found))
    ]
    others = [found for found in grouping if found.column != node]
    # Alone, such a column may name each sensor with its quantity, and is then read as a wide table's headings are.
    evident = [
        found
        for found in others
        if (len(others) > 1 or _names_no_sensors(found))
        and (kinds(found) > 1 or (unit and len(unit.texts) > 1 and found.decides(unit)))
    ]
    has_value = any(vocabulary.VALUE.fullmatch(name) for name in names.values())
    return next(
        iter(
            [found for found in named if found in grouping or has_value]
            or sorted(evident, key=lambda found: len(found.texts))
        ),
        None,
    )


def _names_no_sensors(labels: Labels) -> bool:
    """Whether a label is a bare quantity, and no quantity comes twice."""
    kinds = [kind for text in labels.texts if (kind := kind_of(text)) not in ("", vocabulary.HOUSEKEEPING)]
    return len(set(kinds)) == len(kinds) and any(map(vocabulary.is_only_quantity, labels.texts))


def _node(
    table: Table, labels: dict[int, Labels], grouping: list[Labels], names: dict[int, str], quantity: Labels | None
) -> Labels | None:
    others = [found for found in grouping if not (quantity and (found is quantity or quantity.decides(found)))]
    # A number for each node and quantity is no node.
    others = [
        found for found in others if not (quantity and len(quantity.texts) > 1 and found.decides(quantity))
    ] or others
    finest = [found for found in others if all(found.decides(other) for other in others)]
    if others and not finest:
        named = [found for found in others if vocabulary.NODE.fullmatch(names[found.column])]
        if len(named) != 1 or quantity is None:
            option = "node_column" if quantity else "quantity_column"
            raise ChoiceNeeded(
                table.path,
                f"several columns could name the {option.partition('_')[0]}",
                option,
                [table.headings[found.column] for found in others],
            )
        finest = named
    single = [
        found
        for index, found in labels.items()
        if len(found.texts) == 1 and found is not quantity and vocabulary.NODE.fullmatch(names[index])
    ]
    by_merit = sorted(
        finest,
        key=lambda found: (
            not vocabulary.NODE.fullmatch(names[found.column]),
            table.columns[found.column].dtype.kind != "O",
        ),
    )
    return next(iter(by_merit or single), None)
