"""The Python API. Each function mirrors a command."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any

from numpy.typing import ArrayLike

from calibapp import correcting, outputs, pipeline, setups
from calibapp.assess import compare as drift
from calibapp.assess.compare import Drift
from calibapp.capture import recorder, sound_card
from calibapp.capture.recorder import Take
from calibapp.capture.sound_card import Device
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration, Checkup, Verdict
from calibapp.core.options import reject_unknown, resolve
from calibapp.core.progress import Monitor
from calibapp.core.recording import Inputs, Recording
from calibapp.matrix.task import MatrixTask
from calibapp.registry import BACKENDS, MODELS
from calibapp.trials import Trial, try_backends

FileName = str | PathLike[str]


@dataclass(frozen=True, eq=False)
class Result:
    """What `solve` returns. `gains` are the response, not the correction, and `calibration` has the details."""

    gains: Array
    signals: Array
    verdict: Verdict | None
    calibration: Calibration


def solve(
    measurements: ArrayLike,
    matrix: ArrayLike,
    backend: str = "auto",
    refine: bool = True,
    assess: bool = True,
    *,
    amplitudes: ArrayLike | None = None,
    phases: ArrayLike | None = None,
    basis: ArrayLike | None = None,
    monitor: Monitor | None = None,
    **options: Any,
) -> Result:
    """Find the gains in measurements = diag(gains) matrix signals, where the signals are sparse.

    With `refine` and `assess` off and no options, a paper backend solves the paper's noiseless program.

    measurements: (sensors, signals), real or complex.
    matrix: (sensors, atoms).
    backend: The solver's name.
    refine: Whether to refit the backend's answer.
    assess: Whether to find sigma and a verdict.
    amplitudes: The gains' amplitudes, if they are known.
    phases: The gains' phases in radians, if they are known.
    basis: A matrix, if the signals are `basis @` something sparse.
    monitor: A `Monitor`, for progress and cancelling.
    options: The command's `--set` keys, and `band`, `reference` and `serial`. `calibapp plugins NAME` lists them.
    """
    model = MODELS.get("matrix")
    reject_unknown([*pipeline.RUN_OPTIONS, *model.options, *BACKENDS.get(backend).options], options)
    unknown = resolve(model.options, options)["unknown"]
    task = MatrixTask(None, measurements, matrix, unknown, amplitudes, phases, basis)
    job = pipeline.Job((), backend=backend, refine=refine, assess=assess, options=_as_text(options))
    prepared = pipeline.Prepared(Inputs((Recording(path=Path("measurements")),)), model, task)
    result = pipeline.run(job, prepared, monitor or Monitor())
    assert result.signals is not None
    return Result(result.gains[:, 0], result.signals, result.verdict, result)


def calibrate(
    files: FileName | Iterable[FileName],
    *,
    model: str | None = None,
    geometry: FileName | None = None,
    backend: str = "auto",
    refine: bool = True,
    assess: bool = True,
    setup: FileName | None = None,
    monitor: Monitor | None = None,
    **options: Any,
) -> Calibration:
    """Calibrate from recordings, as the command does.

    files: One name or several. A folder stands for its files.
    model: The model's name; chosen from the files if not given.
    geometry: A file of positions, a preset, or words such as `line:8:0.03`.
    setup: A saved set-up, which the other arguments override.
    """
    place = None if geometry is None else str(geometry)
    job = pipeline.Job(_paths(files), place, model, backend, refine, assess, _as_text(options))
    if setup is not None:
        saved = setups.load(Path(setup))
        job = setups.with_roles(saved, setups.overridden(saved, job))
    return pipeline.calibrate(job, monitor or Monitor())


def check(
    files: FileName | Iterable[FileName],
    *,
    model: str | None = None,
    geometry: FileName | None = None,
    monitor: Monitor | None = None,
    **options: Any,
) -> Checkup:
    """Look quickly at the wiring: which channels are sensors, their order, their lags and their clocks."""
    place = None if geometry is None else str(geometry)
    return pipeline.check(pipeline.Job(_paths(files), place, model, options=_as_text(options)), monitor or Monitor())


def compare_backends(
    files: FileName | Iterable[FileName],
    *,
    model: str | None = None,
    geometry: FileName | None = None,
    monitor: Monitor | None = None,
    **options: Any,
) -> list[Trial]:
    """Run each backend on the files, unrefined: its held-out fit, its time and its distance from the refined answer."""
    place, monitor = None if geometry is None else str(geometry), monitor or Monitor()
    job = pipeline.Job(_paths(files), place, model, options=_as_text(options))
    return try_backends(job, pipeline.load(job, monitor.part(0, 0.05)), monitor.part(0.05, 1))[1]


def devices() -> list[Device]:
    """The inputs that can be recorded from."""
    return sound_card.devices()


def record(
    path: FileName,
    *,
    device: str | int | None = None,
    channels: int | None = None,
    rate: int | None = None,
    seconds: float | None = None,
    stop: Event | None = None,
) -> Take:
    """Record a WAV file until `seconds` have passed, `stop` is set or the user interrupts.

    path: The file to write or read.
    device: Part of an input's name, or its number.
    channels: How many to record; all if not given.
    rate: In Hz; the device's usual one if not given.
    seconds: How long to record.
    stop: An event that ends the take.
    """
    return recorder.record(Path(path), device, channels, rate, seconds, stop or Event())


def save(calibration: Calibration, path: FileName) -> None:
    """Write the whole result as a .calib file.

    calibration: A result.
    """
    outputs.save(calibration, Path(path))


def load(path: FileName) -> Calibration:
    """Read a .calib file or a correction table."""
    return outputs.load(Path(path))


def export(
    calibration: Calibration, path: FileName, format: str | None = None, *, force: bool = False, **options: Any
) -> tuple[str, ...]:
    """Write a table, in the format of the extension unless one is named. Returns notes, such as how to load it.

    format: The format's name.
    force: Write even if the verdict is `unreliable`.
    """
    exporter = outputs.choose_exporter(Path(path), format)
    reject_unknown(exporter.options, options)
    return outputs.export(calibration, Path(path), exporter, options, force)


def apply(
    calibration: Calibration,
    files: FileName | Iterable[FileName],
    path: FileName,
    *,
    model: str | None = None,
    force: bool = False,
    monitor: Monitor | None = None,
    **options: Any,
) -> tuple[str, ...]:
    """Write the corrected recording to `path`, which may be a folder. Returns notes on anything else that changed."""
    pipeline.check_option_names(options)
    return correcting.apply(
        calibration, _paths(files), Path(path), model, _as_text(options), monitor or Monitor(), force
    )


def compare(first: Calibration, second: Calibration) -> Drift:
    """The drift from `first` to `second`, with what neither could know removed.

    first: The earlier calibration.
    second: The later one.
    """
    return drift.compare(first, second)


def _paths(files: FileName | Iterable[FileName]) -> tuple[Path, ...]:
    return (Path(files),) if isinstance(files, str | PathLike) else tuple(map(Path, files))


def _as_text(options: dict[str, Any]) -> dict[str, Any]:
    """Lists of sensors, quantities or times may be given as Python lists."""
    lists = ("exclude", "keep", "channels", "quantity", "covariates", "time")
    return {
        name: ",".join(map(str, value)) if name in lists and isinstance(value, list | tuple | range) else value
        for name, value in options.items()
    }
