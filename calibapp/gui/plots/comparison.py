"""The data before and after correction: curves overlaid, and maps side by side."""

import numpy as np
import pyqtgraph as pg

from calibapp.core.calibration import Comparison
from calibapp.gui.plots.base import BAR_WIDTH, Canvas, colour_bar, curve, label_bar, set_curves, set_image
from calibapp.gui.plots.legend import DOT, LINE, Key, keys_for
from calibapp.gui.theme import FAINT, SERIES, VERMILION, main_colour

MOST_CURVES = 36
_ANY_WIDTH = 16_000  # pixels


class ComparisonPlot(Canvas):
    """Maps share one colour scale."""

    def __init__(self) -> None:
        super().__init__()
        self._comparison: Comparison | None = None
        self.panels = [self.add_plot(0, place, grid=False) for place in range(2)]
        self._images = [pg.ImageItem(), pg.ImageItem()]
        self._bar = colour_bar(self, 0, 2)
        self._bar.setImageItem(self._images)
        for plot, image in zip(self.panels, self._images, strict=True):
            plot.addItem(image)
        self.before, self.after = curve(self.panels[0]), [curve(self.panels[0]) for _ in SERIES]
        self._selected = curve(self.panels[0])
        self.overlays = [curve(plot) for plot in self.panels]

    def show_comparison(self, comparison: Comparison, names: tuple[str, ...]) -> None:
        self._comparison, self.names = comparison, names
        self.refresh()

    def redraw(self) -> None:
        if (shown := self._comparison) is None:
            return
        is_map = shown.y is not None
        for item in (self.panels[1], self._bar, *self._images, *self.overlays):
            item.setVisible(is_map)
        for item in (self.before, *self.after):
            item.setVisible(not is_map)
        for column, width in ((1, _ANY_WIDTH), (2, BAR_WIDTH)):
            self.view.ci.layout.setColumnMaximumWidth(column, width if is_map else 0)
        self.panels[1].setYLink(self.panels[0] if is_map else None)
        if is_map:
            self._draw_maps(shown)
        else:
            self._draw_curves(shown)

    def _draw_maps(self, shown: Comparison) -> None:
        assert shown.y is not None
        label_bar(self._bar, "Level (dB)", *shown.colour_range())
        tracks = np.empty((0, len(shown.x))) if shown.overlay is None else shown.overlay
        for place, (plot, values) in enumerate(zip(self.panels, (shown.before, shown.after), strict=True)):
            set_image(self._images[place], values, shown.x, shown.y)
            set_curves(self.overlays[place], shown.x, tracks[place : place + 1], VERMILION, 2)
            self.name(plot, shown.x_label, "" if place else shown.y_label, shown.captions[place])
            plot.setRange(xRange=(shown.x[0], shown.x[-1]), yRange=(shown.y[0], shown.y[-1]), padding=0)
        self.legend.show_keys([Key(LINE, VERMILION, "The track")] if len(tracks) else [])

    def _draw_curves(self, shown: Comparison) -> None:
        plot, as_points, after = self.panels[0], shown.kind == "points", shown.after[:MOST_CURVES]
        set_curves(self.before, shown.x, shown.before[:MOST_CURVES], FAINT, 1 if len(after) > 1 else 2, as_points)
        for index, (item, colour) in enumerate(zip(self.after, SERIES, strict=True)):
            rows = after[index :: len(SERIES)]
            set_curves(item, shown.x, rows, colour if len(after) > 1 else main_colour(), 1, as_points)
        self.name(plot, shown.x_label, shown.y_label)
        plot.setRange(xRange=(shown.x[0], shown.x[-1]), yRange=shown.value_range(), padding=0.03)
        mark = DOT if as_points else LINE
        keys = [Key(mark, main_colour(), shown.captions[1])]
        if len(shown.after) == len(self.names):
            self.make_pickable(plot, shown.x[None], after)
            keys = [Key("", FAINT, f"{shown.captions[1]}:"), *keys_for(self.names, mark)]
        self.legend.show_keys([Key(mark, FAINT, shown.captions[0]), *keys])

    def mark_selected(self) -> None:
        if (shown := self._comparison) is None:
            return
        chosen = self.chosen(len(self.names)) if shown.y is None and len(shown.after) == len(self.names) else []
        set_curves(self._selected, shown.x, shown.after[chosen], VERMILION, 2, shown.kind == "points")
