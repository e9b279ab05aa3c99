"""Calibrates many arrays. One that fails stops no other, and finished ones are never redone."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from calibapp import outputs, pipeline
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.options import Settings
from calibapp.core.progress import Monitor
from calibapp.files.atomic import make_folder
from calibapp.files.plan import Guard, Plan
from calibapp.inputs import expand
from calibapp.pipeline import Job
from calibapp.registry import EXPORTERS
from calibapp.setups import Setup, with_roles
from calibapp.sweeps.journal import Journal, key_of
from calibapp.sweeps.parallel import run_all
from calibapp.tables.text_table import as_text_cell, printable

HEADINGS = ("name", "verdict", "flagged", "files", "message")


def run_batch(
    jobs: dict[str, Job],
    folder: Path,
    formats: Mapping[str, Settings],
    monitor: Monitor,
    *,
    roles: Mapping[str, str] | None = None,
    force: bool = False,
    processes: int | None = None,
    scheduler: str | None = None,
    protected: Iterable[Path] = (),
    pulse: Callable[[], None] | None = None,
) -> tuple[list[dict[str, Any]], int]:
    """Write each array's results and summary.csv into `folder`. Returns the summary's rows and how many were run.

    `formats` hold each format's own options, and `roles` are a set-up's.
    """
    for name in formats:
        EXPORTERS.get(name)  # an unknown one is refused before the folder is made
    make_folder(folder)
    journal, summary = Journal(folder / "batch.journal"), folder / "summary.csv"
    # An array's files are those of its latest record, whatever settings came before.
    latest = {row["name"]: (key, row) for key, row in journal.done.items()}
    earlier = {name: [folder / Path(file).name for file in row["files"]] for name, (_, row) in latest.items()}
    guard = Guard(
        [*protected, *(path for job in jobs.values() for path in pipeline.named_files(job))],
        [path for paths in earlier.values() for path in (summary, *paths)],
    )
    outputs.check_targets(guard, [(summary, None)], folder)
    written_as = formats if any(formats.values()) else tuple(formats)  # as in journals from before set-ups
    asked = (written_as, roles) if roles else written_as
    keys = {
        name: key_of(name, asdict(job), _stamps(job), asked, force, version("calibapp")) for name, job in jobs.items()
    }
    finished = {name: row for name, (_, row) in latest.items() if all(path.exists() for path in earlier[name])}
    rows = {name: row for name, row in finished.items() if keys.get(name) == latest[name][0]}
    targets = {name: outputs.named_targets(folder, name, formats) for name in jobs if name not in rows}
    for name, wanted in targets.items():
        try:
            outputs.check_targets(guard, wanted.items(), folder)
        except InputError as error:
            rows[name] = _failure(name, error, finished)

    pending = {name: job for name, job in jobs.items() if name not in rows}
    monitor = monitor.part(len(rows) / len(jobs), 1, "Arrays")
    calibrate = partial(_calibrate, roles=roles or {})
    for count, (name, outcome) in enumerate(run_all(calibrate, pending, processes, scheduler, pulse), 1):
        try:
            if isinstance(outcome, Exception):
                raise outcome
            with Plan(guard) as plan:
                written, _ = outputs.add_result(
                    plan, outcome, targets[name], jobs[name].options, force, folder, formats
                )
                # An earlier table must not outlive its verdict.
                plan.retire(file for path in earlier.get(name, ()) for file in (path, *path.glob("*")))
            rows[name] = _row(name, outcome, [*written, *(path for path in plan.paths if path.parent == folder)])
            journal.add(keys[name], rows[name])
        except Exception as error:
            rows[name] = _failure(name, error, finished)
        monitor.report(count / len(pending))

    ordered = [rows[name] for name in jobs]
    with Plan(guard) as plan:
        plan.add(summary, _summary(ordered + [row for name, row in finished.items() if name not in jobs]), folder)
    return ordered, len(targets)


def _calibrate(job: Job, roles: Mapping[str, str]) -> Calibration:
    return pipeline.calibrate(with_roles(Setup(roles=roles), job), Monitor())


def _stamps(job: Job) -> list[tuple[str, int, int]]:
    """Each input's size and time, which change when it is recorded again."""
    with suppress(InputError, OSError):
        others = filter(None, [job.geometry, job.options.get("limit_table")])
        paths = [path for path in expand([*job.files, *others]) if path.is_file()]
        return [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    return []


def _row(name: str, result: Calibration, written: list[Path]) -> dict[str, Any]:
    flagged = [f"{sensor} ({flag})" for sensor, flag in zip(result.sensors, result.status, strict=True) if flag != "ok"]
    row = {
        "name": name,
        "verdict": result.verdict or "none",
        "flagged": flagged,
        "files": list(dict.fromkeys(path.name for path in written)),
        "message": " ".join(result.reasons[:1]),
    }
    if result.limits:
        row |= {"limits": result.limits, "outside_limits": list(result.outside_limits)}
    return row


def _failure(name: str, error: Exception, finished: dict[str, Any]) -> dict[str, Any]:
    kept = f" The earlier result ({finished[name]['verdict']}) is kept." if name in finished else ""
    files = finished[name]["files"] if kept else []
    return {"name": name, "verdict": "error", "flagged": [], "files": files, "message": f"{error}{kept}"}


def _summary(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    headings = (*HEADINGS, "limits", "outside_limits") if any("limits" in row for row in rows) else HEADINGS
    writer.writerow(headings)
    for row in rows:
        values = (row.get(heading, "") for heading in headings)
        cells = ("; ".join(value) if isinstance(value, list) else value for value in values)
        writer.writerow(as_text_cell(printable(cell)) for cell in cells)
    return text.getvalue().encode()
