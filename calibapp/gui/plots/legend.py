"""A legend below a plot, where it hides nothing. It wraps to the plot's width."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import QApplication, QSizePolicy, QWidget

from calibapp.core.sensors import short_names
from calibapp.gui.theme import SERIES

LINE = "━"
DASHES = "╍"
DOT = "●"
_MARGIN = 8  # pixels
_BETWEEN = "    "


@dataclass(frozen=True)
class Key:
    """A `mark` in a `colour`, and what it stands for."""

    mark: str
    colour: str
    text: str


def keys_for(names: Sequence[str], mark: str = LINE) -> list[Key]:
    """For curves that take the colours of `SERIES` in turn. If colours repeat, they cannot name the curves."""
    if len(names) > len(SERIES):
        return [Key(mark, SERIES[0], "One colour to several sensors; click a curve for its name")]
    return [Key(mark, colour, name) for colour, name in zip(SERIES, short_names(names), strict=False)]


class Legend(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.keys: Sequence[Key] = ()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(0)

    def show_keys(self, keys: Sequence[Key]) -> None:
        self.keys = keys
        self.setAccessibleDescription("; ".join(key.text for key in keys))
        self._fit()
        self.update()

    def resizeEvent(self, event: Any) -> None:
        self._fit()

    def paintEvent(self, event: Any) -> None:
        metrics, palette = self.fontMetrics(), QApplication.palette()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), palette.base())
            for key, x, line in self._placed():
                y = line * metrics.height() + metrics.ascent()
                painter.setPen(QColor(key.colour))
                painter.drawText(x, y, key.mark)
                painter.setPen(palette.text().color())
                painter.drawText(x + metrics.horizontalAdvance(f"{key.mark} "), y, key.text)

    def _fit(self) -> None:
        lines = max((line + 1 for _, _, line in self._placed()), default=0)
        self.setFixedHeight(lines * self.fontMetrics().height() + 4 if lines else 0)

    def _placed(self) -> Iterator[tuple[Key, int, int]]:
        """Each key, how far along its line it starts, and that line's number."""
        x, line = _MARGIN, 0
        for key in self.keys:
            width = self.fontMetrics().horizontalAdvance(f"{key.mark} {key.text}")
            if x > _MARGIN and x + width > self.width():
                x, line = _MARGIN, line + 1
            yield key, x, line
            x += width + self.fontMetrics().horizontalAdvance(_BETWEEN)
