"""Calibrates many arrays. One that fails stops no other, and finished ones are never redone."""

import csv
import io
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from calibapp import outputs, pipeline
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.files import make_folder, write_bytes
from calibapp.core.progress import Monitor
from calibapp.core.text_table import as_text_cell, printable
from calibapp.inputs import expand
from calibapp.pipeline import Job
from calibapp.registry import EXPORTERS
from calibapp.sweeps.journal import Journal, key_of
from calibapp.sweeps.parallel import run_all

HEADINGS = ("name", "verdict", "flagged", "files", "message")


def run_batch(
    jobs: dict[str, Job],
    folder: Path,
    formats: tuple[str, ...],
    monitor: Monitor,
    *,
    force: bool = False,
    processes: int | None = None,
    scheduler: str | None = None,
) -> tuple[list[dict[str, Any]], int]:
    """Write each array's results and summary.csv into `folder`. Returns the summary's rows and how many were run."""
    for name in formats:
        EXPORTERS.get(name)
    make_folder(folder)
    journal = Journal(folder / "batch.journal")
    keys = {
        name: key_of(name, asdict(job), _stamps(job), formats, force, version("calibapp")) for name, job in jobs.items()
    }
    # An array's files are those of its latest record, whatever settings came before.
    latest = {row["name"]: (key, row) for key, row in journal.done.items()}
    rows = {
        name: row
        for name, (key, row) in latest.items()
        if keys.get(name) == key and all((folder / file).exists() for file in row["files"])
    }
    pending = {name: job for name, job in jobs.items() if name not in rows}
    monitor = monitor.part(len(rows) / len(jobs), 1, "Arrays")
    for count, (name, outcome) in enumerate(run_all(_calibrate, pending, processes, scheduler), 1):
        for file in latest[name][1]["files"] if name in latest else ():
            _remove(folder / Path(file).name)  # an earlier table must not outlive its verdict
        try:
            if isinstance(outcome, Exception):
                raise outcome
            rows[name] = _write(name, outcome, jobs[name], folder, formats, force)
            journal.add(keys[name], rows[name])
        except Exception as error:
            rows[name] = {"name": name, "verdict": "error", "flagged": [], "files": [], "message": str(error)}
        monitor.report(count / len(pending))
    ordered = [rows[name] for name in jobs]
    write_bytes(folder / "summary.csv", _summary(ordered), [path for job in jobs.values() for path in job.files])
    return ordered, len(pending)


def _calibrate(job: Job) -> Calibration:
    return pipeline.calibrate(job, Monitor())


def _stamps(job: Job) -> list[tuple[str, int, int]]:
    """Each input's size and time, which change when it is recorded again."""
    with suppress(InputError, OSError):
        paths = [path for path in expand([*job.files, *filter(None, [job.geometry])]) if path.is_file()]
        return [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    return []


def _write(
    name: str, result: Calibration, job: Job, folder: Path, formats: tuple[str, ...], force: bool
) -> dict[str, Any]:
    outputs.save(result, folder / (name + outputs.CALIB))
    files = [name + outputs.CALIB]
    for exporter in map(EXPORTERS.get, formats):
        if result.verdict != "unreliable" or force or exporter.holds == "record":
            files.append(name + (*exporter.extensions, f".{exporter.name}")[0])
            outputs.export(result, folder / files[-1], exporter, job.options, force)
    flagged = [f"{sensor} ({flag})" for sensor, flag in zip(result.sensors, result.status, strict=True) if flag != "ok"]
    return {
        "name": name,
        "verdict": result.verdict or "none",
        "flagged": flagged,
        "files": files,
        "message": " ".join(result.reasons[:1]),
    }


def _remove(path: Path) -> None:
    with suppress(OSError):
        for file in list(path.iterdir()) if path.is_dir() else [path]:
            file.unlink()


def _summary(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(HEADINGS)
    for row in rows:
        cells = ("; ".join(row[heading]) if isinstance(row[heading], list) else row[heading] for heading in HEADINGS)
        writer.writerow(as_text_cell(printable(cell)) for cell in cells)
    return text.getvalue().encode()
