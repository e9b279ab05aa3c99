"""The one way through: files, reader, model, backend, refinement, assessment, calibration."""

import platform
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from calibapp.assess.absolute import in_pascals, with_sensitivity
from calibapp.assess.agreement import Votes
from calibapp.assess.findings import timing_faults
from calibapp.assess.flags import Roster
from calibapp.assess.limit_table import LIMIT_OPTIONS, limits_of
from calibapp.assess.limits import UnderTest, judged_by_limits
from calibapp.assess.normalise import normalised, with_reference
from calibapp.assess.unrefined import judged_beside
from calibapp.assess.verdict import judged
from calibapp.core.arrays import TINY
from calibapp.core.calibration import Calibration, Checkup, InputFile
from calibapp.core.checks import Check
from calibapp.core.contracts import Model, Run, Task
from calibapp.core.errors import InputError
from calibapp.core.evidence import Estimate, Sensitivity
from calibapp.core.options import Option, Settings, reject_unknown, resolve
from calibapp.core.progress import Monitor
from calibapp.core.recording import Inputs, Recording, Waveforms, numbered
from calibapp.core.sensors import find_sensors, list_names
from calibapp.core.threads import blas_threads_for, single_threaded
from calibapp.files.marks import is_marked
from calibapp.inputs import READER, choose_model, expand, fingerprint, parts_of, read_file, read_inputs
from calibapp.registry import BACKENDS, all_options
from calibapp.solving import Solver

SERIAL = Option("serial", "text", None, "The unit's serial number, for the result and the report", advanced=True)
RUN_OPTIONS = (
    Option("reference", "text", None, "The sensor, or the file of a reference instrument, whose correction is 1"),
    Option(
        "sensitivity",
        "float",
        None,
        "The reference sensor's output per physical unit; corrected data is then in that unit",
        minimum=TINY,
        advanced=True,
    ),
    Option("exclude", "text", None, "Sensors to leave out, such as 3,8-12"),
    Option("keep", "text", None, "Sensors to keep in even if they are flagged", advanced=True),
    *LIMIT_OPTIONS,
    SERIAL,
    READER,
)
_MOST_PASSES = 4
_AGAIN = 0.1  # of the progress bar is kept for further passes, which are rare


@dataclass(frozen=True)
class Job:
    """What the user asked for. `options` are as given; each plugin checks its own."""

    files: tuple[Path, ...]
    geometry: str | None = None
    model: str | None = None
    backend: str = "auto"
    refine: bool = True
    assess: bool = True
    options: Settings = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Prepared:
    """A job's inputs, read and checked. It can be run many times, with other backends and exclusions."""

    inputs: Inputs
    model: Model
    task: Task
    sources: tuple[InputFile, ...] = ()


def calibrate(job: Job, monitor: Monitor) -> Calibration:
    """Do the whole job."""
    reading = 0.1 if BACKENDS.get(job.backend).convex else 0.3
    return run(job, load(job, monitor.part(0, reading)), monitor.part(reading, 1))


def load(job: Job, monitor: Monitor) -> Prepared:
    """Read the files and prepare them."""
    return prepare(job, *read(job, monitor.part(0, 0.15)), monitor.part(0.15, 1))


def check(job: Job, monitor: Monitor) -> Checkup:
    """Look at the wiring alone."""
    inputs, model = read(job, monitor.part(0, 0.2))
    with single_threaded():
        checkup = model.check(inputs, resolve(model.options, job.options), monitor.part(0.2, 1, "Checking"))
    notes = [note for recording in inputs.recordings for note in recording.notes]
    return replace(checkup, notes=tuple(dict.fromkeys([*notes, *checkup.notes])))


