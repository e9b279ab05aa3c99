"""Writes corrected data: chooses each output's name, and has the model fill it."""

import os
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Model
from calibapp.core.errors import ChoiceNeeded, InputError
from calibapp.core.options import Settings, resolve
from calibapp.core.progress import Monitor
from calibapp.core.recording import Inputs, Recording
from calibapp.core.sensors import list_names
from calibapp.files.marks import is_marked, mark
from calibapp.files.plan import Guard, Plan, home_of
from calibapp.inputs import choose_model, expand, is_geometry, read_inputs, without_parts
from calibapp.outputs import refuse_unreliable, sources


class _Lacking(Exception):
    """Some files do not hold the quantity that is to be corrected."""

    def __init__(self, errors: dict[Path, ChoiceNeeded]) -> None:
        super().__init__(errors)
        self.errors = errors


def apply(
    calibration: Calibration,
    files: Sequence[Path],
    target: Path,
    model_name: str | None,
    given: Settings,
    monitor: Monitor,
    force: bool = False,
    protected: Iterable[Path] = (),
) -> tuple[str, ...]:
    """Write the corrected data, all of it or none, and return notes.

    Files are read with the options that the calibration was made with. If `target` is a folder, each file is
    corrected on its own and keeps its name, and one without the quantity is skipped.
    """
    refuse_unreliable(calibration, target, force)
    notes: list[str] = []
    files = expand(files, notes)
    recorded = tuple(file for file in without_parts(files) if not is_geometry(file)) or files
    guard = Guard([*sources(calibration), *files, *protected])
    write = partial(_write, calibration, recorded, target, model_name, given, guard, monitor)
    try:
        notes += write(skipped=())
    except _Lacking as lacking:
        if len(lacking.errors) == len(recorded):
            raise lacking.errors[recorded[0]] from None
        # A plan is kept whole or not at all, so the other files get a new one.
        notes += write(skipped=lacking.errors)
        notes.append(
            f"Skipped, for lacking the table's quantity: {list_names([file.name for file in lacking.errors])}."
        )
    return tuple(dict.fromkeys(notes))


def _write(
    calibration: Calibration,
    recorded: tuple[Path, ...],
    target: Path,
    model_name: str | None,
    given: Settings,
    guard: Guard,
    monitor: Monitor,
    skipped: Container[Path],
) -> list[str]:
    notes: list[str] = []
    lacking: dict[Path, ChoiceNeeded] = {}
    saved = calibration.settings.get("options", {})
    changes_anything = np.any(calibration.corrections != 1) or np.any(calibration.offsets)
    into_folder = target.is_dir() or not target.suffix
    groups = [(file,) for file in recorded if file not in skipped] if into_folder else [recorded]
    with Plan(guard) as plan:
        plan.claim(target, folder=into_folder)
        home = home_of(target) if into_folder else target.parent
        for index, group in enumerate(groups):
            share = monitor.share(index, len(groups))
            inputs = replace(read_inputs(group, None, {**saved, **given}, share.part(0, 0.05)), siblings=recorded)
            read = [path for recording in inputs.recordings for path in (recording.path, *recording.companions)]
            plan.guard.protect(read)
            model, output = choose_model(model_name or calibration.model or None, inputs, {**saved, **given}), target
            if into_folder:
                output = target / _name_in_folder(group[0], recorded, model, inputs.recordings[0])
                plan.claim(output, home)
            _check_extension(model, inputs, output)
            inherited = {option.name: saved.get(option.name) for option in model.options if option.inherited}
            settings, staged = resolve(model.options, {**inherited, **given}), plan.stage(output)
            try:
                notes += model.apply(calibration, inputs, settings, staged, share.part(0.05, 1, "Correcting")) or ()
            except InputError as error:
                if into_folder and isinstance(error, ChoiceNeeded) and _lacks_quantity(error):
                    lacking[group[0]] = error
                    continue
                raise (InputError(output, error.cause, error.cure) if error.source == staged else error) from None
            if changes_anything:
                mark(staged)
            plan.add_side_files(output, home)
            notes += [
                f"{file.name} was corrected by calibapp already, and is now corrected twice."
                for file in group
                if is_marked(file)
            ]
        if lacking:
            raise _Lacking(lacking)
    return notes


def _lacks_quantity(question: ChoiceNeeded) -> bool:
    """A file in which several columns match is asked about the same option, and must not be skipped."""
    return question.option == "quantity" and question.cause.startswith("it has no quantity")


def _name_in_folder(file: Path, files: Sequence[Path], model: Model, recording: Recording) -> Path:
    """The file's own name, under its own folders if names repeat, with an extension that can be written."""
    name = Path(file.name)
    if len({other.name.casefold() for other in files}) < len(files):
        alike = [other.resolve().parent for other in files if other.resolve().drive == file.resolve().drive]
        name = file.resolve().relative_to(os.path.commonpath(alike))
    if (model.keeps_format and recording.can_rewrite(name)) or name.suffix.lower() in model.output_extensions:
        return name
    return name.with_suffix((*model.output_extensions, name.suffix)[0])


def _check_extension(model: Model, inputs: Inputs, target: Path) -> None:
    first = inputs.recordings[0]
    is_own = model.keeps_format and first.rewrite is not None and len(inputs.recordings) == 1
    if not model.output_extensions or target.suffix.lower() in model.output_extensions:
        return
    if not (is_own and first.can_rewrite(target)):
        allowed = dict.fromkeys(([first.path.suffix.lower()] if is_own else []) + list(model.output_extensions))
        raise InputError(target, "this data cannot be written so", f"End it in {', '.join(allowed)}, or name a folder.")
