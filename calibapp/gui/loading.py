"""What the window learns about a job's inputs. It runs on the worker thread and uses no Qt."""

from dataclasses import dataclass, replace
from pathlib import Path

from calibapp import outputs, pipeline
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Backend, Model
from calibapp.core.errors import InputError
from calibapp.core.options import Option, resolve
from calibapp.core.preview import Preview
from calibapp.core.problem import Problem
from calibapp.core.progress import Monitor
from calibapp.inputs import expand, is_geometry
from calibapp.pipeline import Job, Prepared
from calibapp.registry import BACKENDS, READERS, describe


@dataclass(frozen=True)
class BackendChoice:
    """A backend as it stands for these inputs. `seconds` is a guess for one solve."""

    name: str
    description: str
    objection: str | None = None
    seconds: float | None = None


@dataclass(frozen=True, eq=False)
class Loaded:
    """As far as loading got. With an `error`, the model may still be known, so that its options can cure it."""

    model: Model | None = None
    reader_options: tuple[Option, ...] = ()
    prepared: Prepared | None = None
    preview: Preview | None = None
    positions: Array | None = None
    backends: tuple[BackendChoice, ...] = ()
    error: InputError | None = None


def load(job: Job, monitor: Monitor) -> Loaded:
    """Read and check `job`'s inputs."""
    extensions = {path.suffix.lower() for path in job.files}
    options = (option for reader in READERS.all() if extensions & set(reader.extensions) for option in reader.options)
    found = Loaded(reader_options=tuple(options))
    try:
        inputs, model = pipeline.read(job, monitor.part(0, 0.2))
        found = replace(found, model=model, positions=inputs.geometry.positions if inputs.geometry else None)
        prepared = pipeline.prepare(job, inputs, model, monitor.part(0.2, 0.95))
        problems = prepared.task.typical_problems()
        choices = [_choice(backend, problems) for backend in BACKENDS.all()]
        choices.sort(key=lambda choice: (choice.name != "auto", choice.objection is not None))
        return replace(
            found,
            prepared=prepared,
            preview=prepared.task.preview(),
            positions=prepared.task.positions,
            backends=tuple(choices),
        )
    except InputError as error:
        return replace(found, error=error)


def sort_files(names: tuple[Path, ...]) -> tuple[tuple[Path, ...], Path | None]:
    """The recordings and the geometry among dropped files and folders."""
    files = expand(names)
    geometry = next(filter(is_geometry, files), None)
    return tuple(path for path in files if path != geometry), geometry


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

    return replace(job, files=tuple(map(found, job.files)), geometry=job.geometry and str(found(Path(job.geometry))))


def _choice(backend: Backend, problems: tuple[Problem, ...]) -> BackendChoice:
    try:
        objections = [backend.objection(problem, resolve(backend.options, {})) for problem in problems]
        if all(objections):
            return BackendChoice(backend.name, describe(backend), objections[-1])
        accepted = [problem for problem, objection in zip(problems, objections, strict=True) if not objection]
        return BackendChoice(backend.name, describe(backend), None, backend.expected_seconds(accepted[-1]))
    except Exception as error:  # one broken plugin must not stop the others being offered
        return BackendChoice(backend.name, describe(backend), f"it failed ({type(error).__name__}: {error})")
