"""The units done so far: a line for each, and a table of them all."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from calibapp import outputs
from calibapp.assess.majority import deviations
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.evidence import DB_PER_NEPER
from calibapp.core.progress import Monitor
from calibapp.tables.text_table import as_text_cell, printable

HEADINGS = (
    "serial",
    "outcome",
    "verdict",
    "worst_sensor",
    "worst_db",
    "worst_deg",
    "outside_limits",
    "not_judged",
    "limits",
    "time",
)


@dataclass(frozen=True, eq=False)
class Unit:
    """What the list keeps of a result. `outcome` is that of the limits, or with none the verdict.

    `db` and `deg` (sensors, frequencies) are each response over the majority's. `off_db` and `off_deg` (sensors,) are
    those at the frequency that the limits judged, or else at the middle one. All are NaN for an unreliable result.
    `bands` are those of the limits, as (low, high, limit), under "db" and "deg".
    """

    serial: str
    outcome: str
    verdict: str
    sensors: tuple[str, ...]
    worst: int | None
    outside: tuple[str, ...]
    not_judged: tuple[str, ...]
    frequencies: Array | None
    db: Array
    deg: Array
    off_db: Array
    off_deg: Array
    bands: Mapping[str, Sequence[Sequence[float]]]
    time: datetime
    path: Path | None

    def cells(self, most_named: int | None = None) -> list[str]:
        """Under `HEADINGS`. A list of over `most_named` sensors is only counted."""
        lists = [
            f"{len(names)} sensors" if most_named is not None and len(names) > most_named else "; ".join(names)
            for names in (self.outside, self.not_judged)
        ]
        limits = ", ".join(
            f"{'/'.join(dict.fromkeys(f'{band[2]:g}' for band in bands))} {'dB' if part == 'db' else part}"
            for part, bands in self.bands.items()
        )
        worst = ["", "", ""]
        if self.worst is not None:
            worst = [self.sensors[self.worst], _number(self.off_db[self.worst]), _number(self.off_deg[self.worst])]
        return [self.serial, self.outcome, self.verdict, *worst, *lists, limits, f"{self.time:%Y-%m-%d %H:%M}"]


def unit_of(result: Calibration, path: Path | None = None) -> Unit:
    """`path` is where the result is saved. Its name stands in for a missing serial number."""
    is_trusted = result.verdict != "unreliable"
    is_measured = np.array([is_trusted and not result.is_left_out(index) for index in range(len(result.sensors))])
    found, middle = deviations(result, is_measured), result.corrections.shape[1] // 2
    off_db, off_deg = (
        np.where(is_measured, result.summary.get(name, values[:, middle]), np.nan)
        for name, values in (("off_db", found.db), ("off_deg", found.deg))
    )
    worst = None
    if result.limits and (is_trusted or result.outside_limits):
        worst = result.sensors.index(result.findings["worst_sensor"])
    elif is_measured.any():
        sizes = np.nan_to_num(np.hypot(off_db / DB_PER_NEPER, np.radians(off_deg)), nan=np.inf)
        worst = int(np.where(np.array(result.status or "ok") == "excluded", 0, sizes).argmax())
    return Unit(
        serial=result.serial or (path.stem if path else ""),
        outcome=result.limits or result.verdict or "none",
        verdict=result.verdict or "none",
        sensors=result.sensors,
        worst=worst,
        outside=result.outside_limits,
        not_judged=tuple(result.findings.get("not_judged", ())),
        frequencies=result.frequencies,
        db=found.db.astype(np.float32),
        deg=found.deg.astype(np.float32),
        off_db=off_db,
        off_deg=off_deg,
        bands={part: judged["bands"] for part, judged in result.diagnostics.get("limits", {}).items()},
        time=_time_of(path) if path else datetime.now(),
        path=path,
    )


def read_units(names: Sequence[Path], monitor: Monitor, known: Sequence[Unit] = ()) -> tuple[list[Unit], list[str]]:
    """The units in .calib files and folders of them, oldest first, and a note on each file that cannot be read.

    The files of `known` units are read only if they have changed.
    """
    unchanged = {
        unit.path: unit for unit in known if unit.path and unit.path.exists() and _time_of(unit.path) == unit.time
    }
    paths = [path for name in names for path in (name.glob(f"*{outputs.CALIB}") if name.is_dir() else [name])]
    units, notes = [], []
    for index, path in enumerate(paths):
        monitor.report(index / len(paths))
        try:
            units.append(unchanged.get(path) or unit_of(outputs.load(path), path))
        except InputError as error:
            if path in names:
                raise
            notes.append(f"{path.name} is not listed: {error.cause}.")
    return sorted(units, key=lambda unit: (unit.time, unit.serial)), notes


def as_csv(units: Sequence[Unit]) -> bytes:
    """One row for each unit: `HEADINGS`, then every sensor's level and phase off the majority."""
    sensors = list(dict.fromkeys(name for unit in units for name in unit.sensors))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*HEADINGS, *(_text(f"{name} ({part})") for name in sensors for part in ("dB", "deg"))])
    for unit in units:
        cells = [
            cell if heading in ("worst_db", "worst_deg") else _text(cell)
            for heading, cell in zip(HEADINGS, unit.cells(), strict=True)
        ]
        own = dict(zip(unit.sensors, zip(unit.off_db, unit.off_deg, strict=True), strict=True))
        writer.writerow([*cells, *(_number(value) for name in sensors for value in own.get(name, (np.nan, np.nan)))])
    return text.getvalue().encode()


def _time_of(path: Path) -> datetime:
    return datetime.fromtimestamp(path.stat().st_mtime)


def _text(cell: str) -> str:
    return as_text_cell(printable(cell))


def _number(value: float) -> str:
    return f"{round(float(value), 2) + 0.0:.2f}" if np.isfinite(value) else ""