def read(job: Job, monitor: Monitor) -> tuple[Inputs, Model]:
    """Read the files and settle which model they are for."""
    check_option_names(job.options)
    settings = resolve(LIMIT_OPTIONS, job.options)
    limits_of(settings)  # so that a faulty table is refused before any work is done
    notes: list[str] = []
    files = expand(job.files, notes)
    if table := settings["limit_table"]:
        files = tuple(path for path in files if not (path.exists() and path.samefile(table)))
    instrument = _reference_file(job)
    if instrument and not any(path.exists() and instrument.samefile(path) for path in files):
        files += (instrument,)
    inputs = read_inputs(files, job.geometry, job.options, monitor.part(0, 1, "Reading"))
    first, *others = inputs.recordings
    notes += _on_corrected(inputs.recordings)
    if notes:
        inputs = replace(inputs, recordings=(replace(first, notes=(*first.notes, *notes)), *others))
    return inputs, choose_model(job.model, inputs, job.options)


def prepare(job: Job, inputs: Inputs, model: Model, monitor: Monitor) -> Prepared:
    """Let the model take what it needs from the inputs."""
    monitor = monitor.part(0, 1, "Reading")
    settings = resolve(model.options, job.options)
    attached = {name: _attachment(settings[name], job, inputs) for name in model.attachments if settings[name]}
    with single_threaded():
        task = model.prepare(
            replace(inputs, attached=attached, reference=_reference_name(job)), settings, monitor.part(0, 0.95)
        )
    paths = [path for recording in inputs.recordings for path in (recording.path, *recording.companions)]
    paths += [inputs.geometry.path] if inputs.geometry else []
    named = (*settings.values(), *resolve(LIMIT_OPTIONS, job.options).values())
    paths += [value for value in named if isinstance(value, Path)]
    return Prepared(inputs, model, task, fingerprint(paths, monitor.part(0.95, 1)))


def run(job: Job, prepared: Prepared, monitor: Monitor, solver: Solver | None = None) -> Calibration:
    """Estimate, leaving out faulty sensors and odd takes as they show, then normalise and judge."""
    task, settings = prepared.task, resolve(RUN_OPTIONS, job.options)
    solver = solver or Solver(BACKENDS.get(job.backend), job.options)
    known, limits = task.sensitivity, limits_of(settings)
    if known and settings["sensitivity"]:
        raise InputError("option sensitivity", "the calibrator gives a sensitivity too", "Give only one of them.")
    trusted = _reference_name(job) or task.reference or (known.sensor if known else None)
    wanted = find_sensors("reference", trusted, task.sensors)
    if len(wanted) > 1 or (settings["sensitivity"] and not wanted):
        raise InputError("option reference", "exactly one sensor must be the reference", "Name one with --reference.")
    roster = Roster(
        task.sensors,
        excluded=find_sensors("exclude", _without(settings["exclude"], task.unused), task.sensors),
        protected=find_sensors("keep", settings["keep"], task.sensors),
        needed=wanted if task.needs_reference else (),
    )
    roster.flag(task.faults)
    votes = Votes()
    for index in range(_MOST_PASSES):
        kept = roster.kept()
        roster.check_needed()
        if len(kept) < 2:
            source = prepared.inputs.recordings[0].path
            why = " ".join(roster.sentences(as_asked=False))
            cure = f"{why} Check the recording and any exclusions.".strip()
            raise InputError(source, "fewer than two sensors carry a signal", cure)
        reference = next((place for place, index in enumerate(kept.tolist()) if index in wanted), None)
        share = monitor.part(1 - _AGAIN**index, 1 - _AGAIN ** (index + 1), "Solving again" if index else "Solving")
        asked = Run(kept, solver, solver.seconds, job.refine, job.assess, reference, votes.left_out, job.backend)
        with blas_threads_for(len(kept)):
            estimate = task.estimate(asked, share)
        can_repeat = index < _MOST_PASSES - 1
        faults = votes.weigh(estimate, can_repeat)
        has_lost_sensors = roster.flag({int(kept[place]): fault for place, fault in faults.items()}, can_repeat)
        if not has_lost_sensors and votes.left_out == asked.left_out:
            break
    checks = votes.checks + roster.checks()
    reference_name = task.sensors[wanted[0]] if wanted else None
    tables = _conclude(estimate, checks, solver)
    notes = [
        note
        for recording in (*prepared.inputs.recordings, prepared.inputs.geometry)
        if recording
        for note in recording.notes
    ]
    if job.backend != "auto" and not solver.ran:
        notes.append(f"Backend {job.backend} did not run: this recording is calibrated without a backend.")

    def finished(table: Calibration) -> Calibration:
        if reference_name is not None:
            table = with_reference(table, reference_name, estimate.referenced)
        table = roster.with_all_sensors(_absolute(table, reference_name, settings["sensitivity"], known))
        findings = {**table.findings, "solvers": solver.ran}
        if settings["serial"]:
            findings["serial"] = settings["serial"]
        if task.needs_reference and "off" in findings:  # it is the standard, however many differ from it
            findings["off"] = [name for name in findings["off"] if name != reference_name]
        return replace(
            table,
            reasons=_finding_first(table, roster),
            positions=task.positions,
            wiring=task.wiring(kept),
            notes=tuple(dict.fromkeys([*notes, *task.notes, *table.notes])),
            model=prepared.model.name,
            backend=job.backend,
            method=" ".join(filter(None, [solver.method(), table.method])),
            findings=findings,
            diagnostics={**solver.diagnostics(), **table.diagnostics},
            settings=_recorded(job, prepared),
            inputs=prepared.sources,
            versions=dict(_versions()),
        )

    result, *own = map(finished, tables)
    if limits:
        unit = _under_test(job, prepared, result, reference_name)
        result = _with_outcome(result, judged_by_limits(roster.with_all_sensors(tables[0]), limits, unit))
    monitor.report(1)
    return replace(result, unrefined=own[0] if own else None)


