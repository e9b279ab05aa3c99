"""The one tidy form that every file takes: a log per node and quantity, each with its times, unit and values."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibapp.plugin import Array, ChoiceNeeded, Monitor, Settings, Table, distinct
from calibapp_networks.loading.days import on_their_days, undated
from calibapp_networks.loading.headings import in_brackets, split_headings
from calibapp_networks.loading.labels import Labels, labels_of
from calibapp_networks.loading.markers import without_markers
from calibapp_networks.loading.repeats import repeated
from calibapp_networks.loading.roles import Roles, find_roles
from calibapp_networks.loading.timestamps import Clock, named_column, read_clock
from calibapp_networks.loading.vocabulary import (
    HOUSEKEEPING,
    is_unit,
    kind_of,
    name_and_unit,
    plain,
    statistics,
    unit_at_end,
    without_serial,
)

_COLUMN_OPTIONS = ("time_column", "node_column", "quantity_column", "value_column")


@dataclass(frozen=True, eq=False)
class Log:
    """Node `name`'s readings of `quantity`: `rows` of `column` in `table`.

    `heading` is all that the file calls them. `label` is what a node column calls the node, and `aliases` are other
    names that it could have had. `taken` says from which columns. `file_names` are what a wide table would be called,
    were it one node's. `device` is shared by the columns of one instrument, whatever they come to be called.
    `notes` tell the user what was left out when it was chosen. `guessed` is as in `Roles`.
    """

    name: str
    quantity: str
    unit: str
    heading: str
    table: Table
    clock: Clock
    column: int
    rows: Array | slice
    label: str = ""
    aliases: tuple[str, ...] = ()
    taken: str = ""
    file_names: tuple[str, ...] = ()
    device: str = ""
    is_statistic: bool = False
    is_placed: bool = False
    notes: tuple[str, ...] = ()
    guessed: int | None = None

    @property
    def kind(self) -> str:
        return self.quantity if self.quantity == HOUSEKEEPING else kind_of(self.quantity, self.unit)

    @property
    def is_reading(self) -> bool:
        return self.kind != HOUSEKEEPING and not self.is_statistic

    @property
    def is_numbered(self) -> bool:
        """Whether its table has no header."""
        return self.table.headings[0] == "1" and self.heading == str(self.column + 1)

    def values(self) -> Array:
        """The readings, with NaN for gaps and for markers such as -999."""
        return without_markers(self.table.columns[self.column][self.rows], self.kind)


def grouped(logs: Sequence[Log], key: Callable[[Log], Hashable]) -> list[list[Log]]:
    groups: dict[Hashable, list[Log]] = {}
    for log in logs:
        groups.setdefault(key(log), []).append(log)
    return list(groups.values())


def all_logs(tables: Sequence[Table], settings: Settings, monitor: Monitor, nodes: Sequence[str] = ()) -> list[Log]:
    """A node that continues in another file appears once for each. Columns named as `nodes` are surely readings."""
    for option in _COLUMN_OPTIONS:
        if settings[option] and all(
            named_column(table, settings[option].split(",")[0]) is None
            and named_column(table, settings[option]) is None
            for table in tables
        ):
            raise ChoiceNeeded(tables[0].path, f"it has no column {settings[option]!r}", option, tables[0].headings)
    clocks, roles = [], []
    for index, table in enumerate(tables):
        monitor.report(index / len(tables))
        clocks.append(read_clock(table, settings["date_order"], settings["time_column"]))
        roles.append(find_roles(table, clocks[-1], settings, nodes))
    roles = _like_their_kin(tables, clocks, roles, settings, nodes)
    clocks = on_their_days(tables, clocks, settings["date_order"])
    spans = np.array(
        [(np.nanmin(clock.written, initial=np.inf), np.nanmax(clock.written, initial=-np.inf)) for clock in clocks]
    )
    together = np.minimum(spans[:, 1], spans[:, 1:]) - np.maximum(spans[:, 0], spans[:, :1])
    overlap = (together > 0.1 * np.minimum(np.diff(spans), np.diff(spans).T)) & ~np.eye(len(tables), dtype=bool)
    repeats = repeated(tables, clocks, [own.values for own in roles], overlap)
    is_known = np.array([table.path.stem in nodes for table in tables])
    repeats &= ~np.outer(is_known, is_known)
    overlap &= ~repeats
    layouts = [
        frozenset(plain(name_and_unit(without_serial(table.headings[index]))[0]) for index in own.values)
        for table, own in zip(tables, roles, strict=True)
    ]
    # Files with much the same columns over the same time are one node each.
    shared = {
        layouts[one]
        for one, other in zip(*np.nonzero(overlap), strict=True)
        if 2 * len(layouts[one] & layouts[other]) > len(layouts[one])
    }
    names = _file_nodes([table.path for table in tables], [own.node for own in roles], overlap)
    download = connected_components(repeats, directed=False)[1].tolist()
    found = [
        _logs_of(table, clock, own, names[download.index(number)], layout in shared)
        for table, clock, own, number, layout in zip(tables, clocks, roles, download, layouts, strict=True)
    ]
    # A saved table may know files of one name by their places in the list.
    places = distinct([table.path.stem for table in tables])
    others = {table: (*_under_folders(table.path), place) for table, place in zip(tables, places, strict=True)}
    logs = map(_with_channel_names, _told_apart(found, overlap))
    return [
        replace(log, aliases=log.aliases + others[log.table]) if log.table.path.stem in log.aliases else log
        for log in logs
    ]


def _like_their_kin(
    tables: Sequence[Table], clocks: list[Clock], roles: list[Roles], settings: Settings, nodes: Sequence[str]
) -> list[Roles]:
    """A column that names the nodes in one file does so in all that have the same headings and some of those names."""
    known = {
        table.headings: own.node for table, own in zip(tables, roles, strict=True) if own.node and not own.is_placed
    }

    def settled(table: Table, clock: Clock, own: Roles) -> Roles:
        node = None if own.node else known.get(table.headings)
        labels = node and labels_of(table, node.column)
        if not (node and labels and set(labels.texts) & set(node.texts)):
            return own
        return find_roles(table, clock, {**settings, "node_column": table.headings[node.column]}, nodes)

    return list(map(settled, tables, clocks, roles, strict=True))


def channel_name(node: str, heading: str) -> str:
    """What a column is called as one of a node's several sensors."""
    return f"{node} {name_and_unit(heading)[0]}"


