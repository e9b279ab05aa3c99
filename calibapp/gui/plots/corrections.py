"""The corrections per sensor, and over frequency."""

import numpy as np
import pyqtgraph as pg

from calibapp import summary
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.gui.plots.base import Canvas, curve, ring, sensor_ticks, set_curves
from calibapp.gui.theme import ORANGE, SERIES, VERMILION, main_colour
from calibapp.registry import MODELS

_FAINT = (128, 128, 128, 110)


class SensorPlot(Canvas):
    """Level above and delay, phase or offset below, with bars of two sigma. Flagged sensors are crosses."""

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
        self._result, self._other, self._column, self.names = result, other, column, result.sensors
        self.refresh()

    def redraw(self) -> None:
        if (result := self._result) is None:
            return
        table, x = summary.per_sensor(result, self._column), np.arange(1.0, len(result.sensors) + 1)
        shown = _panels(result, table)
        others = (
            {}
            if self._other is None
            else summary.per_sensor(self._other, _nearest_column(self._other, result, self._column))
        )
        flagged = np.array([flag != "ok" for flag in result.status or ("ok",) * len(x)])
        noun = next((model.sensor_noun for model in MODELS.all() if model.name == result.model), "Sensor")
        size = 8 if len(x) <= 64 else 5
        self._values = []
        for plot, (bars, points, overlay, _), (heading, sigma) in zip(self.panels, self._items, shown, strict=True):
            values = np.nan_to_num(table.get(heading, np.zeros(len(x))))
            spans = 4 * np.nan_to_num(sigma) + 0 * x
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
            earlier = np.nan_to_num(others.get(heading, ()))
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
        self._curves = [[curve(plot) for _ in range(3 + len(SERIES))] for plot in self.panels]

    def show_result(self, result: Calibration, other: Calibration | None) -> None:
        self._result, self._other, self.names = result, other, result.sensors
        self.refresh()

    def redraw(self) -> None:
        if self._result is None or (frequencies := self._result.frequencies) is None:
            return
        for index, (plot, curves, heading) in enumerate(
            zip(self.panels, self._curves, ("Correction (dB)", "Correction (°)"), strict=True)
        ):
            values = _level_and_phase(self._result)[index]
            for place, colour in enumerate(SERIES):
                set_curves(curves[1 + place], frequencies, values[place :: len(SERIES)], colour)
            if self._other is not None and self._other.frequencies is not None:
                set_curves(curves[0], self._other.frequencies, _level_and_phase(self._other)[index], _FAINT)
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
                curves[-2], result.frequencies, np.vstack([values[chosen] - reach, values[chosen] + reach]), VERMILION
            )
            set_curves(curves[-1], result.frequencies, values[chosen], VERMILION, 3)


def _panels(result: Calibration, table: dict[str, Array]) -> list[tuple[str, Array | float]]:
    """Two headings of `table`, with their sigmas. A microphone's level and delay say more than one frequency does."""
    if "delay_us" in result.summary and result.frequencies is not None:
        level, delay = summary.leading(result)[:2]
        if result.sigma_db is None or result.sigma_deg is None:
            return [(level, 0.0), (delay, 0.0)]
        per_degree = 1e6 / 360 * result.frequencies / (result.frequencies @ result.frequencies)
        return [(level, result.sigma_db.mean(axis=1)), (delay, result.sigma_deg @ per_degree)]
    offset = next((heading for heading in summary.leading(result) if heading.startswith(("Reads", "Offset"))), "")
    return [
        ("Correction (dB)", table.get("± dB", 0.0)),
        (offset, 0.0) if offset else ("Correction (°)", table.get("± °", 0.0)),
    ]


def _level_and_phase(result: Calibration) -> tuple[Array, Array]:
    return 20 * np.log10(np.abs(result.corrections)), np.degrees(np.unwrap(np.angle(result.corrections), axis=1))


def _nearest_column(other: Calibration, result: Calibration, column: int) -> int:
    if other.frequencies is None or result.frequencies is None:
        return 0
    return int(np.abs(other.frequencies - result.frequencies[column]).argmin())
