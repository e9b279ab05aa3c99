"""Everything that the window writes: it asks where, then hands the work to the document's thread."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QApplication, QWidget

from calibapp import correcting, outputs, summary
from calibapp.core.calibration import Calibration
from calibapp.core.errors import Clipping
from calibapp.core.options import Settings
from calibapp.core.plan import Guard, Plan, home_of
from calibapp.core.progress import Monitor
from calibapp.gui import dialogs
from calibapp.gui.document import Document
from calibapp.registry import EXPORTERS, MODELS, READERS


class Saving:
    """Each method does nothing unless there is a result."""

    def __init__(self, parent: QWidget, document: Document) -> None:
        self._parent, self._document = parent, document

    def export(self, name: str = "csv", given: Settings | None = None) -> None:
        exporter = EXPORTERS.get(name)
        result = self._result(confirm=exporter.holds != "record")
        suggestion = "calibration-report" if exporter.holds == "record" else "calibration"
        if result and (
            target := dialogs.choose_target(self._parent, f"Export as {name}", suggestion, exporter.extensions)
        ):
            self._document.write(
                lambda _: " ".join(
                    [f"Wrote {target}.", *outputs.export(result, target, exporter, given or {}, force=True)]
                )
            )

    def report(self) -> None:
        self.export("report")

    def result(self, then: Callable[[], object] = lambda: None) -> None:
        """Save the shown run as a .calib file, and call `then` once it is written."""
        run = self._document.current
        if run is None or not (
            target := dialogs.choose_target(self._parent, "Save the result", "calibration", (outputs.CALIB,))
        ):
            return

        def work(_: Monitor) -> str:
            outputs.save(run.result, target)
            return f"Saved {target}."

        def saved() -> None:
            run.saved = True
            self._document.state_changed.emit()
            then()

        self._document.write(work, saved)

    def plots(self) -> None:
        result = self._result(confirm=False)
        if not result or not (folder := dialogs.choose_folder(self._parent, "Save the plots in")):
            return

        def work(_: Monitor) -> str:
            from calibapp.report.figures import figures

            with Plan(Guard(outputs.sources(result))) as plan:
                for number, (_caption, png) in enumerate(figures(result), 1):
                    plan.add(folder / f"calibration-plot-{number}.png", png, home_of(folder))
            return f"Wrote {number} plots to {folder}."

        self._document.write(work)

    def corrected_data(self) -> None:
        result, files = self._result(confirm=True), list(self._document.job.files)
        if result is None:
            return
        if len(files) != 1 or not files[0].exists():
            files = dialogs.choose_files(
                self._parent,
                "Choose the recordings to correct",
                known_extensions(),
                str(files[0].parent) if files else "",
            )
        if not files:
            return
        # One file keeps its format unless another is chosen. Several go to a folder, each as it came.
        own = (files[0].suffix.lower(), *MODELS.get(result.model).output_extensions)
        extensions = tuple(dict.fromkeys(own)) if len(files) == 1 and files[0].is_file() and own[0] else ()
        title, suggestion = "Save the corrected data", f"{files[0].stem}-corrected"
        if target := dialogs.choose_target(self._parent, title, suggestion, extensions):
            self._correct(result, files, target, 0.0)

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

    def copy_command(self) -> None:
        if result := self._result(confirm=False):
            QApplication.clipboard().setText(summary.as_command(result))
            self._document.say("The command line for this run is on the clipboard.")

    def _result(self, confirm: bool) -> Calibration | None:
        result = self._document.current.result if self._document.current else None
        if result and confirm and result.verdict == "unreliable":
            return result if dialogs.confirm_unreliable(self._parent, " ".join(result.reasons[:1])) else None
        return result


def known_extensions(role: str | None = None) -> list[str]:
    """The extensions that some reader of that role knows."""
    return sorted(
        {extension for reader in READERS.all() if role in (None, reader.role) for extension in reader.extensions}
    )


def describe_files(files: tuple[Path, ...]) -> str:
    """A few words for a list of files."""
    return "No recordings" if not files else files[0].name + f" and {len(files) - 1} more" * (len(files) > 1)
