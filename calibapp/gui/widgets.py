"""Small building blocks. Labels are always plain text, since they show names from users' files."""

from collections.abc import Callable, Sequence
from html import escape

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

STRETCH = None
_Part = QWidget | QLayout | tuple[QWidget | QLayout, int] | None


def label(text: str = "", *, scale: float = 1.0, bold: bool = False, wrap: bool = True) -> QLabel:
    made = QLabel(text, wordWrap=wrap, textFormat=Qt.TextFormat.PlainText)
    font = made.font()
    font.setPointSizeF(font.pointSizeF() * scale)
    font.setBold(bold)
    made.setFont(font)
    return made


def button(text: str, clicked: Callable[[], object], tip: str = "") -> QPushButton:
    made = QPushButton(text)
    made.clicked.connect(lambda: clicked())
    made.setToolTip(tooltip(tip))
    return made


def named[W: QWidget](widget: W, name: str) -> W:
    """`widget` with a name for screen readers. A combo box also grows to fit its items."""
    widget.setAccessibleName(name)
    if isinstance(widget, QComboBox):
        widget.setMinimumContentsLength(14)
        widget.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
    return widget


def tooltip(text: str) -> str:
    return f"<p>{escape(text)}</p>" if text else ""


def row(*parts: _Part) -> QHBoxLayout:
    """A layout of widgets or layouts, each alone or with its stretch."""
    made = QHBoxLayout()
    _fill(made, parts)
    return made


def column(*parts: _Part) -> QVBoxLayout:
    made = QVBoxLayout()
    _fill(made, parts)
    return made


def panel(layout: QLayout) -> QWidget:
    made = QWidget()
    made.setLayout(layout)
    return made


def text_table(name: str) -> QTableWidget:
    """A table of text, for `fill_table`."""
    made = named(QTableWidget(), name)
    made.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    style_as_list(made)
    return made


def style_as_list(table: QTableWidget) -> None:
    table.setWordWrap(False)
    table.setAlternatingRowColors(True)
    table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
    table.setTabKeyNavigation(False)
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(table.fontMetrics().height() + 8)
    table.horizontalHeader().setStretchLastSection(True)


def fill_table(table: QTableWidget, rows: Sequence[Sequence[str]]) -> None:
    """The first row is the header."""
    table.setColumnCount(len(rows[0]))
    table.setRowCount(len(rows) - 1)
    table.setHorizontalHeaderLabels(list(rows[0]))
    for place, cells in enumerate(rows[1:]):
        for index, text in enumerate(cells):
            table.setItem(place, index, item := QTableWidgetItem(text))
            item.setToolTip(tooltip(text))
    table.resizeColumnsToContents()


def scrolling(content: QWidget) -> QScrollArea:
    made = QScrollArea(widgetResizable=True)
    made.setFrameShape(QFrame.Shape.NoFrame)
    made.setWidget(content)
    return made


def empty(layout: QLayout) -> None:
    """Remove and delete a layout's widgets."""
    while (item := layout.takeAt(0)) is not None:
        if widget := item.widget():
            widget.hide()
            widget.deleteLater()


def _fill(layout: QBoxLayout, parts: tuple[_Part, ...]) -> None:
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        item, stretch = part if isinstance(part, tuple) else (part, 0)
        if item is STRETCH:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, stretch)
        else:
            layout.addWidget(item, stretch)


class Card(QWidget):
    """A tinted box with a coloured edge."""

    def __init__(self, layout: QLayout, colour: str) -> None:
        super().__init__()
        layout.setContentsMargins(16, 8, 10, 8)
        self.setLayout(layout)
        self._colour = colour

    def set_colour(self, colour: str) -> None:
        self._colour = colour
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        tint = QColor(self._colour)
        tint.setAlpha(36)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), tint)
            painter.fillRect(0, 0, 6, self.height(), QColor(self._colour))
