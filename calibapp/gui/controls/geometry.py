"""Choosing a geometry: a preset, a file, a description, or positions typed into a table."""

import csv
import io
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import (
    QApplication,
    QComboBox,
    QDialog,
    QHeaderView,
    QSpinBox,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from calibapp.core.arrays import Array
from calibapp.core.errors import InputError
from calibapp.files.plan import Guard, Plan
from calibapp.gui import dialogs
from calibapp.gui.document import Document
from calibapp.gui.files import files_of, role_in
from calibapp.gui.plots.layout import LayoutPlot
from calibapp.gui.saving import known_extensions
from calibapp.gui.widgets import STRETCH, button, column, label, named, row
from calibapp.gui.wording import error_in_words
from calibapp.registry import MODELS
from calibapp.tables.text_table import parse_number

_EXAMPLES = ("line:8:0.03", "grid:4x4:0.04", "circle:6:0.05")
_MOST_ROWS, _FIRST_ROWS = 1024, 4


class _PresetBox(QComboBox):
    """Lists the presets only once they are wanted, since loading the models would hold up the first paint."""

    def __init__(self) -> None:
        super().__init__(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)

    def list_presets(self) -> None:
        if not self.count():
            typed = self.currentText()
            self.addItems([*(name for model in MODELS.all() for name in model.presets), *_EXAMPLES])
            self.setCurrentText(typed)

    def showPopup(self) -> None:
        self.list_presets()
        super().showPopup()


class GeometryRow(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.field = named(_PresetBox(), "Geometry")
        document.loaded_changed.connect(lambda: self.field.list_presets() if document.loaded.model else None)
        self.field.activated.connect(self._chosen)
        if line := self.field.lineEdit():
            line.setPlaceholderText("A preset, a file, or count and spacing in metres, as in line:8:0.03")
            line.editingFinished.connect(self._chosen)
        actions = button("Browse…", self.browse), button("Edit…", self.edit, "Type or change the positions")
        self.setLayout(row(label("Geometry", wrap=False), (self.field, 1), *actions))
        document.job_changed.connect(lambda: self.field.setEditText(document.job.geometry or ""))

    def browse(self) -> None:
        for path in dialogs.choose_files(self, "Open a geometry", known_extensions("geometry"))[:1]:
            self._document.change(geometry=str(path))

    def edit(self) -> "GeometryEditor":
        job = self._document.job
        editor = GeometryEditor(
            self, self._document.loaded.positions, [path for path in files_of(job) if role_in(job, path) != "geometry"]
        )
        editor.accepted.connect(lambda: self._document.use_geometry(editor.saved))
        editor.open()
        return editor

    def _chosen(self) -> None:
        if (text := self.field.currentText().strip() or None) != self._document.job.geometry:
            self._document.change(geometry=text)


class GeometryEditor(QDialog):
    """Positions in millimetres, one row per channel. Accepting it writes them to `saved`."""

    def __init__(self, parent: QWidget, positions: Array | None, protected: list[Path]) -> None:
        super().__init__(parent)
        self.setWindowTitle("The sensors' positions")
        self.resize(820, 480)
        self.saved, self._protected = Path(), protected
        self.table, self._plot, self.complaint = named(QTableWidget(0, 3), "Positions"), LayoutPlot(), label()
        self.table.setHorizontalHeaderLabels(["x (mm)", "y (mm)", "z (mm)"])
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.count = named(QSpinBox(minimum=2, maximum=_MOST_ROWS), "Sensors")
        self.count.valueChanged.connect(self._resized)
        self.save_button = button("Save and use…", self._save)
        top = row(
            label("Sensors", wrap=False),
            self.count,
            button("Paste", self.paste, "Rows of x, y and z from a spreadsheet"),
            STRETCH,
        )
        layout = column(
            top,
            (row((self.table, 2), (self._plot, 3)), 1),
            row((self.complaint, 1), self.save_button, button("Cancel", self.reject)),
        )
        layout.setContentsMargins(10, 10, 10, 10)
        self.setLayout(layout)
        start = np.zeros((_FIRST_ROWS, 3)) if positions is None else 1000 * np.nan_to_num(positions)
        self._fill([[f"{value:.7g}" for value in point] for point in start.round(4) + 0.0])
        self.table.itemChanged.connect(self._check)

    def paste(self) -> None:
        lines = QApplication.clipboard().text().strip().splitlines()[:_MOST_ROWS]
        self._fill([line.split("\t") if "\t" in line else line.replace(",", " ").split() for line in lines])

    def _fill(self, rows: list[list[str]]) -> None:
        self.table.blockSignals(True)
        self.count.setValue(len(rows))
        self.table.setRowCount(self.count.value())
        for place, cells in enumerate(rows):
            for axis in range(3):
                self.table.setItem(place, axis, QTableWidgetItem((*cells, "0", "0", "0")[axis]))
        self.table.blockSignals(False)
        self._check()

    def _resized(self, count: int) -> None:
        self.table.setRowCount(count)
        self._check()

    def _positions(self) -> Array:
        """In metres, with NaN for what is no number. An empty cell is 0."""
        items = [[self.table.item(place, axis) for axis in range(3)] for place in range(self.table.rowCount())]
        texts = [[(item and item.text().strip()) or "0" for item in cells] for cells in items]
        return np.array([[parse_number(text) for text in cells] for cells in texts], np.float64) / 1000

    def _check(self) -> None:
        positions = self._positions()
        bad, is_distinct = (
            np.flatnonzero(~np.isfinite(positions).all(axis=1)),
            len(np.unique(positions, axis=0)) == len(positions),
        )
        self.complaint.setText(
            f"Row {bad[0] + 1} is not three numbers."
            if len(bad)
            else ""
            if is_distinct
            else "Two sensors are in one place."
        )
        self.save_button.setEnabled(not self.complaint.text())
        if not len(bad):
            numbers = np.arange(1, len(positions) + 1)
            self._plot.show_layout(positions, list(map(str, numbers)), numbers, "Channel")

    def _save(self) -> None:
        if not (target := dialogs.choose_target(self, "Save the geometry", "geometry", (".csv",))):
            return
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([["x", "y", "z"], *self._positions().round(7).tolist()])
        try:
            with Plan(Guard(self._protected)) as plan:
                plan.add(target, text.getvalue().encode())
        except InputError as error:
            self.complaint.setText(error_in_words(error))
            return
        self.saved = target
        self.accept()
