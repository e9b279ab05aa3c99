"""Writes corrected logs in the layout that they came in."""

import csv
from collections.abc import Sequence
from pathlib import Path

from calibapp.plugin import Calibration, InputError, as_text_cell
from calibapp_networks.logs import Log


def write_corrected(calibration: Calibration, logs: Sequence[Log], target: Path) -> None:
    """One CSV. Several files with the same columns follow one another, under a first column `node`."""
    tables = list(dict.fromkeys(log.table for log in logs))
    columns = {table: list(table.columns) for table in tables}
    for log in logs:
        if log.table.headings != tables[0].headings:
            raise InputError(
                log.table.path,
                f"its columns differ from those of {tables[0].path.name}",
                "Give a folder as the output.",
            )
        node = _node(calibration, log)
        offset = 0.0 if calibration.offsets is None else calibration.offsets[node]
        column = columns[log.table][log.column] = columns[log.table][log.column].copy()
        column[log.rows] = calibration.corrections[node, 0].real * log.values() + offset
    per_file = len(tables) > 1 and len(logs) == len(tables)
    with target.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["node"] * per_file + [as_text_cell(heading) for heading in tables[0].headings])
        for index, table in enumerate(tables):
            lead = [as_text_cell(logs[index].name)] if per_file else []
            writer.writerows(lead + list(map(_cell, row)) for row in zip(*columns[table], strict=True))


def _node(calibration: Calibration, log: Log) -> int:
    for name in (log.name, log.label, log.table.headings[log.column]):
        if name in calibration.sensors:
            return calibration.sensors.index(name)
    raise InputError(
        log.table.path,
        f"the calibration has no node called {log.name}",
        "Name the file or column as it was named when calibrating.",
    )


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return as_text_cell(value)
    return "" if value != value else f"{value:.15g}"
