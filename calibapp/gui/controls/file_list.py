"""The list of files, each with its role, size and preview. Files dropped on it are added."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QMimeData, QModelIndex, QPersistentModelIndex, QPointF, Qt
from PySide6.QtGui import QColor, QDragEnterEvent, QDropEvent, QKeyEvent, QPainter, QPolygonF
from PySide6.QtWidgets import QComboBox, QStyledItemDelegate, QTableWidget, QTableWidgetItem, QWidget

from calibapp.core.arrays import TINY
from calibapp.gui.document import Document
from calibapp.gui.files import ROLES, Glimpse, role_in
from calibapp.gui.theme import main_colour
from calibapp.gui.widgets import named, style_as_list, tooltip
from calibapp.gui.wording import in_window_words

NAME, ROLE, CHANNELS, LENGTH, PREVIEW = range(5)
_Index = QModelIndex | QPersistentModelIndex


def dropped_paths(content: QMimeData) -> list[Path]:
    """A file manager gives no meaningful order, so the names decide it."""
    return sorted(Path(url.toLocalFile()) for url in content.urls() if url.isLocalFile())


class FileList(QTableWidget):
    def __init__(self, document: Document, add: Callable[[Sequence[Path]], None]) -> None:
        super().__init__(0, 5)
        self._add = add
        style_as_list(self)
        self.setAcceptDrops(True)
        self._document = document
        self.setAccessibleName("Files")
        self.setHorizontalHeaderLabels(["File", "Role", "Channels", "Length", "Preview"])
        self.setItemDelegate(_Cells(self, document))
        for place, sample in (
            (NAME, "m" * 19),
            (ROLE, "known sources ▾ "),
            (CHANNELS, "Channels"),
            (LENGTH, "128 x 8 x 128"),
        ):
            self.setColumnWidth(place, self.fontMetrics().horizontalAdvance(sample) + 14)
        self.clicked.connect(lambda index: self.edit(index) if index.column() == ROLE else None)
        document.files_changed.connect(self._show_files)

    def remove_selected(self) -> None:
        paths = list(self._document.listed)
        self._document.remove([paths[index.row()] for index in self.selectionModel().selectedRows()])

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Delete:
            self.remove_selected()
        elif event.key() == Qt.Key.Key_Space and self.currentRow() >= 0:
            self.edit(self.model().index(self.currentRow(), ROLE))
        else:
            super().keyPressEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(bool(dropped_paths(event.mimeData())))

    def dragMoveEvent(self, event: Any) -> None:
        event.accept()

    def dropEvent(self, event: QDropEvent) -> None:
        self._add(dropped_paths(event.mimeData()))

    def _show_files(self) -> None:
        listed, job = self._document.listed, self._document.job
        repeats = len({path.name for path in listed}) < len(listed)
        self.setRowCount(len(listed))
        for place, (path, seen) in enumerate(listed.items()):
            glimpse, role = seen or Glimpse(""), role_in(job, path)
            remark = in_window_words(glimpse.remark) if role == "ignored" or glimpse.preview is None else ""
            name = f"{path.parent.name}/{path.name}" if repeats else path.name
            for index, text in enumerate(
                (name, f"{role} ▾", glimpse.channels, glimpse.length, remark[:1].upper() + remark[1:])
            ):
                self.setItem(place, index, item := QTableWidgetItem(text))
                item.setToolTip(tooltip(f"{path}. {remark}"))
                if index != ROLE:
                    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                if role == "ignored":
                    item.setForeground(self.palette().placeholderText())


class _Cells(QStyledItemDelegate):
    """Draws the previews, and edits roles with a list."""

    def __init__(self, parent: QWidget, document: Document) -> None:
        super().__init__(parent)
        self._document = document

    def paint(self, painter: QPainter, option: Any, index: _Index) -> None:
        super().paint(painter, option, index)
        if index.column() != PREVIEW or index.data() or index.row() >= len(self._document.listed):
            return
        glimpse, box = list(self._document.listed.values())[index.row()], option.rect.adjusted(4, 3, -4, -3)
        if glimpse and glimpse.preview is not None and len(values := np.nan_to_num(glimpse.preview.astype(float))) > 1:
            x, y = np.linspace(box.left(), box.right(), len(values)), (values - values.min()) / (np.ptp(values) + TINY)
            painter.save()
            painter.setPen(QColor(main_colour()))
            heights = box.bottom() - y * box.height()
            painter.drawPolyline(QPolygonF(list(map(QPointF, x.tolist(), heights.tolist(), strict=True))))
            painter.restore()

    def createEditor(self, parent: QWidget, option: Any, index: _Index) -> QWidget:
        path, choice = list(self._document.listed)[index.row()], named(QComboBox(parent), "Role")
        choice.addItems(ROLES)
        choice.setCurrentText(role_in(self._document.job, path))

        def chosen(place: int) -> None:
            self.closeEditor.emit(choice)
            self._document.set_role(path, ROLES[place])

        choice.activated.connect(chosen)
        return choice

    def setEditorData(self, editor: QWidget, index: _Index) -> None:
        if isinstance(editor, QComboBox):
            editor.showPopup()

    def setModelData(self, editor: QWidget, model: Any, index: _Index) -> None:
        """The document holds the roles."""
