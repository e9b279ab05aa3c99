"""A look at what was loaded: levels per sensor, and traces or a spectrogram to select from."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal

from calibapp.core.arrays import Array
from calibapp.core.options import Settings
from calibapp.core.preview import Preview
from calibapp.gui.plots.base import Canvas, colour_bar, curve, label_bar, ring, sensor_ticks, set_curves, set_image
from calibapp.gui.plots.comparison import MOST_CURVES
from calibapp.gui.plots.legend import keys_for
from calibapp.gui.theme import SERIES, VERMILION, main_colour


class LevelPlot(Canvas):
    """Each sensor's level. Silent ones sit on the floor of the plot."""

    def __init__(self) -> None:
        super().__init__()
        self.plot, self._points = self.add_plot(0), pg.ScatterPlotItem()
        self.plot.addItem(self._points)
        self._ring = ring(self.plot)
        self._levels: Array = np.zeros(0)
        self._names: Sequence[str] = ()
        self._noun = ""

    def show_levels(self, levels: Array, names: Sequence[str], noun: str) -> None:
        self.names = names
        self._levels, self._names, self._noun = np.maximum(levels, levels.max() - 60), names, noun
        self.refresh()

    def redraw(self) -> None:
        if self._names:
            x = np.arange(1, len(self._levels) + 1)
            self._points.setData(x, self._levels, size=8 if len(x) <= 64 else 5, pen=None, brush=main_colour())
            sensor_ticks(self.plot, self._names, 12)
            self.name(self.plot, self._noun, "Level (dB)")
            self.make_pickable(self.plot, x[:, None], self._levels[:, None])
            self.plot.setRange(xRange=(0.5, len(x) + 0.5), yRange=(self._levels.min() - 1, self._levels.max() + 1))

    def mark_selected(self) -> None:
        chosen = self.chosen(len(self._levels))
        self._ring.setData([index + 1 for index in chosen], self._levels[chosen])


class SignalPlot(Canvas):
    """Emits `range_chosen(option, (low, high))` when an edge of a selection is dragged."""

    range_chosen = Signal(str, object)

    def __init__(self) -> None:
        super().__init__()
        self._preview: Preview | None = None
        self._ranges: Settings = {}
        self._traces, self._map = self.add_plot(0), self.add_plot(1, grid=False)
        self._map.setXLink(self._traces)
        self._curves = [curve(self._traces) for _ in (*SERIES, "selected")]
        self._image, self._bar = pg.ImageItem(), colour_bar(self, 1, 1)
        self._bar.setImageItem(self._image)
        self._map.addItem(self._image)
        edge = pg.mkPen(VERMILION, width=3)
        self.regions = [
            pg.LinearRegionItem(orientation=way, brush=(0, 0, 0, 0), hoverBrush=(255, 255, 255, 25), pen=edge)
            for way in ("vertical", "horizontal")
        ]
        for axis, (plot, region) in enumerate(zip((self._traces, self._map), self.regions, strict=True)):
            plot.addItem(region, ignoreBounds=True)
            region.sigRegionChangeFinished.connect(partial(self._dragged, axis))

    def show_preview(self, preview: Preview, ranges: Settings) -> None:
        """`ranges` holds the chosen (low, high), or None, for the preview's options."""
        self._preview, self._ranges = preview, ranges
        self.refresh()

    def redraw(self) -> None:
        if (preview := self._preview) is None:
            return
        has_map = preview.image is not None and preview.y is not None
        for item, row, shown in (
            (self._traces, 0, preview.traces is not None),
            (self._map, 1, has_map),
            (self._bar, 1, has_map),
        ):
            item.setVisible(shown)
            self.view.ci.layout.setRowMaximumHeight(row, 16_000 if shown else 0)
        self.legend.show_keys([])
        if preview.traces is not None:
            is_envelope = len(preview.traces) != len(preview.levels_db) or has_map
            for index, colour in enumerate(SERIES):
                set_curves(
                    self._curves[index],
                    preview.x,
                    preview.traces[index : MOST_CURVES : len(SERIES)],
                    main_colour() if is_envelope else colour,
                )
            self.name(self._traces, "" if has_map else preview.x_label, preview.trace_label)
            self._traces.enableAutoRange(axis="y")
            if not is_envelope:
                self.make_pickable(self._traces, preview.x[None], preview.traces[:MOST_CURVES])
                self.legend.show_keys(keys_for(self.names))
        if preview.image is not None and preview.y is not None:
            set_image(self._image, preview.image, preview.x, preview.y)
            high = float(preview.image.max())
            label_bar(
                self._bar, "Level (dB)", min(max(float(np.quantile(preview.image, 0.05)), high - 70), high - 1), high
            )
            self.name(self._map, preview.x_label, preview.y_label)
            self._map.setYRange(preview.y[0], preview.y[-1], padding=0.02)
        self._map.setXLink(self._traces if has_map and preview.traces is not None else None)
        for plot in (self._traces, self._map):
            plot.setXRange(preview.x[0], preview.x[-1], padding=0.01)
        for region, option, axis, default in zip(
            self.regions,
            (preview.x_option, preview.y_option),
            (preview.x, preview.y),
            (None, preview.y_used),
            strict=True,
        ):
            region.setVisible(bool(option))
            if option and axis is not None:
                region.blockSignals(True)
                region.setBounds((0, axis[-1] + axis[0]))
                region.setRegion(self._ranges.get(option) or default or (0, axis[-1] + axis[0]))
                region.blockSignals(False)

    def mark_selected(self) -> None:
        if (preview := self._preview) is not None and preview.traces is not None:
            per_sensor = preview.image is None
            set_curves(
                self._curves[-1],
                preview.x,
                preview.traces[self.chosen(len(preview.traces) if per_sensor else 0)],
                VERMILION,
                2,
            )

    def _dragged(self, axis: int, region: Any) -> None:
        low, high = (float(f"{edge:.4g}") for edge in region.getRegion())
        if self._preview is not None and low < high:
            self.range_chosen.emit((self._preview.x_option, self._preview.y_option)[axis], (low, high))
