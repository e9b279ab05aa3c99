"""What all plots share: the palette, safe labels and picking a sensor by clicking."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QRectF, Qt, Signal
from PySide6.QtGui import QCursor
from PySide6.QtWidgets import QApplication, QToolTip, QWidget

from calibapp.core.arrays import Array
from calibapp.core.sensors import short_names
from calibapp.gui.plots.legend import Legend
from calibapp.gui.theme import VERMILION
from calibapp.gui.widgets import column, tooltip
from calibapp.gui.worker import PAINTING
from calibapp.report.charts import frequency_ticks

_MOST_TICKS = 16  # of two characters each
BAR_WIDTH = 90  # pixels, for a colour bar with its numbers and label
_NEAR = 30  # pixels


class _View(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    def paintEvent(self, event: Any) -> None:
        with PAINTING:
            super().paintEvent(event)


class Canvas(QWidget):
    """Holds pyqtgraph plots. Subclasses draw in `redraw`, which waits until the canvas is visible.

    The sensor under the pointer is named, from `names`.
    """

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.view, self.legend = _View(), Legend()
        self.setLayout(layout := column(self.view, self.legend))
        layout.setSpacing(0)
        self.selected: int | None = None
        self._plots: list[Any] = []
        self._targets: dict[Any, tuple[Array, Array]] = {}
        self._outdated = True
        self.names: Sequence[str] = ()
        self.view.scene().sigMouseClicked.connect(self._clicked)
        self.view.scene().sigMouseMoved.connect(self._hovered)

    def add_plot(self, row: int, column: int = 0, grid: bool = True) -> Any:
        plot = self.view.addPlot(row, column, enableMenu=False)
        plot.showGrid(grid, grid, 0.15)
        plot.titleLabel.updateMin = lambda: None  # or a long title pushes the next plot out of view
        plot.getAxis("left").setWidth(62)
        for side in ("left", "bottom"):
            plot.getAxis(side).enableAutoSIPrefix(False)
        self._plots.append(plot)
        return plot

    def refresh(self) -> None:
        self._outdated = not self.isVisible()
        if self._outdated:
            return
        palette = QApplication.palette()
        self.view.setBackground(palette.base().color())
        for plot in self._plots:
            for side in ("left", "bottom"):
                plot.getAxis(side).setPen(palette.placeholderText().color())
                plot.getAxis(side).setTextPen(palette.text().color())
        self._targets = {}
        self.redraw()
        self.mark_selected()

    def select_sensor(self, sensor: int | None) -> None:
        self.selected = sensor
        if not self._outdated:
            self.mark_selected()

    def chosen(self, count: int) -> list[int]:
        """The selected sensor as an index into `count` of them, or no index."""
        return [self.selected] if self.selected is not None and self.selected < count else []

    def redraw(self) -> None:
        raise NotImplementedError

    def mark_selected(self) -> None:
        """Show which sensor is selected."""

    def name(self, plot: Any, x: str = "", y: str = "", title: str | None = None) -> None:
        """Label a plot. pyqtgraph takes labels as HTML, so they are escaped."""
        colour = QApplication.palette().text().color().name()
        plot.setLabel("bottom", escape(x), color=colour)
        plot.setLabel("left", escape(y), color=colour)
        plot.setTitle(title and escape(title), color=colour, size="9pt")

    def make_pickable(self, plot: Any, x: Array, y: Array) -> None:
        """Let a click near row i of `x` and `y`, (sensors, points), pick sensor i."""
        x, y = np.broadcast_arrays(x, y)
        self._targets[plot] = (x, y)

    def showEvent(self, event: Any) -> None:
        if self._outdated:
            self.refresh()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange:
            self.refresh()

    def _sensor_at(self, position: Any) -> int | None:
        for plot, (x, y) in self._targets.items():
            if plot.vb.sceneBoundingRect().contains(position):
                point, (width, height) = plot.vb.mapSceneToView(position), plot.vb.viewPixelSize()
                distances = np.nan_to_num(np.hypot((x - point.x()) / width, (y - point.y()) / height), nan=np.inf)
                return int(distances.min(axis=1).argmin()) if distances.min() < _NEAR else None
        return None

    def _clicked(self, event: Any) -> None:
        if (sensor := self._sensor_at(event.scenePos())) is not None:
            self.picked.emit(sensor)

    def _hovered(self, position: Any) -> None:
        sensor = self._sensor_at(position)
        QToolTip.showText(
            QCursor.pos(), tooltip(self.names[sensor] if sensor is not None and sensor < len(self.names) else ""), self
        )


def ring(plot: Any) -> Any:
    """The marker for the selected sensor."""
    marker = pg.ScatterPlotItem(size=20, pen=pg.mkPen(VERMILION, width=2), brush=None)
    marker.setZValue(10)
    plot.addItem(marker, ignoreBounds=True)
    return marker


def curve(plot: Any) -> Any:
    """An empty curve that breaks at NaN."""
    made = pg.PlotCurveItem(connect="finite")
    plot.addItem(made)
    return made


def set_curves(item: Any, x: Array, rows: Array, colour: Any, width: int = 1, as_points: bool = False) -> None:
    """Draw all `rows` with one item, which is far quicker than one each."""
    if as_points:  # each is a very short line
        x = (x[:, None] + np.ptp(x) * np.array([-0.002, 0.002, 0.002])).ravel()
        rows, width = (rows[:, :, None] * np.array([1, 1, np.nan])).reshape(len(rows), len(x)), width + 1
    joined = np.pad(rows.astype(float), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    shown = np.isfinite(joined).any()
    item.setData(
        np.tile(np.append(x, x[-1]), len(rows))[: len(joined) * shown],
        joined[: len(joined) * shown],
        connect="finite",
        pen=pg.mkPen(colour, width=width),
    )


def set_dashes(item: Any, curves: Sequence[tuple[Array, Array]]) -> None:
    """Draw limits: curves that each have their own x."""
    x, y = (np.concatenate([[], *(np.append(one[axis], np.nan) for one in curves)]) for axis in (0, 1))
    item.setData(x, y, connect="finite", pen=pg.mkPen(VERMILION, width=2, style=Qt.PenStyle.DashLine))


def frequency_axis(plots: Sequence[Any], low: float, high: float) -> Callable[[Array], Array]:
    """Set the plots' ticks for a band, and give the function that places a frequency. A wide band is logarithmic."""
    ticks = [(np.log10(tick), text) for tick, text in frequency_ticks(low, high).items()]
    for plot in plots:
        plot.getAxis("bottom").setTicks([ticks, []] if ticks else None)
    return np.log10 if ticks else np.asarray


