"""The responses of the units done so far, overlaid."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg

from calibapp.core.arrays import Array
from calibapp.gui.plots.base import Canvas, curve, frequency_axis, sensor_ticks, set_dashes
from calibapp.gui.plots.legend import DASHES, LINE, Key
from calibapp.gui.theme import FAINT, VERMILION, main_colour
from calibapp.units import Unit

_MOST_CURVES = 600  # of the latest units; more would be slow to draw, and show no more
_MOST_POINTS = 60  # along a curve
_HEADINGS = ("Level off by (dB)", "Phase off by (°)")


class UnitsPlot(Canvas):
    """Over frequency, a curve for each sensor; or with one frequency, a curve for each unit across its sensors."""

    def __init__(self) -> None:
        super().__init__()
        self._units: Sequence[Unit] = ()
        self._chosen: Unit | None = None
        self.panels = [self.add_plot(0), self.add_plot(1)]
        self.panels[1].setXLink(self.panels[0])
        self.others, self._bold, self.limits = ([curve(plot) for plot in self.panels] for _ in range(3))

    def show_units(self, units: Sequence[Unit], chosen: Unit | None) -> None:
        self._units, self._chosen = units, chosen
        self.refresh()

    def redraw(self) -> None:
        if (chosen := self._chosen) is None:
            for item in (*self.others, *self._bold, *self.limits):
                item.setData([], [])
            for plot, heading in zip(self.panels, _HEADINGS, strict=True):
                self.name(plot, "", heading)
            self.legend.show_keys([])
            return
        over_frequency = chosen.db.shape[1] > 1
        alike = [unit for unit in self._units if unit is not chosen and (unit.db.shape[1] > 1) == over_frequency]
        alike = alike[-max(_MOST_CURVES // len(chosen.sensors), 1) :]
        placed: Callable[[Array], Array] = np.asarray
        if over_frequency and chosen.frequencies is not None:
            placed = frequency_axis(self.panels, chosen.frequencies[0], chosen.frequencies[-1])
        for place, (plot, part) in enumerate(zip(self.panels, ("db", "deg"), strict=True)):
            _set_units(self.others[place], alike, part, placed, pg.mkPen(FAINT))
            _set_units(self._bold[place], [chosen], part, placed, pg.mkPen(main_colour()))
            limits = []
            for low, high, limit in chosen.bands.get(part, ()):
                span = placed(np.array([low, high])) if over_frequency else np.array([0.5, len(chosen.sensors) + 0.5])
                limits += [(span, np.full(2, side * limit)) for side in (1, -1)]
            set_dashes(self.limits[place], limits)
            if not over_frequency:
                sensor_ticks(plot, chosen.sensors)
            self.name(plot, ("Frequency (Hz)" if over_frequency else "Sensor") if place else "", _HEADINGS[place])
            plot.enableAutoRange()
        keys = [Key(LINE, main_colour(), chosen.serial)]
        if alike:
            keys.append(Key(LINE, FAINT, "The other unit" if len(alike) == 1 else f"{len(alike)} other units"))
        self.legend.show_keys([*keys, Key(DASHES, VERMILION, "Limit")] if chosen.bands else keys)


def _set_units(item: Any, units: Sequence[Unit], part: str, placed: Callable[[Array], Array], pen: Any) -> None:
    along, up = [np.zeros(0)], [np.zeros(0)]
    for unit in units:
        rows = getattr(unit, part)
        if rows.shape[1] > 1 and unit.frequencies is not None:
            shown = np.unique(np.linspace(0, rows.shape[1] - 1, _MOST_POINTS).round().astype(int))
            x, rows = placed(unit.frequencies[shown]), rows[:, shown]
        else:
            x, rows = np.arange(1.0, len(rows) + 1), rows.T
        if np.isfinite(rows).any():
            along.append(np.tile(np.append(x, x[-1]), len(rows)))
            up.append(np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan).ravel())
    item.setData(np.concatenate(along), np.concatenate(up), connect="finite", pen=pen)
