"""The one model behind all steps: the job, what is loaded, the runs, and the selected sensor."""

from collections.abc import Callable, Mapping, Sequence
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
from calibapp.gui import files, loading
from calibapp.gui.files import Glimpse, Role
from calibapp.gui.loading import Loaded
from calibapp.gui.wording import error_in_words, in_window_words
from calibapp.gui.worker import Worker
from calibapp.pipeline import SERIAL, Job
from calibapp.registry import BACKENDS
from calibapp.setups import IGNORED, Setup, lasting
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

    `listed` are the files under Load, whose roles are in the job. `roles` are the set-up's, by a file's name.
    `overridden` holds the set-up's values of the options that were changed for this unit alone.
    `invalid` says what is mistyped, by setting.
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
        self.roles: Mapping[str, str] = {}
        self.invalid: dict[str, str] = {}
        self.runs: list[KeptRun] = []
        self.current: KeptRun | None = None
        self.selected: int | None = None
        self.message, self.message_is_error = "", False
        self._activity: Activity = ""
        self._loaded_for: Job | None = None
        self.overridden: dict[str, Any] = {}
        self._waiting: list[Callable[[], object]] = []
        self.worker = Worker(self)
        self.worker.failed.connect(self.report)
        self.worker.cancelled.connect(lambda: self.say("Cancelled."))
        self.worker.busy_changed.connect(self._go_on)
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
    def is_at_work(self) -> bool:
        """Whether a job is running that would be lost if another started. Loading is simply done again."""
        return self.activity in ("opening", "calibrating", "writing")

    @property
    def serial(self) -> str:
        return str(self.job.options.get(SERIAL.name) or "")

    @property
    def lasting(self) -> Setup:
        """The settings and roles that hold for the next unit too."""
        own = lasting(replace(self.job, options={**self.job.options, **self.overridden}))
        ignored = {
            path.name: IGNORED
            for path, glimpse in self.listed.items()
            if files.role_in(self.job, path) == "ignored" and not (glimpse and glimpse.kind == files.WRITTEN)
        }
        in_use = {path.name for path in files.files_of(self.job)}
        roles = {name: role for name, role in {**self.roles, **ignored}.items() if name not in in_use}
        return replace(own, roles=roles | dict(own.roles))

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
        """Start again, with recordings or a saved result. Settings that were chosen before any files stay."""
        if len(paths) == 1 and paths[0].suffix.lower() == ".calib":
            self._start("opening", lambda _: loading.reopen(paths[0]), lambda found: self._reopened(paths[0], *found))
        elif self.job.files or self.runs:
            self._look_at(paths, Job(()), {}, {}, self.begin)
        else:
            self._look_at(paths, self.job, {}, self.roles, partial(self.begin, roles=self.roles))

    def add(self, paths: Sequence[Path], then: Callable[[], object] = lambda: None) -> None:
        """Add files to the list, each in its likeliest role. A job that is running finishes first."""

        def added(job: Job, listed: Mapping[Path, Glimpse]) -> None:
            self.listed |= listed
            self._set_job(job)
            self.opened.emit()
            then()

        if self.is_at_work:
            self.say("The files will be added when this has finished.")
        self.when_free(lambda: self._look_at(paths, self.job, dict(self.listed), self.roles, added))

    def read(self, work: Callable[[Monitor], Any], done: Callable[[Any], None]) -> None:
        """Read something on the worker thread."""
        self._start("opening", work, done)

    def when_free(self, act: Callable[[], object]) -> None:
        """Do `act` as soon as that cancels nothing."""
        self._waiting.append(act)
        self._go_on()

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

    def begin(
        self,
        job: Job,
        listed: Mapping[Path, Glimpse | None] | None = None,
        roles: Mapping[str, str] | None = None,
        overridden: Mapping[str, Any] | None = None,
    ) -> None:
        """Start afresh with `job`. A run that is going is cancelled."""
        self.select(None)
        self._waiting.clear()
        if self.activity == "calibrating":
            self._start("loading", lambda _: None, lambda _: None)
        self.runs, self.current, self.loaded, self._loaded_for = [], None, Loaded(), None
        self.listed, self.roles, self.invalid = dict(listed or {}), roles or {}, {}
        self.overridden = dict(overridden or {})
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
        known: Mapping[Path, Glimpse | None],
        roles: Mapping[str, str],
        done: Callable[[Job, dict[Path, Glimpse]], None],
    ) -> None:
        def work(monitor: Monitor) -> tuple[Job, dict[Path, Glimpse]]:
            listed = {path.resolve() for path in known}
            new = [path for path in files.find_files(paths) if path.resolve() not in listed]
            takes = {path: glimpse for path in job.files if (glimpse := known.get(path))}
            glimpsed = takes | files.glimpses(new, job.options, monitor.part(0, 1, "Reading"))
            return files.with_files(job, list(known), glimpsed, roles)

        self._start("opening", work, lambda found: done(*found))

    def change(self, **fields: Any) -> None:
        """Set fields of the job."""
        self._set_job(replace(self.job, **fields))

    def set_for_unit(self, name: str, value: Any) -> None:
        """Set an option that the next unit does not inherit, such as a sensor that is left out."""
        before = self.overridden.get(name, self.job.options.get(name))
        self.set_option(name, value)
        self.overridden[name] = before

    def set_option(self, name: str, value: Any) -> None:
        """Set an option; None returns it to its default."""
        self.overridden.pop(name, None)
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
            found, rest = loaded, monitor
            if found is None or found.prepared is None:
                found, rest = loading.load(job, monitor.part(0, 0.3), is_to_run=True), monitor.part(0.3, 1)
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
            if not self.is_at_work:  # a unit's outputs may be being written by now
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
            self.set_for_unit(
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

    def _go_on(self) -> None:
        while self._waiting and not self.is_at_work:
            self._waiting.pop(0)()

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

        kept = self.loaded if self._loaded_for == self._loading_part(job) else None

        def work(monitor: Monitor) -> tuple[Loaded, dict[Path, Glimpse]]:
            loaded = kept or loading.load(job, monitor.part(0, 0.9))
            return loaded, files.glimpses(unseen, job.options, monitor.part(0.9, 1))

        def done(found: tuple[Loaded, dict[Path, Glimpse]]) -> None:
            self.listed |= found[1]
            self.files_changed.emit()
            self._accept(job, found[0])

        if job.files and (kept is None or unseen):
            self.loaded = replace(self.loaded, error=None)
            self._start("loading", work, done)
            return
        if self.activity == "loading":  # the change was undone before its load finished
            self.worker.start(lambda _: None, lambda _: None)
        if not job.files:
            self._accept(job, Loaded())

    def _loading_part(self, job: Job) -> Job:
        """`job` without the settings that matter only once a run starts."""
        later = {"exclude", "keep", "sensitivity", "limit_db", "limit_deg", SERIAL.name} | {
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
