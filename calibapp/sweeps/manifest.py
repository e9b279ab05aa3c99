"""Finds a batch's arrays in a folder or a manifest."""

import re
from dataclasses import replace
from pathlib import Path

from calibapp.core.errors import InputError
from calibapp.core.sensors import natural_order
from calibapp.inputs import data_files, is_geometry, preset, without_outputs, without_parts, without_strays
from calibapp.pipeline import Job, check_option_names, named_files
from calibapp.setups import Setup
from calibapp.tables.text_table import read_text_table

_CURE = "Give a folder, or a CSV with columns name and files, and optionally geometry, model, backend and options."
_RESERVED = re.compile(r"summary|batch|con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def find_jobs(source: Path, common: Job, output: Path, setup: Setup | None = None) -> dict[str, Job]:
    """Each array's job, by a name that is safe for files. `common` holds what they share.

    With a `setup`, which `common` already reflects, each array's name is its serial number.
    """
    if not source.exists():
        raise InputError(source, "there is no such file or folder", _CURE)
    if source.resolve() == output.resolve():
        raise InputError(output, "it is the folder of recordings", "Name another folder for the results.")
    named = _from_folder(source, common, output) if source.is_dir() else _from_manifest(source, common)
    if setup:
        named = [
            (name, replace(job, options={**job.options, "serial": job.options.get("serial") or name}))
            for name, job in named
            if any(path.name not in setup.roles for path in job.files)
        ]
    if not named:
        raise InputError(source, "it lists no recordings", _CURE)
    jobs: dict[str, Job] = {}
    taken = set()
    for name, job in named:
        safe = re.sub(r"[^\w-]+", "_", name)[:100].lstrip("-") or "array"
        while safe.lower() in taken or _RESERVED.fullmatch(safe):
            safe += "_"
        taken.add(safe.lower())
        jobs[safe] = job
    return jobs


def _from_folder(folder: Path, common: Job, output: Path) -> list[tuple[str, Job]]:
    """Each loose recording is one array, and so is each subfolder. A loose geometry serves those with none."""
    shared_files = {path.resolve() for path in named_files(common)}
    loose = without_outputs(without_strays(data_files(folder.resolve())))
    loose = [path for path in loose if path not in shared_files]
    shared = next(filter(is_geometry, loose), None)
    common = replace(common, geometry=common.geometry or (str(shared) if shared else None))
    found = [(path.stem, replace(common, files=(path,))) for path in without_parts(loose) if not is_geometry(path)]
    for inner in sorted(folder.resolve().iterdir(), key=lambda path: natural_order(path.name)):
        if inner.is_dir() and inner != output.resolve() and not inner.name.startswith("."):
            own = next(filter(is_geometry, data_files(inner)), None)
            found.append((inner.name, replace(common, files=(inner,), geometry=str(own) if own else common.geometry)))
    return found


def _from_manifest(path: Path, common: Job) -> list[tuple[str, Job]]:
    table = read_text_table(path, lambda cells: bool({"files", "file"} & {cell.lower() for cell in cells}))
    if not table.header:
        raise InputError(path, "it has no header with the columns name and files", _CURE)
    folder, found = path.resolve().parent, []
    for line, cells in table.rows():
        row = {heading.lower(): cell for heading, cell in zip(table.header, cells, strict=False) if cell}
        files = tuple(
            folder / name.strip() for name in (row.pop("files", "") or row.pop("file", "")).split(";") if name.strip()
        )
        if not files or len(cells) > len(table.header):
            raise InputError(
                path,
                f"line {line} names no files, or has more cells than the header",
                "Quote a list of files, and separate them with ;",
            )
        geometry = row.pop("geometry", "")
        is_named = re.match("(line|grid|circle):", geometry) or (preset(geometry) and not (folder / geometry).exists())
        geometry = geometry if not geometry or is_named else str(folder / geometry)
        name, model, backend = (
            row.pop("name", files[0].stem),
            row.pop("model", common.model),
            row.pop("backend", common.backend),
        )
        check_option_names(row)
        found.append(
            (
                name,
                replace(
                    common,
                    files=files,
                    geometry=geometry or common.geometry,
                    model=model,
                    backend=backend,
                    options={**common.options, **row},
                ),
            )
        )
    return found
