"""What the bar below the pages says, and what its button does."""

from collections.abc import Callable
from dataclasses import dataclass

from calibapp.core.errors import ChoiceNeeded
from calibapp.gui.bench import Bench
from calibapp.gui.document import Document
from calibapp.gui.pages.batch import BatchPage
from calibapp.gui.pages.export import ExportPage
from calibapp.gui.pages.load import LoadPage
from calibapp.gui.pages.record import RecordPage
from calibapp.gui.steps import BATCH, EXPORT, LOAD, RECORD, REVIEW, START, UNITS


@dataclass(frozen=True)
class Next:
    """With no `act` the button is disabled."""

    hint: str
    text: str
    act: Callable[[], object] | None


@dataclass(frozen=True)
class Usher:
    """Chooses the next thing to do, from the state of the work and the step that is shown."""

    document: Document
    bench: Bench
    load: LoadPage
    record: RecordPage
    export: ExportPage
    batch: BatchPage
    browse: Callable[[], None]
    calibrate: Callable[[], None]

    def next(self, step: int) -> Next:
        document = self.document
        if self.record.recorder.is_running:
            return Next("Recording, straight to disk.", "Stop and calibrate", self.record.recorder.stop)
        if document.worker.busy:
            return Next(f"{document.activity.capitalize()}…", "Cancel", document.worker.cancel)
        if step == BATCH:
            hint = "Each array gets a .calib file, and a table if its verdict allows."
            return Next(hint, "Run a folder…", self.batch.folder_button.click)
        is_between_units = self.bench.is_in_use and not (document.serial or document.job.files)
        if step == UNITS or is_between_units:
            return self._next_unit("The next unit starts with the same set-up, and with no recordings.")
        if step == RECORD:
            return self._recording()
        if step == START or not (document.listed or document.current or document.serial):
            return Next("Open your recordings, record a walk, or try a sample.", "Open files…", self.browse)
        if step == EXPORT:
            return Next("Choose the format that your instrument loads.", "Export…", self.export.export)
        if step == REVIEW and document.current and not document.is_stale:
            return self._after_run(document.current.result.verdict, document.current.result.limits)
        return self._before_run(step)

    def _next_unit(self, hint: str) -> Next:
        return Next(hint, "Next unit…", self.bench.next_unit)

    def _recording(self) -> Next:
        hint = "Choose the device and the geometry."
        if self.document.job.files:
            hint = "Record more of this unit, or the next one."
        elif self.document.serial:
            hint = f"Connect unit {self.document.serial}, and play the bursts."
        return Next(
            hint, "Record" if self.document.serial else "Record…", self.record.start if self.record.can_record else None
        )

    def _before_run(self, step: int) -> Next:
        document = self.document
        if document.invalid:
            return Next(" ".join(document.invalid.values()), "Calibrate", None)
        if not document.job.files:
            hint = "No file is a take. Add one, or change a role."
            if document.serial:
                hint = f"Add the recordings of unit {document.serial}, or record it."
            return Next(hint, "Add files…", self.load.add_files)
        if isinstance(document.loaded.error, ChoiceNeeded) and step == LOAD:
            return Next("Answer the question above.", "Use this answer", self.load.question.use_answer.click)
        if document.loaded.error is not None:
            return Next("Settle the point shown under Load, then calibrate.", "Calibrate", None)
        if self.load.reference.is_open:
            return Next("Choose the reference under Load, or calibrate without one.", "Calibrate", self.calibrate)
        return Next("Ready. The defaults suit most recordings; Set up has the options.", "Calibrate", self.calibrate)

    def _after_run(self, verdict: str | None, limits: str | None) -> Next:
        is_a_unit = bool(self.document.serial and self.bench.folder)
        if verdict == "unreliable" and limits != "fail":
            hint = "Record more as advised above. Exporting this table needs confirming."
            if self.bench.recorder:
                return Next(hint, "Record more…", self.record.start if self.record.can_record else None)
            return Next(hint, "Add files…", self.load.add_files)
        if is_a_unit:
            return self._next_unit("This unit's outputs are in the set-up's folder.")
        hint = "Export the table, in the format chosen under Export; at first that is CSV."
        if verdict == "not-needed":
            hint = "There is nothing to load. You can still export the table, or a report, for your records."
        return Next(hint, "Export table…", self.export.export)
