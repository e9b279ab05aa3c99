"""The corrections per sensor, and over frequency, with any limits."""

from collections.abc import Callable

import numpy as np
import pyqtgraph as pg

from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.gui.plots.base import Canvas, curve, frequency_axis, ring, sensor_ticks, set_curves, set_dashes
from calibapp.gui.plots.legend import DASHES, DOT, LINE, Key, keys_for
from calibapp.gui.theme import FAINT, ORANGE, SERIES, VERMILION, main_colour
from calibapp.registry import MODELS
from calibapp.report import charts

_LIMIT = Key(DASHES, VERMILION, "Limit")


class SensorPlot(Canvas):
    """Level above and delay, phase or offset below, with bars of two sigma."""

    def __init__(self) -> None:
        super().__init__()
        self._result: Calibration | None = None
        self._other: Calibration | None = None
        self._other_name, self._column = "", 0
        self._values: list[Array] = []
        self.panels = [self.add_plot(0), self.add_plot(1)]
        self.panels[1].setXLink(self.panels[0])
        self.limits = [curve(plot) for plot in self.panels]
        self._items = [
            (pg.ErrorBarItem(), pg.ScatterPlotItem(), pg.ScatterPlotItem(), ring(plot)) for plot in self.panels
        ]
        for plot, items in zip(self.panels, self._items, strict=True):
            for item in items[:3]:
                plot.addItem(item)

    def show_result(self, result: Calibration, other: Calibration | None, other_name: str, column: int) -> None:
        self._result, self._column, self.names = result, column, result.sensors
        self._other, self._other_name = other, other_name
        self.refresh()

    def redraw(self) -> None:
        if (result := self._result) is None:
            return
        panels, flagged = charts.sensor_panels(result, self._other, self._column), charts.is_flagged(result)
        noun = next((model.sensor_noun for model in MODELS.all() if model.name == result.model), "Sensor")
        self._values = [np.nan_to_num(panel.values) for panel in panels]
        for place, (plot, panel) in enumerate(zip(self.panels, panels, strict=True)):
            self._draw(place, panel, flagged)
            sensor_ticks(plot, result.sensors)
            self.name(plot, noun if place else "", panel.heading)
        keys = [Key(DOT, main_colour(), "This result, ±2 sigma")]
        if flagged.any():
            keys.append(Key("✖", VERMILION, "Outside, or flagged" if result.outside_limits else "Flagged"))
        if any(panel.beside is not None for panel in panels):
            keys.append(Key("▽", ORANGE, self._other_name))
        self.legend.show_keys([*keys, _LIMIT] if result.limits else keys)

    def _draw(self, place: int, panel: charts.SensorPanel, flagged: Array) -> None:
        plot, values, (bars, points, overlay, _) = self.panels[place], self._values[place], self._items[place]
        x, size = np.arange(1.0, len(values) + 1), 8 if len(values) <= 64 else 5
        reaches = np.zeros(len(x)) if panel.sigma is None else 2 * np.nan_to_num(panel.sigma)
        bars.setData(x=x, y=values, height=2 * reaches, pen=pg.mkPen(main_colour()))
        brushes = [pg.mkBrush(main_colour()), pg.mkBrush(VERMILION)]
        points.setData(
            x,
            values,
            size=size + 4 * flagged,
            pen=None,
            brush=[brushes[int(flag)] for flag in flagged],
            symbol=np.where(flagged, "x", "o").tolist(),
        )
        beside = np.nan_to_num(() if panel.beside is None else panel.beside)
        overlay.setData(
            x[: len(beside)], beside, size=size + 3, symbol="t", pen=pg.mkPen(ORANGE, width=1.5), brush=None
        )
        limit = np.zeros(0) if panel.limit is None else panel.limit
        edges = (x[:, None] + [-0.5, 0.5]).ravel()
        set_dashes(self.limits[place], [(edges, side * limit.repeat(2)) for side in (1, -1) if len(limit)])
        self.make_pickable(plot, x[:, None], values[:, None])
        reach = 1.08 * float(np.nanmax(np.abs([*(np.abs(values) + reaches), *beside, *limit, 0.05])))
        plot.setRange(xRange=(0.5, len(x) + 0.5), yRange=(-reach, reach))

    def mark_selected(self) -> None:
        for values, items in zip(self._values, self._items, strict=False):
            chosen = self.chosen(len(values))
            items[3].setData([index + 1 for index in chosen], values[chosen])


class FrequencyPlot(Canvas):
    """One curve per sensor; the selected one is drawn bold, with two sigma on either side."""

    def __init__(self) -> None:
        super().__init__()
        self._result: Calibration | None = None
        self._other: Calibration | None = None
        self._other_name = ""
        self._shown: list[charts.FrequencyPanel] = []
        self._placed: Callable[[Array], Array] = np.asarray
        self._keys: list[Key] = []
        self.panels = [self.add_plot(0), self.add_plot(1)]
        self.panels[1].setXLink(self.panels[0])
        self._beside = [curve(plot) for plot in self.panels]
        self._curves = [[curve(plot) for _ in SERIES] for plot in self.panels]
        self.limits = [curve(plot) for plot in self.panels]
        self._selected = [(curve(plot), curve(plot)) for plot in self.panels]

    def show_result(self, result: Calibration, other: Calibration | None, other_name: str) -> None:
        self._result, self._other, self._other_name, self.names = result, other, other_name, result.sensors
        self.refresh()

    def redraw(self) -> None:
        self._shown = []
        if (result := self._result) is None or result.frequencies is None:
            return
        self._shown = charts.frequency_panels(result)
        self._placed = placed = frequency_axis(self.panels, result.frequencies[0], result.frequencies[-1])
        x = placed(result.frequencies)
        for place, (plot, panel) in enumerate(zip(self.panels, self._shown, strict=True)):
            for index, (item, colour) in enumerate(zip(self._curves[place], SERIES, strict=True)):
                set_curves(item, x, panel.values[index :: len(SERIES)], colour)
            set_dashes(self.limits[place], [(placed(span), values) for span, values in panel.limits])
            self._beside[place].setData([], [])
            self.name(plot, "Frequency (Hz)" if place else "", panel.heading)
            self.make_pickable(plot, x[None], panel.values)
            plot.enableAutoRange()
        self._keys = keys_for(result.sensors)
        if (other := self._other) is not None and other.frequencies is not None:
            for item, panel in zip(self._beside, charts.frequency_panels(other), strict=True):
                set_curves(item, placed(other.frequencies), panel.values, FAINT)
            self._keys.append(Key(LINE, FAINT, self._other_name))
        if result.limits:
            self._keys.append(_LIMIT)

    def mark_selected(self) -> None:
        if not self._shown or (result := self._result) is None or result.frequencies is None:
            return
        chosen, x = self.chosen(len(result.sensors)), self._placed(result.frequencies)
        for (edges, middle), panel in zip(self._selected, self._shown, strict=True):
            values, reach = panel.values[chosen], np.nan if panel.sigma is None else 2 * panel.sigma[chosen]
            set_curves(edges, x, np.vstack([values - reach, values + reach]), VERMILION)
            set_curves(middle, x, values, VERMILION, 3)
        named = [Key(LINE, VERMILION, f"{result.sensors[index]}, ±2 sigma") for index in chosen]
        self.legend.show_keys([*self._keys, *named])
