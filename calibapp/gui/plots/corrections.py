"""The corrections per sensor, and over frequency."""

import numpy as np
import pyqtgraph as pg

from calibapp import summary
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.gui.plots.base import Canvas, curve, ring, sensor_ticks, set_curves
from calibapp.gui.theme import ORANGE, VERMILION, main_colour
from calibapp.registry import MODELS


class SensorPlot(Canvas):
    """Level above and phase or offset below, with bars of two sigma. Flagged sensors are crosses."""

    def __init__(self) -> None:
        super().__init__()
        self._result: Calibration | None = None
        self._other: Calibration | None = None
        self._column = 0
        self._values: list[Array] = []
        self.panels = [self.add_plot(0), self.add_plot(1)]
        self.panels[1].setXLink(self.panels[0])
        self._items = [
            (pg.ErrorBarItem(), pg.ScatterPlotItem(), pg.ScatterPlotItem(), ring(plot)) for plot in self.panels
        ]
        for plot, items in zip(self.panels, self._items, strict=True):
            for item in items[:3]:
                plot.addItem(item)

    def show_result(self, result: Calibration, other: Calibration | None, column: int) -> None:
        self._result, self._other, self._column = result, other, column
        self.refresh()

    def redraw(self) -> None:
        if (result := self._result) is None:
            return
        table, x = summary.per_sensor(result, self._column), np.arange(1.0, len(result.sensors) + 1)
        lower = next((heading for heading in table if heading.startswith("Offset")), "Correction (°)")
        others = (
            {}
            if self._other is None
            else summary.per_sensor(self._other, _nearest_column(self._other, result, self._column))
        )
        flagged = np.array([flag != "ok" for flag in result.status or ("ok",) * len(x)])
        noun = next((model.sensor_noun for model in MODELS.all() if model.name == result.model), "Sensor")
        size = 8 if len(x) <= 64 else 5
        self._values = []
        for plot, (bars, points, overlay, _), heading, sigma in zip(
            self.panels, self._items, ("Correction (dB)", lower), ("± dB", "± °"), strict=True
        ):
            values = table.get(heading, np.zeros(len(x)))
            spans = 4 * np.nan_to_num(table.get(sigma, 0 * x)) * (not heading.startswith("Offset"))
            self._values.append(values)
            bars.setData(x=x, y=values, height=spans, pen=pg.mkPen(main_colour()))
            brushes = [pg.mkBrush(main_colour()), pg.mkBrush(VERMILION)]
            points.setData(
                x,
                values,
                size=size + 4 * flagged,
                pen=None,
                brush=[brushes[int(flag)] for flag in flagged],
                symbol=np.where(flagged, "x", "o").tolist(),
            )
            earlier = others.get(heading, ())
            overlay.setData(
                x[: len(earlier)], earlier, size=size + 3, symbol="t", pen=pg.mkPen(ORANGE, width=1.5), brush=None
            )
            sensor_ticks(plot, result.sensors)
            self.name(plot, noun * (plot is self.panels[1]), heading)
            self.make_pickable(plot, x[:, None], values[:, None])
            reach = max(float((np.abs(values) + spans / 2).max()), float(np.abs(earlier).max(initial=0)), 0.05)
            plot.setRange(xRange=(0.5, len(x) + 0.5), yRange=(-1.05 * reach, 1.05 * reach))

    def mark_selected(self) -> None:
        for values, items in zip(self._values, self._items, strict=False):
            chosen = self.chosen(len(values))
            items[3].setData([index + 1 for index in chosen], values[chosen])


class FrequencyPlot(Canvas):
    """One curve per sensor; the selected one is drawn bold, between its two-sigma limits."""

    def __init__(self) -> None:
        super().__init__()
        self._result: Calibration | None = None
        self._other: Calibration | None = None
        self.panels = [self.add_plot(0), self.add_plot(1)]
        self.panels[1].setXLink(self.panels[0])
        self._curves = [[curve(plot) for _ in range(4)] for plot in self.panels]

    def show_result(self, result: Calibration, other: Calibration | None) -> None:
        self._result, self._other = result, other
        self.refresh()

    def redraw(self) -> None:
        if self._result is None or (frequencies := self._result.frequencies) is None:
            return
        for index, (plot, curves, heading) in enumerate(
            zip(self.panels, self._curves, ("Correction (dB)", "Correction (°)"), strict=True)
        ):
            values = _level_and_phase(self._result)[index]
            set_curves(curves[1], frequencies, values, main_colour())
            if self._other is not None and self._other.frequencies is not None:
                set_curves(curves[0], self._other.frequencies, _level_and_phase(self._other)[index], ORANGE)
            else:
                curves[0].setData([], [])
            self.name(plot, "Frequency (Hz)" * index, heading)
            self.make_pickable(plot, frequencies[None], values)
            plot.enableAutoRange()

    def mark_selected(self) -> None:
        if (result := self._result) is None or result.frequencies is None:
            return
        chosen = self.chosen(len(result.sensors))
        for curves, values, sigmas in zip(
            self._curves, _level_and_phase(result), (result.sigma_db, result.sigma_deg), strict=True
        ):
            reach = np.nan if sigmas is None else 2 * sigmas[chosen]
            set_curves(
                curves[2], result.frequencies, np.vstack([values[chosen] - reach, values[chosen] + reach]), VERMILION
            )
            set_curves(curves[3], result.frequencies, values[chosen], VERMILION, 3)


def _level_and_phase(result: Calibration) -> tuple[Array, Array]:
    return 20 * np.log10(np.abs(result.corrections)), np.degrees(np.unwrap(np.angle(result.corrections), axis=1))


def _nearest_column(other: Calibration, result: Calibration, column: int) -> int:
    if other.frequencies is None or result.frequencies is None:
        return 0
    return int(np.abs(other.frequencies - result.frequencies[column]).argmin())
