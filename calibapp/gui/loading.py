"""What the window learns about a job's inputs. It runs on the worker thread and uses no Qt."""

from dataclasses import dataclass, replace
from pathlib import Path

from calibapp import outputs, pipeline
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration, Checkup
from calibapp.core.contracts import Backend, Model, Outline
from calibapp.core.errors import InputError
from calibapp.core.options import Option, resolve
from calibapp.core.problem import Problem
from calibapp.core.progress import Monitor
from calibapp.core.recording import Inputs, Waveforms
from calibapp.pipeline import Job, Prepared
from calibapp.registry import BACKENDS, READERS, describe

_MOST_CHECKED = 64  # channels; past this it would double the wait, and calibrating finds the same


@dataclass(frozen=True)
class BackendChoice:
    """A backend as it stands for these inputs. `seconds` is a guess."""

    name: str
    description: str
    objection: str | None = None
    seconds: float | None = None


@dataclass(frozen=True, eq=False)
class Loaded:
    """As far as loading got. With an `error`, the model may still be known, so that its options can cure it.

    Large inputs have only an `outline`, and are `prepared` when they are first calibrated.
    """

    model: Model | None = None
    reader_options: tuple[Option, ...] = ()
    prepared: Prepared | None = None
    outline: Outline | None = None
    positions: Array | None = None
    backends: tuple[BackendChoice, ...] = ()
    error: InputError | None = None
    checkup: Checkup | None = None
    channels: tuple[int, ...] = ()
    geometry_rows: int = 0


def load(job: Job, monitor: Monitor, is_to_run: bool = False) -> Loaded:
    """Read and check `job`'s inputs. If it `is_to_run` at once, they are prepared however large they are."""
    extensions = {path.suffix.lower() for path in job.files}
    options = (option for reader in READERS.all() if extensions & set(reader.extensions) for option in reader.options)
    found = Loaded(reader_options=tuple(options))
    try:
        inputs, model = pipeline.read(job, monitor.part(0, 0.2))
        found = replace(found, model=model, positions=inputs.geometry.positions if inputs.geometry else None)
        if inputs.geometry:
            found = replace(found, channels=inputs.geometry.channels, geometry_rows=len(inputs.geometry.positions))
        found = replace(found, checkup=_checkup(job, inputs, model, monitor.part(0.2, 0.3)))
        prepared = None
        if is_to_run or not (outline := model.outline(inputs, resolve(model.options, job.options))):
            prepared = pipeline.prepare(job, inputs, model, monitor.part(0.3, 0.95))
            task = prepared.task
            outline = Outline(task.sensors, task.typical_problems(), task.preview(), task.positions, task.notes)
        notes = (*(note for recording in inputs.recordings for note in recording.notes), *outline.notes)
        choices = [_choice(backend, outline.typical_problems) for backend in BACKENDS.all()]
        choices.sort(key=lambda choice: (choice.name != "auto", choice.objection is not None))
        return replace(
            found,
            prepared=prepared,
            outline=replace(outline, notes=notes),
            positions=outline.positions,
            backends=tuple(choices),
        )
    except InputError as error:
        return replace(found, error=error)


def _checkup(job: Job, inputs: Inputs, model: Model, monitor: Monitor) -> Checkup | None:
    first = inputs.recordings[0]
    if not isinstance(first, Waveforms) or first.channels > _MOST_CHECKED:
        return None
    try:
        return model.check(inputs, resolve(model.options, job.options), monitor)
    except InputError:
        return None


def reopen(path: Path) -> tuple[Calibration, Job]:
    """A saved result and its job. Recordings that have moved are looked for beside it."""
    result = outputs.load(path)
    saved = result.settings
    job = Job(
        tuple(map(Path, saved.get("files", ()))),
        saved.get("geometry"),
        result.model or None,
        result.backend or "auto",
        saved.get("refine", True),
        saved.get("assess", True),
        saved.get("options", {}),
    )
    return result, relocated(job, path.parent)


def relocated(job: Job, folder: Path) -> Job:
    """`job` with each missing file replaced by the one of that name in `folder`, if there is one."""

    def found(path: Path) -> Path:
        beside = folder / str(path).replace("\\", "/").rpartition("/")[2]
        return beside if not path.exists() and beside.exists() else path

    options = {
        name: str(found(Path(str(value)))) if name in ("reference", "sources", "calibrator", "limit_table") else value
        for name, value in job.options.items()
    }
    geometry = job.geometry and str(found(Path(job.geometry)))
    return replace(job, files=tuple(map(found, job.files)), geometry=geometry, options=options)


def _choice(backend: Backend, problems: tuple[Problem, ...]) -> BackendChoice:
    if not problems:
        unused = None if backend.name == "auto" else "this recording is calibrated without a backend"
        return BackendChoice(backend.name, describe(backend), unused)
    try:
        objections = [backend.objection(problem, resolve(backend.options, {})) for problem in problems]
        if all(objections):
            return BackendChoice(backend.name, describe(backend), objections[-1])
        accepted = [problem for problem, objection in zip(problems, objections, strict=True) if not objection]
        seconds = backend.expected_seconds(accepted[-1])
        return BackendChoice(backend.name, describe(backend), None, seconds and seconds * accepted[-1].repeats)
    except Exception as error:  # one broken plugin must not stop the others being offered
        return BackendChoice(backend.name, describe(backend), f"it failed ({type(error).__name__}: {error})")
