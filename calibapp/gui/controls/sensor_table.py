"""The sortable table of sensors."""

import math
from collections.abc import Sequence
from textwrap import wrap
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, QSortFilterProxyModel, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QAbstractItemView, QApplication, QTableView

from calibapp import summary
from calibapp.core.calibration import Calibration
from calibapp.core.sensors import short_names
from calibapp.gui.theme import VERMILION
from calibapp.gui.widgets import tooltip
from calibapp.report.charts import is_flagged
from calibapp.tables.text_table import as_text_cell, printable

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_ROOT = QModelIndex()
_LONGEST_NAME = 16


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.headings: list[str] = []
        self.names: tuple[str, ...] = ()
        self._status: tuple[str, ...] = ()
        self._is_flagged: list[bool] = []
        self._columns: list[Any] = []
        self._short: Sequence[str] = ()

    def show(self, result: Calibration, column: int) -> None:
        self.beginResetModel()
        table = summary.per_sensor(result, column)
        order = summary.leading(result)
        self.headings, self._columns = ["Sensor", "Status", *order], [table[heading] for heading in order]
        self._short = short_names(result.sensors) if max(map(len, result.sensors)) > _LONGEST_NAME else result.sensors
        self.names, self._status = result.sensors, result.status or ("ok",) * len(result.sensors)
        self._is_flagged = is_flagged(result).tolist()
        self.endResetModel()

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.names)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return len(self.headings)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        if orientation == Qt.Orientation.Vertical:
            return (
                self._short[section]
                if role == _Role.DisplayRole
                else tooltip(self.names[section])
                if role == _Role.ToolTipRole
                else None
            )
        return "\n".join(wrap(self.headings[section], 10)) if role == _Role.DisplayRole else None

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        sensor, column = index.row(), index.column()
        if role == _Role.BackgroundRole and self._is_flagged[sensor]:
            return QColor(f"#40{VERMILION[1:]}")
        if column < 2:
            text = (self.names, self._status)[column][sensor]
            return (
                text if role == _Role.DisplayRole else (text if column else sensor) if role == _Role.UserRole else None
            )
        value = float(self._columns[column - 2][sensor])
        if role == _Role.DisplayRole:
            return summary.cell_text(self.headings[column], value)
        if role == _Role.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return (value if math.isfinite(value) else math.inf) if role == _Role.UserRole else None


class SensorTable(QTableView):
    """Ctrl+C copies the selected rows, or all of them, for a spreadsheet."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__(sortingEnabled=True, wordWrap=False)
        self._rows, self._sorted = _Rows(), QSortFilterProxyModel(self, sortRole=_Role.UserRole)
        self._sorted.setSourceModel(self._rows)
        self.setTabKeyNavigation(False)
        self.setAlternatingRowColors(True)
        self.setModel(self._sorted)
        self.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setAccessibleName("Sensors")
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        self.horizontalHeader().setResizeContentsPrecision(30)
        self.horizontalHeader().setSortIndicatorShown(False)  # its room would push the last figures out of view
        self.selectionModel().currentRowChanged.connect(self._moved)

    def show_result(self, result: Calibration, column: int) -> None:
        self._rows.show(result, column)
        self.setColumnHidden(0, True)  # the names are in the header, which does not scroll
        self.setColumnHidden(1, set(result.status) <= {"ok"})
        self.resizeColumnsToContents()

    def select_sensor(self, sensor: int | None) -> None:
        if sensor is None or sensor >= len(self._rows.names):
            self.clearSelection()
        elif (place := self._sorted.mapFromSource(self._rows.index(sensor, 0)).row()) != self.currentIndex().row():
            self.selectRow(place)

    def copy(self) -> None:
        chosen = sorted(index.row() for index in self.selectionModel().selectedRows())
        lines = [self._rows.headings]
        for place in chosen if len(chosen) > 1 else range(self._sorted.rowCount()):
            name, *rest = (self._sorted.index(place, column).data() for column in range(len(self._rows.headings)))
            lines.append([as_text_cell(printable(name)), *rest])
        QApplication.clipboard().setText("".join("\t".join(line) + "\n" for line in lines))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            self.copy()
        else:
            super().keyPressEvent(event)

    def _moved(self, current: QModelIndex) -> None:
        if current.isValid():
            self.picked.emit(self._sorted.mapToSource(current).row())
