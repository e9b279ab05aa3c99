"""Writes corrected logs. Only the readings of calibrated nodes change."""

import csv
import tempfile
from collections.abc import Mapping, Sequence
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
from calibapp_networks.loading.logs import Log
from calibapp_networks.loading.readings import covariate_of
from calibapp_networks.physics.swelling import swelling

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".log")
Changes = dict[Table, dict[int, Array]]


def corrected_columns(
    calibration: Calibration, logs: Sequence[Log], covariates: Mapping[str, Sequence[Log]]
) -> tuple[Changes, tuple[str, ...]]:
    """Each table's new columns, in their own units, and notes. Gaps and their markers keep their old values."""
    if calibration.corrections.shape[1] > 1 or np.imag(calibration.corrections).any():
        raise InputError(logs[0].table.path, "the calibration has phases or a band", "Use one made from such logs.")
    units = list(dict.fromkeys(log.unit for log in logs if log.unit))
    if (
        not calibration.offset_unit
        and not calibration.model
        and any(conversion(one, units[0]) != (1, 0) for one in units)
    ):
        cause = f"its readings are in {list_names(units)}, and the table does not say which unit it turns them into"
        raise InputError(logs[0].table.path, cause, "Apply the .calib file, or export the table again.")
    changes: Changes = {log.table: {} for log in logs}
    notes, unknown = [note for log in logs for note in log.notes], []
    for log in logs:
        if (node := node_of(calibration, log)) is None:
            unknown.append(log)
            continue
        scale, shift = _to_calibrated_unit(calibration, node, log)
        if (scale, shift) != (1, 0):
            notes.append(f"The calibration was converted to {log.unit}.")
        gain = calibration.corrections[node, 0].real
        offset = 0.0 if calibration.offsets is None else calibration.offsets[node]
        values, column = log.values(), changes[log.table].setdefault(log.column, log.table.columns[log.column].copy())
        corrected = _with_terms(calibration, node, log, covariates, values * scale + shift, gain) + offset
        corrected = corrected + _zero_changes(calibration, node, log)
        back = (conversion(calibration.offset_unit, log.unit) if calibration.offset_unit and log.unit else None) or (
            1 / scale,
            -shift / scale,
        )
        corrected = corrected * back[0] + back[1]
        column[log.rows] = np.where(np.isnan(values), column[log.rows], corrected)
    for log in unknown:
        if not changes[log.table]:
            cause = f"the calibration has no node called {log.name}"
            cure = "Name the file or column as it was named when calibrating."
            raise InputError(log.table.path, cause, f"{cure} To skip other quantities' files, add --set quantity=NAME.")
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
        writer.writerow((["node"] if per_file else []) + [as_text_cell(heading) for heading in tables[0].headings])
        for index, table in enumerate(tables):
            if table.headings != tables[0].headings:
                cause = f"its columns differ from those of {tables[0].path.name}"
                raise InputError(table.path, cause, "Give a folder as the output.")
            lead = [as_text_cell(logs[index].name)] if per_file else []
            writer.writerows(lead + row for row in _rows(table, changes[table]))
    joined = " Name a folder as the output to get each file back as it came." if len(tables) > 1 else ""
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


def _zero_changes(calibration: Calibration, node: int, log: Log) -> Array | float:
    """The table is for the node's last zero, so readings from before a change need that change added."""
    total: Array | float = 0.0
    for change in calibration.findings.get("zero_changes", {}).get(calibration.sensors[node], ()):
        ends, times = [change["start"], change["end"]], log.clock.written
        if isinstance(ends[0], str) != log.clock.is_calendar:
            continue
        if log.clock.is_calendar:
            times = log.clock.utc if ends[0].endswith("Z") and log.clock.utc is not None else times
            ends = [np.datetime64(end.removesuffix("Z"), "ms").astype(float) / 1000 for end in ends]
        elif log.table.path.name not in [Path(source.path).name for source in calibration.inputs]:
            continue  # another log counts its steps afresh
        if change["kind"] == "jump":
            total = total + change["size"] * (times[log.rows] < np.mean(ends))
        else:
            total = total + np.nan_to_num(np.interp(times[log.rows], ends, [change["size"], 0.0]))
    return total


def _with_terms(
    calibration: Calibration, node: int, log: Log, covariates: Mapping[str, Sequence[Log]], readings: Array, gain: float
) -> Array:
    """The readings times the gain, with the covariates' terms. Between its own readings a covariate is interpolated."""
    total = np.zeros(len(readings))
    for name, term in calibration.findings.get("covariates", {}).get(calibration.sensors[node], {}).items():
        own = covariate_of(log, covariates[name])
        times, values = (
            np.concatenate([np.zeros(0), *parts])
            for parts in ([one.clock.written[one.rows] for one in own], [one.values() for one in own])
        )
        if not (seen := np.isfinite(times + values)).any():
            raise InputError(
                log.table.path, f"the calibration of {log.name} needs its {name} too", "Give logs that have it."
            )
        order = np.argsort(times[seen])
        beside = np.interp(log.clock.written[log.rows], times[seen][order], values[seen][order])
        beside = np.nan_to_num(beside, nan=term["centre"])
        total += term["coefficient"] * (beside - term["centre"])
        if "growth" in term:
            dried = swelling(term["centre"], term["growth"]) / swelling(beside, term["growth"])
            readings = term["zero"] + (readings - term["zero"]) * dried
    return gain * readings + total


def node_of(calibration: Calibration, log: Log) -> int | None:
    """Which of the calibration's sensors a log is of."""
    heading = log.table.headings[log.column]
    for name in (log.name, log.label, heading, split_unit(heading)[0], *log.aliases):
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
