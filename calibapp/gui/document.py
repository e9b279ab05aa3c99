"""The one model behind all steps: the job, what is loaded, the runs, and the selected sensor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from PySide6.QtCore import QObject, Signal

from calibapp import pipeline
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.progress import Monitor
from calibapp.core.sensors import find_sensors
from calibapp.gui import loading
from calibapp.gui.loading import Loaded
from calibapp.gui.worker import Worker
from calibapp.pipeline import Job
from calibapp.registry import BACKENDS

Activity = Literal["", "loading", "calibrating", "writing"]


@dataclass(eq=False)
class KeptRun:
    """A result, the job that made it, and whether it has been saved."""

    title: str
    job: Job
    result: Calibration
    saved: bool = False


class Document(QObject):
    """Pages read its attributes and call its methods; they redraw on its signals."""

    opened = Signal()
    job_changed = Signal()
    loaded_changed = Signal()
    runs_changed = Signal()
    run_added = Signal()
    selection_changed = Signal()
    state_changed = Signal()

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.job, self.loaded = Job(()), Loaded()
        self.runs: list[KeptRun] = []
        self.current: KeptRun | None = None
        self.selected: int | None = None
        self.message, self.message_is_error = "", False
        self._activity: Activity = ""
        self._loaded_for: Job | None = None
        self.worker = Worker(self)
        self.worker.failed.connect(self.report)
        self.worker.cancelled.connect(lambda: self.say("Cancelled."))
        self.worker.busy_changed.connect(self.state_changed)

    @property
    def activity(self) -> Activity:
        return self._activity if self.worker.busy else ""

    @property
    def is_stale(self) -> bool:
        """Whether the shown result was made from other inputs or settings than those now set."""
        if self.current is None:
            return False
        hashes = [
            {source.sha256 for source in sources}
            for sources in (self.current.result.inputs, self.loaded.prepared.sources if self.loaded.prepared else ())
        ]
        return self.current.job != self.job or (all(hashes) and hashes[0] != hashes[1])

    @property
    def has_unsaved(self) -> bool:
        return self.current is not None and not self.current.saved

    @property
    def can_calibrate(self) -> bool:
        return bool(self.job.files) and self.loaded.error is None and self.activity in ("", "loading")

    def say(self, message: str, is_error: bool = False) -> None:
        self.message, self.message_is_error = message, is_error
        self.state_changed.emit()

    def report(self, error: BaseException) -> None:
        """Show a failure in plain words. Everything else stays as it was."""
        unexpected = (
            f"A fault in calibapp or a plugin stopped this ({type(error).__name__}: "
            f"{error}). Earlier results are unaffected."
        )
        self.say(str(error) if isinstance(error, InputError) else unexpected, is_error=True)

    def open(self, paths: Sequence[Path], may_discard: Callable[[], bool] = lambda: True) -> None:
        """Open recordings, a geometry for the present ones, or a saved result."""

        def sorted_out(found: tuple[tuple[Path, ...], Path | None]) -> None:
            files, geometry = found
            if not files:
                self.change(geometry=str(geometry))
                self.opened.emit()
            elif may_discard():
                waiting = self.job.geometry if not self.job.files else None
                self.begin(Job(files, str(geometry) if geometry else waiting))

        if len(paths) == 1 and paths[0].suffix.lower() == ".calib":
            self._start(
                "loading",
                lambda _: loading.reopen(paths[0]),
                lambda found: self._reopened(paths[0], *found) if may_discard() else None,
            )
        else:
            self._start("loading", lambda _: loading.sort_files(tuple(paths)), sorted_out)

    def begin(self, job: Job) -> None:
        """Start afresh with `job`."""
        self.select(None)
        self.runs, self.current, self.loaded, self._loaded_for = [], None, Loaded(), None
        self.runs_changed.emit()
        self.loaded_changed.emit()
        self._set_job(job)
        self.opened.emit()

    def change(self, **fields: Any) -> None:
        """Set fields of the job."""
        self._set_job(replace(self.job, **fields))

    def set_option(self, name: str, value: Any) -> None:
        """Set an option; None returns it to its default."""
        if name == "model":
            self.change(model=value)
        else:
            self.change(
                options={key: given for key, given in {**self.job.options, name: value}.items() if given is not None}
            )

    def relocate(self, folder: Path) -> None:
        """Look for missing recordings in `folder`."""
        for run in self.runs:
            run.job = loading.relocated(run.job, folder)
        self._set_job(loading.relocated(self.job, folder))

    def calibrate(self) -> None:
        """Run the job, loading it first if need be. It does nothing while a run is going."""
        if not self.can_calibrate:
            return
        job, loaded = self.job, self.loaded if self._loaded_for == self._loading_part(self.job) else None

        def work(monitor: Monitor) -> tuple[Loaded, Calibration | None]:
            found = loaded or loading.load(job, monitor.part(0, 0.3))
            return found, pipeline.run(
                job, found.prepared, monitor.part(0 if loaded else 0.3, 1)
            ) if found.prepared else None

        def done(outcome: tuple[Loaded, Calibration | None]) -> None:
            if outcome[0] is not self.loaded:
                self._accept(job, outcome[0])
            if outcome[1] is not None:
                self._keep(KeptRun(f"Run {len(self.runs) + 1}: {job.backend}", job, outcome[1]))
            self._load_if_needed()

        self._start("calibrating", work, done)

    def is_excluded(self, sensor: int) -> bool:
        """Whether the shown result leaves `sensor` out."""
        return self.current is not None and self.current.result.is_left_out(sensor)

    def toggle_and_rerun(self, sensor: int) -> None:
        """Leave `sensor` out, or bring it back even if it is flagged, and calibrate again."""
        if self.current is None or not self.can_calibrate:
            return
        result = self.current.result
        lists = {
            name: set(find_sensors(name, self.job.options.get(name), result.sensors)) - {sensor}
            for name in ("exclude", "keep")
        }
        if not self.is_excluded(sensor):
            lists["exclude"].add(sensor)
        elif result.status[sensor] != "excluded":
            lists["keep"].add(sensor)
        for name, indices in lists.items():
            self.set_option(
                name,
                ",".join(
                    str(index + 1) if "," in result.sensors[index] else result.sensors[index]
                    for index in sorted(indices)
                )
                or None,
            )
        self.calibrate()

    def write(self, work: Callable[[Monitor], str], then: Callable[[], None] = lambda: None) -> None:
        """Write something on the worker thread; `work` returns what to tell the user."""

        def done(message: str) -> None:
            self.say(message)
            self._load_if_needed()
            then()

        if self.activity in ("calibrating", "writing"):
            self.say("Wait for the present job to finish, or cancel it.", is_error=True)
        else:
            self._start("writing", work, done)

    def show_run(self, run: KeptRun) -> None:
        self.current = run
        self.runs_changed.emit()
        self.state_changed.emit()

    def select(self, sensor: int | None) -> None:
        if sensor != self.selected:
            self.selected = sensor
            self.selection_changed.emit()

    def _start(self, activity: Activity, work: Callable[[Monitor], Any], done: Callable[[Any], Any]) -> None:
        self._activity = activity
        self.worker.start(work, done)
        self.say("")

    def _set_job(self, job: Job) -> None:
        self.job = job
        self.job_changed.emit()
        if self.activity not in ("calibrating", "writing") or self._loaded_for is None:
            self._load_if_needed()
        self.state_changed.emit()

    def _load_if_needed(self) -> None:
        if self.job.files and self._loaded_for != self._loading_part(self.job):
            self.loaded = replace(self.loaded, error=None)
            self._start("loading", partial(loading.load, self.job), partial(self._accept, self.job))
        elif self.activity == "loading":  # the change was undone before its load finished
            self.worker.start(lambda _: None, lambda _: None)

    def _loading_part(self, job: Job) -> Job:
        """`job` without the settings that matter only once a run starts."""
        later = {"exclude", "keep", "sensitivity"} | {
            option.name for backend in BACKENDS.all() for option in backend.options
        }
        return Job(
            job.files,
            job.geometry,
            job.model,
            options={name: value for name, value in job.options.items() if name not in later},
        )

    def _accept(self, job: Job, loaded: Loaded) -> None:
        self.loaded, self._loaded_for = loaded, self._loading_part(job) if loaded.error is None else Job(())
        self.loaded_changed.emit()
        self.state_changed.emit()

    def _reopened(self, path: Path, result: Calibration, job: Job) -> None:
        self.begin(job)
        self._keep(KeptRun(path.name, job, result, saved=True))

    def _keep(self, run: KeptRun) -> None:
        self.runs.append(run)
        self.show_run(run)
        self.run_added.emit()
