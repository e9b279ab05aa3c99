"""Writes corrected logs. Only the readings of calibrated nodes change."""

import csv
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    Array,
    Calibration,
    InputError,
    Table,
    as_text_cell,
    conversion,
    list_names,
    parse_number,
    read_text_table,
    split_unit,
)
from calibapp_networks.logs import Log

_TEXT = (".csv", ".tsv", ".txt", ".dat")
Changes = dict[Table, dict[int, Array]]


def corrected_columns(calibration: Calibration, logs: Sequence[Log]) -> tuple[Changes, tuple[str, ...]]:
    """Each table's new columns, and notes. Gaps and their markers keep their old values."""
    if calibration.corrections.shape[1] > 1 or np.imag(calibration.corrections).any():
        raise InputError(logs[0].table.path, "the calibration has phases or a band", "Use one made from such logs.")
    changes: Changes = {log.table: {} for log in logs}
    notes, unknown = [], []
    for log in logs:
        if (node := _node(calibration, log)) is None:
            unknown.append(log)
            continue
        scale, shift = _to_calibrated_unit(calibration, node, log)
        if (scale, shift) != (1, 0):
            notes.append(f"The calibration was converted to {log.unit}.")
        gain = calibration.corrections[node, 0].real
        offset = 0.0 if calibration.offsets is None else calibration.offsets[node]
        values, column = log.values(), changes[log.table].setdefault(log.column, log.table.columns[log.column].copy())
        corrected = gain * values + ((gain - 1) * shift + offset) / scale
        column[log.rows] = np.where(np.isnan(values), column[log.rows], corrected)
    for log in unknown:
        if not changes[log.table]:
            cause = f"the calibration has no node called {log.name}"
            raise InputError(log.table.path, cause, "Name the file or column as it was named when calibrating.")
    if unknown:
        notes.append(f"Not in the calibration, and so unchanged: {list_names([log.name for log in unknown])}.")
    return changes, tuple(notes)


def write_tables(changes: Changes, logs: Sequence[Log], target: Path) -> tuple[str, ...]:
    """One table in its own format if `target` names that. Else plain CSV, in which files follow one another."""
    tables = list(changes)
    if len(tables) == 1 and tables[0].rewrite and tables[0].can_rewrite(target):
        return tables[0].rewrite(target, changes[tables[0]])
    per_file = len(tables) > 1 and len(logs) == len(tables)
    with target.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["node"] * per_file + [as_text_cell(heading) for heading in tables[0].headings])
        for index, table in enumerate(tables):
            if table.headings != tables[0].headings:
                cause = f"its columns differ from those of {tables[0].path.name}"
                raise InputError(table.path, cause, "Give a folder as the output.")
            lead = [as_text_cell(logs[index].name)] if per_file else []
            writer.writerows(lead + row for row in _rows(table, changes[table]))
    joined = " Name a folder as the output to get each file back as it came." * (len(tables) > 1)
    return (f"{target.name} is one plain CSV table; any titles, formatting, other sheets or arrays are lost.{joined}",)


def _rows(table: Table, changes: dict[int, Array]) -> list[list[str]]:
    """The corrected cells, as typed if the table is text."""
    columns = [changes.get(index, column) for index, column in enumerate(table.columns)]
    if table.rewrite and table.path.suffix.lower() in _TEXT:
        with tempfile.TemporaryDirectory() as folder:
            table.rewrite(copy := Path(folder, table.path.name), changes)
            rows = [cells + [""] * (len(columns) - len(cells)) for _, cells in read_text_table(copy).rows()]
        if all(len(cells) == len(columns) for cells in rows):
            return [
                [cell if parse_number(cell) is not None else as_text_cell(cell) for cell in cells] for cells in rows
            ]
    return [list(map(_cell, row)) for row in zip(*columns, strict=True)]


def _node(calibration: Calibration, log: Log) -> int | None:
    heading = log.table.headings[log.column]
    for name in (log.name, log.label, heading, split_unit(heading)[0]):
        if name in calibration.sensors:
            return calibration.sensors.index(name)
    return None


def _to_calibrated_unit(calibration: Calibration, node: int, log: Log) -> tuple[float, float]:
    """The scale and shift from the log's unit to the one that this node was calibrated in."""
    units = (calibration.wiring.units if calibration.wiring else ()) or (calibration.offset_unit,) * (node + 1)
    change = conversion(log.unit, units[node]) if log.unit and units[node] else (1.0, 0.0)
    if change is None:
        cause = f"{log.name} is in {log.unit} here, and was calibrated in {units[node]}"
        raise InputError(log.table.path, cause, f"Save it in {units[node]}, or calibrate from logs like this one.")
    return change


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return as_text_cell(value)
    return "" if value != value else f"{value:.15g}"
