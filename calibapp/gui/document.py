"""The one model behind all steps: the job, what is loaded, the runs, and the selected sensor."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from PySide6.QtCore import QObject, Signal

from calibapp import pipeline
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.progress import Monitor
from calibapp.core.sensors import find_sensors
from calibapp.gui import files, loading
from calibapp.gui.files import Glimpse, Role
from calibapp.gui.loading import Loaded
from calibapp.gui.wording import error_in_words, in_window_words
from calibapp.gui.worker import Worker
from calibapp.pipeline import Job
from calibapp.registry import BACKENDS
from calibapp.trials import Trial, try_backends

Activity = Literal["", "opening", "loading", "calibrating", "writing"]


@dataclass(eq=False)
class KeptRun:
    """A result, the job that made it, and whether it has been saved."""

    title: str
    job: Job
    result: Calibration
    saved: bool = False
    trials: Sequence[Trial] = ()

    def table(self, unrefined: bool) -> Calibration:
        """The backend's own table if that is wanted and there is one, else the result."""
        return self.result.unrefined if unrefined and self.result.unrefined else self.result


class Document(QObject):
    """Pages read its attributes and call its methods; they redraw on its signals.

    `listed` are the files under Load, whose roles are in the job. `invalid` says what is mistyped, by setting.
    """

    opened = Signal()
    job_changed = Signal()
    files_changed = Signal()
    loaded_changed = Signal()
    runs_changed = Signal()
    run_added = Signal()
    selection_changed = Signal()
    state_changed = Signal()

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.job, self.loaded = Job(()), Loaded()
        self.listed: dict[Path, Glimpse | None] = {}
        self.invalid: dict[str, str] = {}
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
        return self.current.job != self.job or bool(self.invalid) or (all(hashes) and hashes[0] != hashes[1])

    @property
    def unsaved(self) -> list[KeptRun]:
        return [run for run in self.runs if not run.saved]

    @property
    def can_calibrate(self) -> bool:
        is_sound = self.loaded.error is None and not self.invalid
        return bool(self.job.files) and is_sound and self.activity in ("", "loading")

    def say(self, message: str, is_error: bool = False) -> None:
        self.message, self.message_is_error = in_window_words(message), is_error
        self.state_changed.emit()

    def report(self, error: BaseException) -> None:
        """Show a failure in plain words. Everything else stays as it was."""
        unexpected = (
            f"A fault in calibapp or a plugin stopped this ({type(error).__name__}: "
            f"{error}). Earlier results are unaffected."
        )
        self.say(error_in_words(error) if isinstance(error, InputError) else unexpected, is_error=True)

    def open(self, paths: Sequence[Path]) -> None:
        """Start again, with recordings or a saved result. A geometry that was chosen before any files stays."""
        if len(paths) == 1 and paths[0].suffix.lower() == ".calib":
            self._start("opening", lambda _: loading.reopen(paths[0]), lambda found: self._reopened(paths[0], *found))
        else:
            self._look_at(paths, Job((), None if self.job.files else self.job.geometry), {}, self.begin)

    def add(self, paths: Sequence[Path], then: Callable[[], object] = lambda: None) -> None:
        """Add files to the list, each in its likeliest role."""

        def added(job: Job, listed: Mapping[Path, Glimpse]) -> None:
            self.listed |= listed
            self._set_job(job)
            self.opened.emit()
            then()

        self._look_at(paths, self.job, {path: one or Glimpse("") for path, one in self.listed.items()}, added)

    def use_geometry(self, path: Path) -> None:
        """It is read again, even if it was the geometry already."""
        self.listed[path] = None
        self.change(geometry=str(path))

    def set_role(self, path: Path, role: Role) -> None:
        self._set_job(files.with_role(self.job, path, role, list(self.listed)))

    def remove(self, paths: Sequence[Path]) -> None:
        """Take files off the list. They stay on the disk."""
        job = self.job
        for path in paths:
            job = files.with_role(job, path, "ignored", list(self.listed))
            del self.listed[path]
        self._set_job(job)

    def begin(self, job: Job, listed: Mapping[Path, Glimpse] | None = None) -> None:
        """Start afresh with `job`."""
        self.select(None)
        self.runs, self.current, self.loaded, self._loaded_for = [], None, Loaded(), None
        self.listed, self.invalid = dict(listed or {}), {}
        self.runs_changed.emit()
        self.loaded_changed.emit()
        self._set_job(job)
        self.opened.emit()

    def set_invalid(self, name: str, complaint: str) -> None:
        """Note that a setting is mistyped or, with no `complaint`, that it no longer is."""
        self.invalid = {key: text for key, text in {**self.invalid, name: complaint}.items() if text}
        self.say("")

    def add_earlier(self, path: Path, then: Callable[[KeptRun], None]) -> None:
        """Put a saved result beside the runs, without showing it."""

        def done(found: tuple[Calibration, Job]) -> None:
            self.runs.append(KeptRun(f"Earlier {len(self.runs) + 1}: {path.name}", found[1], found[0], saved=True))
            then(self.runs[-1])
            self._load_if_needed()

        if self.activity in ("", "loading"):
            self._start("opening", lambda _: loading.reopen(path), done)

    def _look_at(
        self,
        paths: Sequence[Path],
        job: Job,
        known: dict[Path, Glimpse],
        done: Callable[[Job, dict[Path, Glimpse]], None],
    ) -> None:
        def work(monitor: Monitor) -> tuple[Job, dict[Path, Glimpse]]:
            new = [path for path in files.find_files(paths) if path not in known]
            changed, listed = files.with_files(
                job, known, files.glimpses(new, job.options, monitor.part(0, 1, "Reading"))
            )
            return changed, {path: listed[path] for path in new}

        self._start("opening", work, lambda found: done(*found))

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
        self.listed = {path: glimpse for path, glimpse in self.listed.items() if path.exists()}
        self._set_job(loading.relocated(self.job, folder))

    def calibrate(self, every_backend: bool = False) -> None:
        """Run the job, loading it first if need be. It does nothing while a run is going."""
        if not self.can_calibrate:
            return
        job, loaded = self.job, self.loaded if self._loaded_for == self._loading_part(self.job) else None
        title = f"Run {len(self.runs) + 1}: {'auto, and all backends' if every_backend else job.backend}"

        def work(monitor: Monitor) -> tuple[Loaded, KeptRun | None]:
            found, rest = loaded or loading.load(job, monitor.part(0, 0.3)), monitor.part(0 if loaded else 0.3, 1)
            if not found.prepared:
                return found, None
            if every_backend:
                result, trials = try_backends(job, found.prepared, rest)
                return found, KeptRun(title, replace(job, backend="auto", refine=True), result, trials=trials)
            return found, KeptRun(title, job, pipeline.run(job, found.prepared, rest))

        def done(outcome: tuple[Loaded, KeptRun | None]) -> None:
            if outcome[0] is not self.loaded:
                self._accept(job, outcome[0])
            if outcome[1] is not None:
                self._keep(outcome[1])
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
        self.listed |= {path: None for path in files.files_of(job) if path not in self.listed}
        self.job_changed.emit()
        self.files_changed.emit()
        if self.activity not in ("calibrating", "writing") or self._loaded_for is None:
            self._load_if_needed()
        self.state_changed.emit()

    def _load_if_needed(self) -> None:
        job, unseen = self.job, [path for path, glimpse in self.listed.items() if glimpse is None]

        def work(monitor: Monitor) -> tuple[Loaded, dict[Path, Glimpse]]:
            return loading.load(job, monitor.part(0, 0.9)), files.glimpses(unseen, job.options, monitor.part(0.9, 1))

        def done(found: tuple[Loaded, dict[Path, Glimpse]]) -> None:
            self.listed |= found[1]
            self.files_changed.emit()
            self._accept(job, found[0])

        if job.files and (self._loaded_for != self._loading_part(job) or unseen):
            self.loaded = replace(self.loaded, error=None)
            self._start("loading", work, done)
            return
        if self.activity == "loading":  # the change was undone before its load finished
            self.worker.start(lambda _: None, lambda _: None)
        if not job.files:
            self._accept(job, Loaded())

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
