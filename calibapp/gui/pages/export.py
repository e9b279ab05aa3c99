"""Step 5: the formats that suit the result, with a preview."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QCheckBox, QListWidget, QPlainTextEdit, QWidget

from calibapp import outputs, summary
from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Exporter
from calibapp.core.errors import InputError
from calibapp.core.options import Settings
from calibapp.core.progress import Monitor
from calibapp.gui.bench import Bench
from calibapp.gui.controls.option_form import OptionForm
from calibapp.gui.document import Document
from calibapp.gui.saving import Saving
from calibapp.gui.theme import ORANGE, OUTCOME_COLOURS, VERDICT_COLOURS
from calibapp.gui.widgets import Card, button, column, label, named, row
from calibapp.gui.wording import in_window_words
from calibapp.gui.worker import Worker
from calibapp.registry import EXPORTERS, describe

_PREVIEW_BYTES = 6000


class ExportPage(QWidget):
    def __init__(self, document: Document, saving: Saving, bench: Bench) -> None:
        super().__init__()
        self._document, self._saving, self._bench = document, saving, bench
        self._form_is_for = ""
        self.formats = named(QListWidget(), "Format")
        self.formats.setSpacing(2)
        self.formats.currentTextChanged.connect(self._show_format)
        self._about, self.notes, self.form = label(bold=True), label(), OptionForm()
        self.form.edited.connect(self._edited)
        self.unrefined = QCheckBox("Export the backend's own table, unrefined")
        self.unrefined.toggled.connect(self._show_state)
        self.unrefined.toggled.connect(self._show_run)
        self.preview = named(QPlainTextEdit(readOnly=True, lineWrapMode=QPlainTextEdit.LineWrapMode.NoWrap), "Preview")
        self.preview.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.worker = Worker(self)
        self.worker.failed.connect(
            lambda error: self._previewed(
                ("", str(error) if isinstance(error, InputError) else f"This exporter failed: {error!r}")
            )
        )
        others = (
            button("Save the result (.calib)…", saving.result),
            button("Save the report…", saving.report),
            button("Save the plots…", saving.plots),
            button("Save corrected data…", saving.corrected_data),
            button("Correct other recordings…", partial(saving.corrected_data, others=True)),
            button("Copy as command", saving.copy_command),
        )
        left = column(label("Format", bold=True), (self.formats, 1), label("Also", bold=True), *others)
        self.heading = label(bold=True)
        self._card = Card(row(self.heading), ORANGE)
        right = column(self._about, self.unrefined, self.form, self.notes, (self.preview, 1))
        self.setLayout(column(self._card, (row((left, 1), (right, 4)), 1)))
        document.state_changed.connect(self._show_state)
        document.runs_changed.connect(self._show_run)
        document.run_added.connect(lambda: self.unrefined.setChecked(False))

    def export(self) -> None:
        """Write the chosen format."""
        if focused := self.focusWidget():
            focused.clearFocus()  # so that a value still being typed counts
        if self.form.complaints:
            self._document.say(" ".join(self.form.complaints.values()), is_error=True)
        elif item := self.formats.currentItem():
            self._saving.export(item.text(), self._bench.format_options.get(item.text()), self.unrefined.isChecked())

    def _show_state(self) -> None:
        if run := self._document.current:
            is_stale, verdict = self._document.is_stale, run.table(self.unrefined.isChecked()).verdict
            since = "The files or settings have changed since." if is_stale else "It matches the present settings."
            self.heading.setText(f"{run.title}. {summary.HEADLINES[verdict]}. {since}")
            self._card.set_colour(ORANGE if is_stale else VERDICT_COLOURS[verdict])
            if run.result.limits == "fail":
                self.heading.setText(f"This unit is outside its limits. {self.heading.text()}")
                self._card.set_colour(OUTCOME_COLOURS["fail"])

    def showEvent(self, event: Any) -> None:
        self._show_format()

    def _show_run(self) -> None:
        chosen = self.formats.currentItem().text() if self.formats.currentItem() else "csv"
        self.formats.clear()
        if run := self._document.current:
            self.unrefined.setVisible(run.result.unrefined is not None)
            table = run.table(self.unrefined.isChecked())
            names = sorted(
                (exporter.name for exporter in EXPORTERS.all() if _suits(exporter, table)),
                key=lambda name: (name != "csv", name),
            )
            self.formats.addItems(names)
            self.formats.setCurrentRow(names.index(chosen) if chosen in names else 0)

    def _show_format(self) -> None:
        item, run = self.formats.currentItem(), self._document.current
        if item and run and self.isVisible():
            exporter = EXPORTERS.get(item.text())
            self._about.setText(in_window_words(describe(exporter)))
            given = dict(self._bench.format_options.get(exporter.name, {}))
            if exporter.name != self._form_is_for:
                self.form.show_options((), {})  # two formats may have the same options
            self._form_is_for = exporter.name
            self.form.show_options(exporter.options, given)
            table = run.table(self.unrefined.isChecked())
            self.worker.start(partial(_preview, table, exporter, given), self._previewed)

    def _edited(self, name: str, value: Any) -> None:
        given = self._bench.format_options.setdefault(self._form_is_for, {})
        if value is None:
            given.pop(name, None)
        else:
            given[name] = value
        self._show_format()

    def _previewed(self, shown: tuple[str, str]) -> None:
        self.preview.setPlainText(shown[0])
        self.notes.setText(in_window_words(shown[1]))
        self.notes.setVisible(bool(shown[1]))


def _suits(exporter: Exporter, result: Calibration) -> bool:
    try:
        return exporter.holds != "record" and exporter.objection(result) is None
    except Exception:  # still offered, so that choosing it shows what is wrong
        return True


def _preview(result: Calibration, exporter: Exporter, given: Settings, monitor: Monitor) -> tuple[str, str]:
    """The start of each of the first files, and the notes."""
    target = Path("calibration" + (*exporter.extensions, "")[0])
    output = outputs.render(result, exporter, target, given)
    files = dict(output.content) if isinstance(output.content, Mapping) else {target.name: output.content}
    files |= {target.with_suffix(extension).name: content for extension, content in output.beside.items()}
    parts = []
    for name, content in list(files.items())[:2]:
        start = content[:_PREVIEW_BYTES]
        text = (
            f"(binary, {len(content):,} bytes)"
            if b"\0" in start
            else start.decode("utf-8", "replace") + ("…" if len(content) > len(start) else "")
        )
        parts.append(text if len(files) == 1 else f"── {name} ──\n{text}")
    if len(files) > 2:
        parts.append(f"… and {len(files) - 2} more files")
    return "\n".join(parts), " ".join(output.notes)