def twin_name(node: str, log: Log) -> str:
    """What a column is called if its heading does not tell it from another of its node's."""
    return f"{node} column {log.column + 1}"


def _with_channel_names(log: Log) -> Log:
    """So that one node's file can be corrected alone, after its columns were calibrated with other nodes'."""
    nodes = dict.fromkeys(filter(None, log.file_names or (log.name, log.label, *log.aliases)))
    names = (name for node in nodes for name in (channel_name(node, log.heading), twin_name(node, log)))
    return replace(log, aliases=(*log.aliases, *names))


def _told_apart(by_table: list[list[Log]], overlap: Array) -> list[Log]:
    """A heading that two files have over the same time is two nodes."""
    places: dict[str, list[int]] = {}
    for place, logs in enumerate(by_table):
        for name in {log.name for log in logs if log.file_names and not log.label and log.name in log.aliases}:
            places.setdefault(name, []).append(place)
    twice = {name for name, own in places.items() if overlap[np.ix_(own, own)].any()}
    return [
        replace(log, name=f"{log.file_names[0]} {log.name}") if log.name in twice and log.file_names else log
        for logs in by_table
        for log in logs
    ]


def _file_nodes(paths: list[Path], nodes: list[Labels | None], overlap: Array) -> list[str]:
    """The node that each file would be of. Files that follow one another share one, by label, name or folder."""
    stems = [path.stem for path in paths]
    labels = [node.texts[0] if node and len(node.texts) == 1 else stem for node, stem in zip(nodes, stems, strict=True)]
    numbered = [re.sub(r"[\s_-]*\(?\d+\)?$", "", stem) or stem for stem in stems]
    for names in (labels, list(map(undated, paths)), stems, [path.resolve().parent.name for path in paths], numbered):
        counts, same = Counter(names), np.equal.outer(names, names)
        is_needed = len(counts) < len(names) or len(set(stems)) < len(stems)
        if is_needed and len(counts) > 1 and not np.any(overlap & same):
            return [
                stem if counts[name] == 1 == stems.count(stem) else name
                for name, stem in zip(names, stems, strict=True)
            ]
    return _by_folder(paths)


