"""Everything that the window writes: it asks where, then hands the work to the document's thread."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtWidgets import QApplication, QWidget

from calibapp import correcting, outputs, summary
from calibapp.core.calibration import Calibration
from calibapp.core.errors import Clipping
from calibapp.core.options import Settings
from calibapp.core.progress import Monitor
from calibapp.files.own_outputs import CORRECTED
from calibapp.files.plan import Guard, Plan
from calibapp.gui import dialogs
from calibapp.gui.document import Document, KeptRun
from calibapp.gui.wording import in_window_words
from calibapp.registry import EXPORTERS, MODELS, READERS
from calibapp.report.plots import KINDS, plot_files
from calibapp.setups import file_name
from calibapp.units import Unit, as_csv


class Saving:
    """Each method that writes does nothing unless there is a result. Names begin with its serial number."""

    def __init__(self, parent: QWidget, document: Document) -> None:
        self._parent, self._document = parent, document

    def may_discard(self, retry: Callable[[], object]) -> bool:
        """Ask about a running job and unsaved results. If the user saves them, `retry` is called once that is done."""
        activity, unsaved = self._document.activity, self._document.unsaved
        if activity in ("calibrating", "writing") and not dialogs.confirm_cancel(self._parent, activity):
            return False
        answer = dialogs.ask_about_unsaved(self._parent, [run.title for run in unsaved]) if unsaved else "discard"
        if answer == "save":
            self.runs(unsaved, retry)
        return answer == "discard"

    def export(self, name: str = "csv", given: Settings | None = None, unrefined: bool = False) -> None:
        exporter = EXPORTERS.get(name)
        result = self._result(exporter.holds != "record", unrefined)
        suggestion = f"{_stem(result)}-report" if exporter.holds == "record" else _stem(result)
        if result and (target := self._target(f"Export as {name}", suggestion, exporter.extensions)):
            self._document.write(
                lambda _: " ".join(
                    [f"Wrote {target}.", *outputs.export(result, target, exporter, given or {}, force=True)]
                )
            )

    def report(self) -> None:
        self.export("report")

    def result(self) -> None:
        """Save the shown run as a .calib file."""
        self.runs([self._document.current] if self._document.current else [])

    def runs(self, runs: Sequence[KeptRun], then: Callable[[], object] = lambda: None) -> None:
        """Save each of `runs` in turn, and call `then` once all are written."""
        if not runs:
            then()
            return
        run, number = runs[0], self._document.runs.index(runs[0]) + 1
        suggestion = f"{_stem(run.result)}-{number}" if len(self._document.runs) > 1 else _stem(run.result)
        if not (target := self._target(f"Save “{run.title}”", suggestion, (outputs.CALIB,))):
            return

        def work(_: Monitor) -> str:
            outputs.save(run.result, target)
            return f"Saved {target}."

        def saved() -> None:
            run.saved = True
            self._document.state_changed.emit()
            self.runs(runs[1:], then)

        self._document.write(work, saved)

    def plots(self) -> None:
        """Each as PNG, SVG and PDF."""
        result = self._result(confirm=False)
        if not result or not (folder := dialogs.choose_folder(self._parent, "Save the plots in")):
            return
        prefix = f"{_stem(result)}-plot-"
        taken = sorted(path for path in folder.iterdir() if path.name.startswith(prefix))
        if taken and not dialogs.confirm_replace(self._parent, taken):
            return

        def work(monitor: Monitor) -> str:
            with Plan(Guard(outputs.sources(result))) as plan:
                for name, content in plot_files(result, KINDS):
                    monitor.report(0)
                    plan.add(folder / f"{prefix}{name}", content)
            return f"Wrote {len(plan.paths) // len(KINDS)} plots to {folder}, as PNG, SVG and PDF."

        self._document.write(work)

    def units(self, units: Sequence[Unit]) -> None:
        """The list, as CSV."""
        if not units or not (target := self._target("Save the list of units", "units", (".csv",))):
            return
        inputs = list(self._document.listed)

        def work(_: Monitor) -> str:
            with Plan(Guard(inputs)) as plan:
                plan.add(target, as_csv(units))
            return f"Wrote {target}."

        self._document.write(work)

    def corrected_data(self, others: bool = False) -> None:
        """Of the job's own takes, or of `others` that the user picks."""
        result, job = self._result(confirm=True), self._document.job
        if result is None:
            return
        files = [path for path in job.files if str(path) != job.options.get("reference")]
        if others or not files or not all(path.exists() for path in files):
            files = dialogs.choose_files(self._parent, "Choose the recordings to correct", known_extensions())
        if not files:
            return
        # One file keeps its format unless another is chosen. Several go to a folder, each as it came.
        own = (files[0].suffix.lower(), *MODELS.get(result.model).output_extensions)
        extensions = tuple(dict.fromkeys(own)) if len(files) == 1 and files[0].is_file() and own[0] else ()
        if target := self._target("Save the corrected data", f"{files[0].stem}{CORRECTED}", extensions):
            self._correct(result, files, target, 0.0)

    def copy_command(self) -> None:
        if result := self._result(confirm=False):
            QApplication.clipboard().setText(summary.as_command(result))
            self._document.say("The command line for this run is on the clipboard.")

    def _correct(self, result: Calibration, files: list[Path], target: Path, headroom: float) -> None:
        """Write corrected data, and offer to lower it if it would clip."""
        excess: list[float] = []

        def work(monitor: Monitor) -> str:
            try:
                notes = correcting.apply(result, files, target, None, {"headroom": headroom}, monitor, force=True)
            except Clipping as error:
                excess.append(headroom + error.decibels)
                return f"Nothing was written: {error.cause}."
            return " ".join([f"Wrote {target}.", *notes])

        def offer() -> None:
            if excess and dialogs.confirm_headroom(self._parent, excess[0]):
                self._correct(result, files, target, excess[0])

        self._document.write(work, offer)

    def _target(self, title: str, suggestion: str, extensions: tuple[str, ...]) -> Path | None:
        target = dialogs.choose_target(self._parent, title, suggestion, extensions)
        taken = sorted(target.glob("[!.]*")) if target and target.is_dir() else []
        return None if taken and not dialogs.confirm_replace(self._parent, taken) else target

    def _result(self, confirm: bool, unrefined: bool = False) -> Calibration | None:
        """The shown result. With `confirm`, only if the user accepts what is wrong with it."""
        if (run := self._document.current) is None:
            return None
        if confirm and self._document.is_stale and not dialogs.confirm_stale(self._parent, run.title):
            return None
        result = run.table(unrefined)
        reason = in_window_words(" ".join(result.reasons[:1]))
        if confirm and result.verdict == "unreliable" and not dialogs.confirm_unreliable(self._parent, reason):
            return None
        return result


def _stem(result: Calibration | None) -> str:
    return file_name(result.serial) if result and result.serial else "calibration"


def known_extensions(role: str | None = None) -> list[str]:
    """The extensions that some reader of that role knows."""
    return sorted(
        {extension for reader in READERS.all() if role in (None, reader.role) for extension in reader.extensions}
    )
