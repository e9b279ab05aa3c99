"""Where the sources were, as the array sees them."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QApplication

from calibapp.core.arrays import Array
from calibapp.gui.plots.base import Canvas, curve, ring, set_curves
from calibapp.gui.plots.legend import DOT, Key
from calibapp.gui.theme import VERMILION, main_colour


class DirectionPlot(Canvas):
    """The centre is broadside and the circle is the array's own plane. A ring marks where to go next."""

    def __init__(self) -> None:
        super().__init__()
        self.plot = self.add_plot(0, grid=False)
        self.plot.setAspectLocked()
        self._circle, self._points, self._wanted = (
            curve(self.plot),
            pg.ScatterPlotItem(size=8, pen=None),
            ring(self.plot),
        )
        self.plot.addItem(self._points)
        self.directions, self._next = np.zeros((0, 2)), np.zeros((0, 2))

    def show_directions(self, directions: Array, wanted: Array | None = None) -> None:
        self.directions, self._next = (
            np.reshape(directions, (-1, 2)),
            np.reshape(() if wanted is None else wanted, (-1, 2)),
        )
        self.refresh()

    def redraw(self) -> None:
        turn = np.linspace(0, 2 * np.pi, 73)
        set_curves(self._circle, np.cos(turn), np.sin(turn)[None], QApplication.palette().placeholderText().color())
        self._points.setData(*self.directions.T, brush=main_colour())
        self._wanted.setData(*self._next.T)
        self.name(self.plot, "Cosine to the long axis", "Cosine to the short axis")
        keys = [Key(DOT, main_colour(), "Sources")]
        self.legend.show_keys([*keys, Key("○", VERMILION, "Go here next")] if len(self._next) else keys)
        self.plot.setRange(xRange=(-1, 1), yRange=(-1, 1))