def set_image(item: Any, values: Array, x: Array, y: Array) -> None:
    """Draw `values` (len(y), len(x)) with pixels centred on the axes' values."""
    item.setImage(values.T, autoLevels=False)
    steps = [(axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else 1.0 for axis in (x, y)]
    item.setRect(QRectF(x[0] - steps[0] / 2, y[0] - steps[1] / 2, steps[0] * len(x), steps[1] * len(y)))


def colour_bar(canvas: Canvas, row: int, column: int, colours: str = "viridis") -> Any:
    bar = pg.ColorBarItem(colorMap=pg.colormap.get(colours), interactive=False, width=14, colorMapMenu=False)
    canvas.view.addItem(bar, row, column)
    return bar


def label_bar(bar: Any, text: str, low: float, high: float) -> None:
    colour = QApplication.palette().text().color()
    bar.setLevels((low, high))
    bar.getAxis("right").setTextPen(colour)
    bar.getAxis("left").setLabel(escape(text), color=colour.name())


def sensor_ticks(plot: Any, names: Sequence[str], most: int = _MOST_TICKS) -> None:
    """Names along the bottom axis, thinned to fit. Long names show only the part that differs."""
    shown = short_names(names)
    every = -(-len(names) // max(2, most * 2 // max(2, *map(len, shown))))
    plot.getAxis("bottom").setTicks([[(index + 1, shown[index]) for index in range(0, len(names), every)], []])