def named_files(job: Job) -> list[Path]:
    """Every file that a job may read, as far as its names show."""
    found = [Path(value) for value in (job.geometry, *job.options.values()) if isinstance(value, str | Path)]
    for name in job.files:
        with suppress(InputError, OSError):
            found += [path for file in expand([name]) for path in (file, *parts_of(file))]
    return found


def check_option_names(given: Settings, own: Iterable[Option] = RUN_OPTIONS) -> None:
    """Refuse a name that no installed plugin declares."""
    if given:
        reject_unknown([*own, *all_options()], given)


def _on_corrected(recordings: Sequence[Recording]) -> list[str]:
    """A note on the recordings that calibapp has corrected. Such a take beside a raw one would be of another array."""
    marked = [recording for recording in recordings if is_marked(recording.path)]
    takes = [recording for recording in recordings if isinstance(recording, Waveforms) and recording.channels > 1]
    corrected = [take for take in takes if take in marked]
    if 0 < len(corrected) < len(takes):
        cause = "calibapp has corrected it already, and not the other takes"
        raise InputError(corrected[0].path, cause, "Calibrate from the raw takes, or from the corrected ones alone.")
    if not marked:
        return []
    names = list_names([recording.path.name for recording in marked])
    return [f"calibapp has corrected {names} already, so this result is of the corrected data."]


def _attachment(path: Path, job: Job, inputs: Inputs) -> Recording:
    """A file that an option names. It may be of another format than the recordings, so `reader` is not for it."""
    among = [one for one in inputs.recordings if path.exists() and path.samefile(one.path)]
    return among[0] if among else read_file(path, {**job.options, READER.name: None})


def _conclude(estimate: Estimate, checks: tuple[Check, ...], solver: Solver) -> list[Calibration]:
    """The normalised and judged table, and then the backend's own, if there is a usable one."""
    if not _is_usable(estimate.calibration):
        raise InputError(
            f"backend {solver.backend.name}", "it found no usable gains for this data", "Try backend auto."
        )
    result = normalised(estimate)
    if estimate.evidence is not None:
        result = judged(result, estimate.evidence, checks)
    if estimate.unrefined is None or not _is_usable(estimate.unrefined):
        return [result]
    return [result, judged_beside(normalised(replace(estimate, calibration=estimate.unrefined)), result)]


