"""Saved calibrations and exports."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Export, Exporter
from calibapp.core.errors import InputError, Unreliable
from calibapp.core.exporting import has_range_track
from calibapp.core.options import Settings, resolve
from calibapp.files.plan import Guard, Plan, home_of
from calibapp.registry import EXPORTERS, MODELS
from calibapp.store.calib_file import encode, read_calib
from calibapp.store.table_file import read_json_table, read_table

CALIB = ".calib"
_BEYOND_TABLES = {
    "covariates": "the covariates' terms or growth curves, so it is right only at their mean values",
    "zero_changes": "the changes of zero, so it is right only for readings after the last one",
}


def load(path: Path) -> Calibration:
    """A .calib file or a correction table, told apart by content."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(path, "it is not an ordinary file", "Give a .calib file or a correction table.")
        with path.open("rb") as stream:
            is_archive = stream.read(2) == b"PK"
    except OSError as error:
        raise InputError(path, f"it cannot be opened ({error.strerror})", "Check the name.") from None
    suffix = path.suffix.lower()
    if suffix == ".json" and not is_archive:
        return read_json_table(path)
    return read_calib(path) if suffix == CALIB or (is_archive and suffix != ".xlsx") else read_table(path)


def save(calibration: Calibration, target: Path) -> None:
    """Write a .calib file."""
    with Plan(Guard(sources(calibration))) as plan:
        plan.add(target, encode(calibration))


def choose_exporter(target: Path, name: str | None) -> Exporter:
    """The named exporter, or the one for `target`'s extension."""
    if name is not None:
        return EXPORTERS.get(name)
    exporters = sorted(EXPORTERS.all(), key=lambda exporter: exporter.name)
    suiting = [exporter for exporter in exporters if target.suffix.lower() in exporter.extensions]
    if suiting:
        return min(suiting, key=lambda exporter: exporter.extensions.index(target.suffix.lower()))
    names = ", ".join(exporter.name for exporter in exporters)
    raise InputError(target, "its extension names no format", f"End it in .csv or .calib, or give --format: {names}.")


def render(calibration: Calibration, exporter: Exporter, target: Path, given: Settings) -> Export:
    """What `exporter` would write."""
    if objection := exporter.objection(calibration):
        raise InputError(target, f"format {exporter.name} does not suit this result: {objection}", "Export as csv.")
    made = exporter.export(calibration, resolve(exporter.options, given), target)
    if exporter.holds != "record" and (
        lost := [words for key, words in _BEYOND_TABLES.items() if calibration.findings.get(key)]
    ):
        notes = [
            f"Format {exporter.name} cannot hold {words}. The .calib keeps them, and `apply` uses them."
            for words in lost
        ]
        return replace(made, notes=(*notes, *made.notes))
    if has_range_track(calibration) and not exporter.holds_range_track and exporter.holds != "record":
        left = f"Format {exporter.name} holds only the phases, not the range track, so it will not focus the image."
        return replace(made, notes=(f"{left} Use `apply` with a .calib; json, npz and mat hold it too.", *made.notes))
    if "sensitivity_per_pa" in calibration.summary and exporter.holds == "correction":
        gain = -20 * math.log10(calibration.diagnostics["sensitivity"])
        absolute = f"The corrections are absolute: they include {gain:+.1f} dB, which turns the recorded into pascals."
        return replace(made, notes=(absolute, *made.notes))
    return made


def export(
    calibration: Calibration,
    target: Path,
    exporter: Exporter,
    given: Settings,
    force: bool = False,
    protected: Iterable[Path] = (),
) -> tuple[str, ...]:
    """Write an export, all of its files or none, and return its notes."""
    if exporter.holds != "record":
        refuse_unreliable(calibration, target, force)
    with Plan(Guard([*sources(calibration), *protected])) as plan:
        return add_export(plan, render(calibration, exporter, target, given), target)


def add_export(plan: Plan, output: Export, target: Path, home: Path | None = None) -> tuple[str, ...]:
    """Add an export's files to `plan`, and return its notes. `home` is as for `Plan.claim`."""
    if isinstance(output.content, Mapping):
        plan.claim(target, home, folder=True)
        kinds = {Path(name).suffix for name in output.content}
        plan.retire([path for path in target.glob("*") if path.suffix in kinds])  # of channels that are gone
        for name, content in output.content.items():
            plan.add(target / Path(name).name, content, home or home_of(target))
    else:
        plan.add(target, output.content, home)
        for extension, content in output.beside.items():
            plan.add(target.with_suffix(extension), content, home or target.parent)
    return output.notes


def add_result(
    plan: Plan,
    result: Calibration,
    targets: Mapping[Path, Exporter | None],
    given: Settings,
    force: bool,
    home: Path | None = None,
    by_format: Mapping[str, Settings] | None = None,
) -> tuple[list[Path], tuple[str, ...]]:
    """Add each target that the verdict allows; one with no exporter is a .calib. Returns those, and their notes.

    `by_format` holds options that are for one format alone. Those that are `given` come first.
    """
    plan.guard.protect(sources(result))
    added: list[Path] = []
    notes: list[str] = []
    for target, exporter in targets.items():
        if exporter is None:
            plan.add(target, encode(result), home)
        elif result.verdict != "unreliable" or force or exporter.holds == "record":
            settings = {**(by_format or {}).get(exporter.name, {}), **_for(exporter, result, given)}
            notes += add_export(plan, render(result, exporter, target, settings), target, home)
        else:
            continue
        added.append(target)
    return added, tuple(notes)


def _for(exporter: Exporter, result: Calibration, given: Settings) -> Settings:
    """`given`, less what was said of the recording and would mean something else to this exporter."""
    of_recording = {option.name for option in MODELS.get(result.model).options}
    refused = {option.name for option in exporter.options if not option.inherited} & of_recording
    return {name: value for name, value in given.items() if name not in refused}


def named_targets(folder: Path, name: str, formats: Iterable[str]) -> dict[Path, Exporter | None]:
    """The .calib and each format's file or folder, all after `name`. A repeated extension gains the format's name."""
    targets: dict[Path, Exporter | None] = {folder / f"{name}{CALIB}": None}
    for exporter in map(EXPORTERS.get, dict.fromkeys(formats)):
        ending = (*exporter.extensions, f".{exporter.name}")[0]
        if folder / f"{name}{ending}" in targets:
            ending = f".{exporter.name}{ending}"
        targets[folder / f"{name}{ending}"] = exporter
    return targets


def check_targets(guard: Guard, targets: Iterable[tuple[Path, Exporter | None]], home: Path | None = None) -> None:
    """Refuse, before any work is done, what is already sure to be refused."""
    plan = Plan(guard)
    for target, exporter in targets:
        plan.claim(target, home, folder=exporter is not None and not exporter.extensions)


def refuse_unreliable(calibration: Calibration, target: Path, force: bool) -> None:
    """Raise unless the verdict allows `target` to be written."""
    if calibration.verdict == "unreliable" and not force:
        raise Unreliable(
            target, "it was not written, because the verdict is unreliable", "Use --force to write it anyway."
        )


def sources(calibration: Calibration) -> list[Path]:
    """The files that a calibration was made from."""
    return [Path(source.path) for source in calibration.inputs]
