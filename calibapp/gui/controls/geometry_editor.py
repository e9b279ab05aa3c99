"""Positions typed or pasted into a table."""

import csv
import io
from pathlib import Path

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QDialog, QHeaderView, QSpinBox, QTableWidget, QTableWidgetItem, QWidget

from calibapp.core.arrays import Array
from calibapp.core.errors import InputError
from calibapp.core.recording import Geometry
from calibapp.files.plan import Guard, Plan
from calibapp.gui import dialogs
from calibapp.gui.plots.layout import LayoutPlot
from calibapp.gui.widgets import STRETCH, button, column, label, named, row
from calibapp.gui.wording import error_in_words
from calibapp.tables.text_table import parse_number

_MOST_ROWS = 1024
_FIRST_ROWS = 4


class GeometryEditor(QDialog):
    """Positions in millimetres, one row per channel. Accepting it writes them to `saved`.

    The geometry's names and facings are carried along. Rows past the count are only hidden, so they can come back.
    """

    def __init__(self, parent: QWidget, geometry: Geometry | None, protected: list[Path]) -> None:
        super().__init__(parent)
        self.setWindowTitle("The sensors' positions")
        self.resize(820, 480)
        self.saved, self._protected, self._geometry = Path(), protected, geometry
        self.table, self._plot, self.complaint = named(QTableWidget(0, 3), "Positions"), LayoutPlot(), label()
        self.table.setHorizontalHeaderLabels(["x (mm)", "y (mm)", "z (mm)"])
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        start = np.zeros((_FIRST_ROWS, 3)) if geometry is None else 1000 * np.nan_to_num(geometry.positions)
        self.count = named(QSpinBox(minimum=2, maximum=max(_MOST_ROWS, len(start))), "Sensors")
        self.count.valueChanged.connect(self._resized)
        self.save_button = button("Save and use…", self._save)
        paste = button("Paste", self.paste, "Rows of x, y and z from a spreadsheet, from the selected cell on")
        cancel = button("Cancel", self.reject)
        for one in (self.save_button, paste, cancel):
            one.setAutoDefault(False)  # Enter belongs to the table
        layout = column(
            row(label("Sensors", wrap=False), self.count, paste, STRETCH),
            (row((self.table, 2), (self._plot, 3)), 1),
            row((self.complaint, 1), self.save_button, cancel),
        )
        layout.setContentsMargins(10, 10, 10, 10)
        self.setLayout(layout)
        self._fill([[f"{value:.7g}" for value in point] for point in start.round(4) + 0.0], 0, 0)
        self.table.itemChanged.connect(self._check)

    def paste(self) -> None:
        """From the selected cell on, or from the top. A heading is left out, and the rows further down stay."""
        lines = QApplication.clipboard().text().strip("\r\n").splitlines()
        rows = [line.split("\t") if "\t" in line else line.replace(",", " ").split() for line in lines]
        if rows and all(parse_number(cell) is None for cell in rows[0]):
            rows = rows[1:]
        is_selected = bool(self.table.selectedIndexes())
        top, left = (self.table.currentRow(), self.table.currentColumn()) if is_selected else (0, 0)
        width = max(map(len, rows), default=0)
        if not 0 < width <= 3 or top + len(rows) > self.count.maximum():
            self.complaint.setText(
                f"The clipboard holds {len(rows)} rows of {width} cells. Copy up to three columns: x, y and z."
            )
        else:
            self._fill(rows, top, min(left, 3 - width))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Paste):
            self.paste()
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.table.setCurrentCell(
                min(self.table.currentRow() + 1, self.count.value() - 1), max(self.table.currentColumn(), 0)
            )
        else:
            super().keyPressEvent(event)

    def _fill(self, rows: list[list[str]], top: int, left: int) -> None:
        self.table.blockSignals(True)
        self.count.setValue(max(self.count.value(), top + len(rows)))
        self._resized(self.count.value())
        for place, cells in enumerate(rows, top):
            for axis, cell in enumerate(cells, left):
                self.table.setItem(place, axis, QTableWidgetItem(cell))
        self.table.blockSignals(False)
        self._check()

    def _resized(self, count: int) -> None:
        self.table.setRowCount(max(count, self.table.rowCount()))
        for place in range(self.table.rowCount()):
            self.table.setRowHidden(place, place >= count)
        self._check()

    def _positions(self) -> Array:
        """In metres, with NaN for what is no number. An empty cell is 0."""
        items = [[self.table.item(place, axis) for axis in range(3)] for place in range(self.count.value())]
        texts = [[(item and item.text().strip()) or "0" for item in cells] for cells in items]
        return np.array([[parse_number(text) for text in cells] for cells in texts], np.float64) / 1000

    def _check(self) -> None:
        positions = self._positions()
        bad, complaint = np.flatnonzero(~np.isfinite(positions).all(axis=1)), ""
        if len(bad):
            complaint = f"Row {bad[0] + 1} is not three numbers."
        elif len(np.unique(positions, axis=0)) < len(positions):
            complaint = "Two sensors are in one place."
        self.complaint.setText(complaint)
        self.save_button.setEnabled(not complaint)
        if not len(bad):
            numbers = np.arange(1, len(positions) + 1)
            self._plot.show_layout(positions, list(map(str, numbers)), numbers, "Channel")

    def _as_csv(self) -> bytes:
        positions, given = self._positions().round(7), self._geometry
        columns: dict[str, list[object]] = dict(zip("xyz", positions.T.tolist(), strict=True))
        if given and given.names:
            columns["sensor"] = [*given.names, *range(len(given.names) + 1, len(positions) + 1)][: len(positions)]
        if given and given.orientations is not None and len(given.orientations) >= len(positions):
            columns |= zip(("nx", "ny", "nz"), given.orientations[: len(positions)].T.round(7).tolist(), strict=True)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([list(columns), *zip(*columns.values(), strict=True)])
        return text.getvalue().encode()

    def _save(self) -> None:
        if not (target := dialogs.choose_target(self, "Save the geometry", "geometry", (".csv",))):
            return
        try:
            with Plan(Guard(self._protected)) as plan:
                plan.add(target, self._as_csv())
        except InputError as error:
            self.complaint.setText(error_in_words(error))
            return
        self.saved = target
        self.accept()
