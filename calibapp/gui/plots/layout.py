"""The sensors where they stand, labelled and coloured by a value."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QApplication

from calibapp.core.arrays import Array
from calibapp.core.sensors import short_names
from calibapp.gui.plots.base import BAR_WIDTH, Canvas, colour_bar, label_bar, ring
from calibapp.gui.plots.legend import DOT, Key
from calibapp.gui.theme import VERMILION, main_colour
from calibapp.report.charts import length_unit

_MOST_LABELS = 40


class LayoutPlot(Canvas):
    """Seen along the axis on which the array is thinnest."""

    def __init__(self) -> None:
        super().__init__()
        self.plot = self.add_plot(0)
        self.plot.setAspectLocked()
        self._points, self._ring, self._bar = pg.ScatterPlotItem(), ring(self.plot), colour_bar(self, 0, 1)
        self.plot.addItem(self._points)
        self._labels = [pg.TextItem(anchor=(0.5, 1.25)) for _ in range(_MOST_LABELS + 1)]
        for item in self._labels:
            self.plot.addItem(item, ignoreBounds=True)
        self._shown: tuple[Array, Sequence[str], Array, str] | None = None
        self._flat, self._crosses = np.zeros((0, 2)), pg.ScatterPlotItem(symbol="+", size=9, pen=None, brush=VERMILION)
        self._found: Array | None = None
        self.plot.addItem(self._crosses)

    def show_layout(
        self, positions: Array, names: Sequence[str], values: Array, meaning: str, found: Array | None = None
    ) -> None:
        """Crosses mark where the sensors were `found`."""
        self._shown, self.names, self._found = (positions, short_names(names), values, meaning), names, found
        self.refresh()

    def redraw(self) -> None:
        if self._shown is None:
            return
        positions, names, values, meaning = self._shown
        scale, unit = length_unit(positions)
        positions = scale * positions
        placed = np.isfinite(positions[:, 0])
        extents = np.ptp(positions[placed], axis=0)
        axes = np.sort(np.argsort(-extents, kind="stable")[:2])
        axes = axes[::-1] if extents[axes[1]] > 3 * extents[axes[0]] else axes
        self._flat = flat = positions[:, axes]
        low, high = float(np.nanmin(values)), float(np.nanmax(values)) + 1e-9
        colours = self._bar.colorMap().map(np.nan_to_num((values[placed] - low) / (high - low)), "qcolor")
        edge = pg.mkPen(QApplication.palette().placeholderText().color())
        self._points.setData(
            *flat[placed].T,
            size=13 if len(flat) <= (64 if meaning else 16) else 8,
            brush=list(colours) if meaning else main_colour(),
            pen=edge,
        )
        found = np.zeros((0, 3)) if self._found is None else scale * self._found[np.isfinite(self._found[:, 0])]
        self._crosses.setData(*found[:, axes].T)
        label_bar(self._bar, meaning, low, high)
        self._bar.setVisible(bool(meaning))
        self.view.ci.layout.setColumnMaximumWidth(1, BAR_WIDTH if meaning else 0)
        on_a_line = extents[axes[1]] < 0.05 * extents[axes[0]]
        every = -(-len(flat) // (4 if on_a_line else _MOST_LABELS * 4 // max(4, *map(len, names))))
        every *= 1 if meaning or on_a_line else 1 + len(flat) // 20  # the small map has less room
        for number, item in enumerate(self._labels[1:]):
            self._label(item, number * every)
        across, up = (f"{'xyz'[axis]} ({unit})" for axis in axes)
        self.name(self.plot, across, up)
        keys = [Key(DOT, main_colour(), "As given"), Key("✚", VERMILION, "As found")]
        self.legend.show_keys(keys if len(found) else [])
        self.make_pickable(self.plot, flat[:, :1], flat[:, 1:])
        margin = 0.15 * extents.max()
        spans = zip(flat[placed].min(axis=0) - margin, flat[placed].max(axis=0) + margin, strict=True)
        self.plot.setRange(xRange=next(spans), yRange=next(spans), padding=0)

    def mark_selected(self) -> None:
        shown = self._label(self._labels[0], self.selected)
        self._ring.setData(*self._flat[self.chosen(len(self._flat) if shown else 0)].T)

    def _label(self, item: pg.TextItem, sensor: int | None) -> bool:
        shown = sensor is not None and sensor < len(self._flat) and bool(np.isfinite(self._flat[sensor, 0]))
        item.setVisible(shown)
        if shown and self._shown and sensor is not None:
            item.setText(self._shown[1][sensor], QApplication.palette().text().color())
            item.setPos(*self._flat[sensor])
        return shown
