"""The set-up's file, the limits, and what is written for each unit."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QWidget

from calibapp.assess.limit_table import LIMIT_OPTIONS
from calibapp.gui.bench import Bench
from calibapp.gui.controls.option_form import OptionForm
from calibapp.gui.document import Document
from calibapp.gui.widgets import STRETCH, button, column, label, named, row, tooltip
from calibapp.registry import EXPORTERS, describe


class UnitSettings(QWidget):
    def __init__(self, document: Document, bench: Bench, open_setup: Callable[[], None]) -> None:
        super().__init__()
        self._document, self._bench = document, bench
        self._name, self._folder, self.limits = label(), label(), OptionForm()
        self.formats = named(QListWidget(), "Formats for each unit")
        self.formats.itemChanged.connect(
            lambda item: bench.set_written(item.text(), item.checkState() == Qt.CheckState.Checked)
        )
        self.setLayout(
            column(
                row(
                    label("Set-up", bold=True), STRETCH, button("Open…", open_setup), button("Save…", bench.save_setup)
                ),
                self._name,
                label("Limits, from the majority", bold=True),
                self.limits,
                row(
                    label("Written for each unit", bold=True, wrap=False),
                    STRETCH,
                    button("Folder…", bench.choose_folder),
                ),
                self._folder,
                (self.formats, 1),
            )
        )
        self.limits.edited.connect(document.set_option)
        self.limits.complained.connect(document.set_invalid)
        document.job_changed.connect(self._show_limits)
        for signal in (bench.changed, document.job_changed):
            signal.connect(lambda: self._show_bench() if self.isVisible() else None)
        self._show_limits()

    def showEvent(self, event: object) -> None:
        """The formats are listed only now, since loading the exporters would hold up the first paint."""
        if not self.formats.count():
            for exporter in sorted(EXPORTERS.all(), key=lambda one: (one.name not in ("csv", "report"), one.name)):
                item = QListWidgetItem(exporter.name)
                item.setToolTip(tooltip(f"{describe(exporter)} Its options are under Export."))
                self.formats.addItem(item)
        self._show_bench()

    def _show_limits(self) -> None:
        if not self._document.invalid:
            self.limits.forget_complaints()
        self.limits.show_options(LIMIT_OPTIONS, self._document.job.options)

    def _show_bench(self) -> None:
        bench = self._bench
        name = bench.path.name if bench.path else "Save it to use it again, in a batch or a script."
        self._name.setText(f"{name}, changed since it was saved" if bench.is_changed else name)
        where = f"in {bench.folder.name}" if bench.folder else "in a folder that the first unit asks for"
        self._folder.setText(f"A .calib and the ticked formats, named by the serial number, {where}.")
        self._folder.setToolTip(tooltip(str(bench.folder or "")))
        self.formats.blockSignals(True)
        for item in map(self.formats.item, range(self.formats.count())):
            item.setCheckState(Qt.CheckState.Checked if item.text() in bench.formats else Qt.CheckState.Unchecked)
        self.formats.blockSignals(False)