def _by_folder(paths: list[Path]) -> list[str]:
    """Files of one name are told apart by their folders, below the one that holds them all."""
    stems, folders = Counter(path.stem for path in paths), [path.resolve().parent.parts for path in paths]
    top = sum(1 for _ in takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False)))
    names = [
        " ".join((*folder[top:], path.stem)) if stems[path.stem] > 1 else path.stem
        for path, folder in zip(paths, folders, strict=True)
    ]
    return list(distinct(names))


def _under_folders(path: Path) -> list[str]:
    """The names that `_by_folder` could give a file, so that it can be corrected alone."""
    folders = path.resolve().parent.parts
    return [" ".join((*folders[top:], path.stem)) for top in range(1, len(folders))]


def _logs_of(table: Table, clock: Clock, roles: Roles, own_name: str, is_one_node: bool) -> list[Log]:
    used = {
        "time": clock.used[0],
        "node": roles.node.column if roles.node else None,
        "quantity": roles.quantity.column if roles.quantity else None,
    }
    taken = ", ".join(f"the {role} from {_called(table, index)}" for role, index in used.items() if index is not None)
    aliases, logs = (table.path.stem, undated(table.path), table.path.resolve().parent.name), []
    is_long = bool(roles.node and len(roles.node.texts) > 1)
    derived = statistics([name_and_unit(table.headings[column])[0] for column in roles.values])
    for rows, label, quantity, stated in _row_groups(roles):
        for column, is_statistic in zip(roles.values, derived, strict=True):
            heading = quantity or table.headings[column]
            name, unit = name_and_unit(heading)
            unit = unit or stated or name_and_unit(table.headings[column])[1] or unit_at_end(heading)
            if len(roles.values) == 1 and not unit and is_unit(heading):  # then the file's name may say the quantity
                name, unit = kind_of(table.path.stem, heading), heading
            node, others = (label, ()) if is_long else (own_name, aliases)
            log = Log(node, without_serial(name), unit, heading, table, clock, column, rows, label, others, taken)
            log = replace(log, device=node, is_statistic=is_statistic, is_placed=roles.is_placed, guessed=roles.guessed)
            logs.append(log)
    if is_long and not roles.quantity and len(roles.values) == 1:
        return _by_heading(logs, [log.label for log in logs], None, logs[0].quantity)
    if is_long or roles.quantity or is_one_node or len(logs) == 1:
        return logs
    names = [name_and_unit(log.heading)[0] for log in logs]
    wide = _by_heading(logs, names if len(set(names)) == len(names) else [log.heading for log in logs], table, "")
    quantities = [log.quantity for log in wide if log.is_reading]
    return logs if len(set(quantities)) == len(quantities) and all(quantities) else wide


def _called(table: Table, column: int) -> str:
    return repr(table.headings[column]) if table.headings[column] else f"column {column + 1}"


def _by_heading(logs: list[Log], names: list[str], table: Table | None, otherwise: str) -> list[Log]:
    """Logs whose `names` may say both the node and the quantity."""
    readings = None if table is None else lambda index: table.columns[logs[index].column][:5000]
    pairs = split_headings(distinct(names), [log.unit for log in logs], readings)
    return [
        replace(
            log,
            name=node,
            device=in_brackets(node)[1] or node,
            quantity=quantity or otherwise,
            heading=log.heading if table else name,
            aliases=(name, name_and_unit(name)[0]),
            label="" if table else log.label,
            file_names=(log.name, log.label, *log.aliases),
        )
        for log, name, (node, quantity) in zip(logs, names, pairs, strict=True)
    ]


def _row_groups(roles: Roles) -> list[tuple[Array | slice, str, str, str]]:
    """The rows of each node and quantity, with their labels and their unit."""
    columns = (roles.node, roles.quantity, roles.unit)
    keys = sum((labels.codes + 1) * 2 ** (20 * place) for place, labels in enumerate(columns) if labels)
    if isinstance(keys, int):
        return [(slice(None), "", "", "")]
    order = np.argsort(keys, kind="stable")
    found: list[tuple[Array | slice, str, str, str]] = []
    for rows in sorted(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), key=lambda rows: rows[0]):
        node, quantity, unit = (
            labels.texts[labels.codes[rows[0]]] if labels and labels.codes[rows[0]] >= 0 else "" for labels in columns
        )
        if (node or not roles.node or len(roles.node.texts) == 1) and (quantity or not roles.quantity):
            found.append((rows, node, quantity, unit))
    return found
