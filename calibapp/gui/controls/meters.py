"""A level meter for each channel, with a box to tick."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from PySide6.QtCore import QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QStyledItemDelegate

from calibapp.core.arrays import Array
from calibapp.gui.theme import VERMILION, main_colour

_FLOOR_DB = -90.0
_LEVEL = Qt.ItemDataRole.UserRole
_FLAG = Qt.ItemDataRole.UserRole + 1


class Meters(QListWidget):
    """Emits `ticked(channel, is_on)`, with channels from 1."""

    ticked = Signal(int, bool)

    def __init__(self) -> None:
        super().__init__()
        self.setUniformItemSizes(True)
        self.setAccessibleName("Channels")
        self.setItemDelegate(_Bars(self))
        self.itemChanged.connect(
            lambda item: self.ticked.emit(self.row(item) + 1, item.checkState() == Qt.CheckState.Checked)
        )

    def show_levels(self, levels_db: Array, flags: Sequence[str], used: Collection[int] | None = None) -> None:
        """A flag other than "" is shown beside its meter. With no `used` there is nothing to tick."""
        self.blockSignals(True)
        while self.count() > len(levels_db):
            self.takeItem(self.count() - 1)
        for index, (level, flag) in enumerate(zip(np.maximum(levels_db, _FLOOR_DB).tolist(), flags, strict=True)):
            item = self.item(index) or QListWidgetItem(str(index + 1), self)
            item.setData(_LEVEL, level)
            item.setData(_FLAG, flag)
            if used is not None:
                item.setCheckState(Qt.CheckState.Checked if index + 1 in used else Qt.CheckState.Unchecked)
        self.blockSignals(False)
        self.viewport().update()


class _Bars(QStyledItemDelegate):
    def paint(self, painter: QPainter, option: Any, index: QModelIndex | QPersistentModelIndex) -> None:
        super().paint(painter, option, index)
        level, flag = index.data(_LEVEL), index.data(_FLAG)
        box, colour = option.rect.adjusted(52, 2, -4, -2), QColor(VERMILION if flag else main_colour())
        colour.setAlpha(110)
        painter.fillRect(box.adjusted(0, 0, -int(box.width() * max(level / _FLOOR_DB, 0)), 0), colour)
        painter.setPen(option.palette.text().color())
        reading = f"{level:.0f} dB" if level > _FLOOR_DB else ""
        painter.drawText(box.adjusted(4, -2, 0, 2), Qt.AlignmentFlag.AlignVCenter, f"{reading}  {flag}".strip())