def _finding_first(result: Calibration, roster: Roster) -> tuple[str, ...]:
    """The reasons, led by the faults that were found; or by why the result is unreliable, if it is."""
    faults, asked = roster.sentences(as_asked=False), roster.sentences(as_asked=True)
    if result.verdict == "unreliable":
        return (*result.reasons, *faults, *asked)
    return (*faults, *timing_faults(result), *result.reasons, *asked)


def _under_test(job: Job, prepared: Prepared, result: Calibration, reference: str | None) -> UnderTest:
    geometry, wiring, unused = prepared.inputs.geometry, result.wiring, []
    if geometry and wiring and len(geometry.positions) == wiring.count:
        names = geometry.names or numbered(wiring.count)
        unused = [name for channel, name in enumerate(names, 1) if channel not in wiring.channels]
    return UnderTest(
        instrument=reference if _reference_file(job) or reference == prepared.task.reference else None,
        unused=tuple(name for name in unused if name not in result.sensors),
        corrected=any(is_marked(recording.path) for recording in prepared.inputs.recordings),
    )


def _with_outcome(result: Calibration, judged: Calibration) -> Calibration:
    """`result`, with all that the limits added to its twin `judged`."""
    advice = result.advice
    if judged.limits == "fail" and result.verdict == "not-needed":
        advice = ("Repair or replace the sensors that are outside the limits.",)
    return replace(
        result,
        advice=advice,
        findings={**judged.findings, **result.findings},
        summary={**result.summary, **{key: judged.summary[key] for key in judged.summary if key not in result.summary}},
        diagnostics={**judged.diagnostics, **result.diagnostics},
    )


def _is_usable(table: Calibration) -> bool:
    return bool(np.isfinite(table.corrections).all() and table.corrections.all())


def _absolute(
    result: Calibration, reference: str | None, sensitivity: float | None, known: Sensitivity | None
) -> Calibration:
    """`result` in physical units, if the user gave the reference's `sensitivity` or the inputs make one `known`."""
    if known:
        if known.sensor not in result.sensors:
            cure = "Put the calibrator on a working sensor, or keep this one with --set keep."
            raise InputError("option calibrator", f"its sensor, {known.sensor}, is left out", cure)
        return in_pascals(result, known)
    if sensitivity:
        if reference not in result.sensors:
            cure = "Choose a working reference, or keep this one with --set keep."
            raise InputError("option sensitivity", f"its sensor, {reference}, is left out", cure)
        return with_sensitivity(result, sensitivity)
    return result


def _without(listed: str | None, names: Sequence[str]) -> str | None:
    return listed and ",".join(item for item in listed.split(",") if item.strip() not in names)


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in ("calibapp", "numpy", "scipy")}}


def _reference_file(job: Job) -> Path | None:
    reference = Path(str(job.options.get("reference") or ""))
    return reference if reference.suffix and reference.is_file() else None


def _reference_name(job: Job) -> str | None:
    instrument = _reference_file(job)
    return instrument.stem if instrument else resolve(RUN_OPTIONS, job.options)["reference"]


def _recorded(job: Job, prepared: Prepared) -> Settings:
    """The job in plain values, enough to run it again."""
    geometry = prepared.inputs.geometry
    place = None if geometry is None else geometry.path.resolve() if geometry.path.exists() else geometry.path
    return {
        "files": [str(recording.path.resolve()) for recording in prepared.inputs.recordings] if job.files else [],
        "geometry": place and str(place),
        "refine": job.refine,
        "assess": job.assess,
        "options": {
            name: str(value) if isinstance(value, Path) else np.asarray(value).tolist()
            for name, value in job.options.items()
            if value is not None
        },
    }
