"""The data before and after correction, side by side."""

import numpy as np
import pyqtgraph as pg

from calibapp.core.calibration import Comparison
from calibapp.gui.plots.base import Canvas, colour_bar, curve, label_bar, set_curves, set_image
from calibapp.gui.theme import SERIES, VERMILION, main_colour

MOST_CURVES = 36


class ComparisonPlot(Canvas):
    """Maps share one colour scale, and curves one range."""

    def __init__(self) -> None:
        super().__init__()
        self._comparison: Comparison | None = None
        self._sensors = 0
        self.panels = [self.add_plot(0, place, grid=False) for place in range(2)]
        self._images = [pg.ImageItem(), pg.ImageItem()]
        self._bar = colour_bar(self, 0, 2)
        self._bar.setImageItem(self._images)
        self._curves = [[curve(plot) for _ in (*SERIES, "selected")] for plot in self.panels]
        for plot, image in zip(self.panels, self._images, strict=True):
            plot.addItem(image)
        self.overlays = [curve(plot) for plot in self.panels]
        self.panels[1].setYLink(self.panels[0])

    def show_comparison(self, comparison: Comparison, sensors: int) -> None:
        self._comparison, self._sensors = comparison, sensors
        self.refresh()

    def redraw(self) -> None:
        if (shown := self._comparison) is None:
            return
        self._bar.setVisible(shown.y is not None)
        if shown.y is not None:
            label_bar(self._bar, "dB", *shown.colour_range())
        for plot, image, curves, values, caption in zip(
            self.panels, self._images, self._curves, (shown.before, shown.after), shown.captions, strict=True
        ):
            image.setVisible(shown.y is not None)
            if shown.y is not None:
                set_image(image, values, shown.x, shown.y)
            rows = values[: MOST_CURVES if shown.y is None else 0]
            for index, colour in enumerate(SERIES):
                set_curves(
                    curves[index],
                    shown.x,
                    rows[index :: len(SERIES)],
                    colour if len(rows) > 1 else main_colour(),
                    1,
                    shown.kind == "points",
                )
            self.name(plot, shown.x_label, shown.y_label, caption)
            if shown.y is None and len(values) == self._sensors:
                self.make_pickable(plot, shown.x[None], rows)
            plot.setXRange(shown.x[0], shown.x[-1], padding=0.02 * (shown.y is None))
        overlay = np.empty((0, len(shown.x))) if shown.overlay is None else shown.overlay
        for place, line in enumerate(self.overlays):
            set_curves(line, shown.x, overlay[place : place + 1], VERMILION, 2)
        self.panels[0].setYRange(
            *shown.value_range() if shown.y is None else (shown.y[0], shown.y[-1]), padding=0.04 * (shown.y is None)
        )

    def mark_selected(self) -> None:
        if (shown := self._comparison) is None:
            return
        per_sensor = shown.y is None and len(shown.before) == self._sensors
        for curves, values in zip(self._curves, (shown.before, shown.after), strict=True):
            set_curves(
                curves[-1], shown.x, values[self.chosen(len(values) * per_sensor)], VERMILION, 2, shown.kind == "points"
            )
