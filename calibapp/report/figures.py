"""A result's pictures, for the report and for files of their own."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from calibapp.core.calibration import Calibration, Comparison
from calibapp.core.sensors import short_names
from calibapp.registry import MODELS
from calibapp.report import charts

_BLUE = "#0072b2"
_ORANGE = "#d55e00"
_GREY = "#999999"
_SERIES = (_BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#7f5fc4", "#333333")
_SIZE = (9, 5)  # inches
_MOST_NAMED = 64  # sensors on a map
_MOST_TICKS = 32
_LEAST_REACH = 0.05  # of an axis either side of 0, so that rounding errors do not fill a plot
_AXIS_WIDTH = 72  # characters of tick labels that fit side by side
_TITLE_WIDTH = 52  # characters that fit over one of two panels
_PLAIN: dict[str, Any] = {"parse_math": False}
# No date or version, so that one result always gives the same bytes.
_METADATA: dict[str, Any] = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Picture:
    """`name` is safe for a file."""

    name: str
    caption: str
    figure: Figure

    def as_file(self, kind: str, dots_per_inch: int = 240) -> bytes:
        """As "png", "svg" or "pdf"."""
        buffer = io.BytesIO()
        with rc_context({"svg.hashsalt": self.name}):
            self.figure.savefig(buffer, format=kind, dpi=dots_per_inch, metadata=_METADATA[kind])
        return buffer.getvalue()


def pictures(result: Calibration) -> Iterator[Picture]:
    """All that suit the result."""
    column = result.corrections.shape[1] // 2
    caption = "Each sensor, with bars of two standard errors."
    if result.unrefined and "limits" not in result.diagnostics:
        caption += " Triangles are the backend's own answer, unrefined."
    yield Picture("per-sensor", caption, _per_sensor(result, column))
    if result.corrections.shape[1] > 1:
        yield Picture("over-frequency", "The corrections over frequency.", _over_frequency(result))
    if result.positions is not None:
        yield Picture("array", "The sensors' positions.", _positions(result))
    for number, comparison in enumerate(result.comparisons, 1):
        name = "-".join([f"before-and-after-{number}", *re.findall("[a-z]+", comparison.title.lower())[:5]])
        figure = _overlaid(comparison, result) if comparison.y is None else _maps(comparison)
        yield Picture(name, f"{comparison.title}, before and after.", figure)


def _per_sensor(result: Calibration, column: int) -> Figure:
    figure = Figure(figsize=_SIZE, layout="constrained")
    numbers, flagged = np.arange(1, len(result.sensors) + 1), charts.is_flagged(result)
    panels = charts.sensor_panels(result, result.unrefined, column)
    for axes, panel in zip(figure.subplots(2, sharex=True), panels, strict=True):
        bars = None if panel.sigma is None else 2 * np.nan_to_num(panel.sigma)
        axes.errorbar(numbers, panel.values, bars, fmt="o", color=_BLUE, markersize=3, label="This result, ±2 sigma")
        if panel.beside is not None:
            axes.plot(numbers, panel.beside, "v", color=_GREY, fillstyle="none", label=charts.OWN_TABLE.capitalize())
        if flagged.any():
            values = np.nan_to_num(panel.values)[flagged]
            axes.plot(numbers[flagged], values, "x", color=_ORANGE, markersize=9, label="Flagged, or outside")
        if panel.limit is not None:
            edges = np.arange(len(numbers) + 1) + 0.5
            for side in (1, -1):
                axes.stairs(side * panel.limit, edges, baseline=None, color=_ORANGE, linestyle="--", label="Limit")
        axes.axhspan(-_LEAST_REACH, _LEAST_REACH, alpha=0)
        axes.set_ylabel(panel.heading, **_PLAIN)
        axes.grid(alpha=0.3)
    every = -(-len(numbers) // _MOST_TICKS)
    names = short_names(result.sensors)[::every]
    axes.set_xticks(
        numbers[::every], names, rotation=90 if len(names) * max(map(len, names)) > _AXIS_WIDTH else 0, **_PLAIN
    )
    axes.set_xlabel(next((model.sensor_noun for model in MODELS.all() if model.name == result.model), "Sensor"))
    return _with_legend(figure)


def _over_frequency(result: Calibration) -> Figure:
    assert result.frequencies is not None
    figure = Figure(figsize=_SIZE, layout="constrained")
    pair = figure.subplots(2, sharex=True)
    if (own := result.unrefined) and own.frequencies is not None:
        for axes, panel in zip(pair, charts.frequency_panels(own), strict=True):
            axes.plot(own.frequencies, panel.values.T, color="#cccccc", linewidth=0.7)[0].set_label(
                charts.OWN_TABLE.capitalize()
            )
    for axes, panel in zip(pair, charts.frequency_panels(result), strict=True):
        _by_sensor(axes.plot(result.frequencies, panel.values.T, linewidth=0.9), result, "")
        for frequencies, values in panel.limits:
            axes.plot(frequencies, values, "--", color=_ORANGE, label="Limit")
        axes.set_ylabel(panel.heading)
        axes.grid(alpha=0.3)
    if ticks := charts.frequency_ticks(result.frequencies[0], result.frequencies[-1]):
        axes.set_xscale("log")
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.set_xlabel("Frequency (Hz)")
    return _with_legend(figure)


def _positions(result: Calibration) -> Figure:
    assert result.positions is not None
    figure = Figure(figsize=_SIZE, layout="constrained")
    extents = np.nanmax(result.positions, axis=0) - np.nanmin(result.positions, axis=0)
    across, *others = np.argsort(-extents, kind="stable")
    scale, unit = charts.length_unit(result.positions)
    given, shown = scale * result.positions, others if extents.all() else others[:1]
    for axes, up in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        axes.plot(given[:, across], given[:, up], "o", color=_ORANGE, fillstyle="none", label="As given")
        if result.found_positions is not None:
            axes.plot(*(scale * result.found_positions[:, [across, up]].T), ".", color=_BLUE, label="As found")
        for name, point in zip(short_names(result.sensors)[:_MOST_NAMED], given, strict=False):
            axes.annotate(name, point[[across, up]], (4, 4), textcoords="offset points", fontsize=7, **_PLAIN)
        axes.set(xlabel=f"{'xyz'[across]} ({unit})", ylabel=f"{'xyz'[up]} ({unit})")
        axes.margins(0.1)
        axes.set_aspect("equal", "datalim")
    return _with_legend(figure)


def _overlaid(shown: Comparison, result: Calibration) -> Figure:
    figure = Figure(figsize=_SIZE, layout="constrained")
    axes, style = figure.subplots(), "." if shown.kind == "points" else "-"
    thin: dict[str, Any] = {"linewidth": 0.9, "markersize": 2, "rasterized": shown.kind == "points"}
    axes.plot(shown.x, shown.before.T, style, color="#bbbbbb", **thin)[0].set_label(shown.captions[0])
    _by_sensor(axes.plot(shown.x, shown.after.T, style, **thin), result, shown.captions[1])
    axes.set_xlabel(shown.x_label, **_PLAIN)
    axes.set_ylabel(shown.y_label, **_PLAIN)
    axes.grid(alpha=0.3)
    return _with_legend(figure)


def _maps(shown: Comparison) -> Figure:
    assert shown.y is not None
    figure = Figure(figsize=(_SIZE[0], 4), layout="constrained")
    panels, (low, high) = figure.subplots(1, 2, sharey=True), shown.colour_range()
    for axes, values, caption in zip(panels, (shown.before, shown.after), shown.captions, strict=True):
        image = axes.pcolormesh(shown.x, shown.y, values, vmin=low, vmax=high, shading="nearest", rasterized=True)
        axes.set_title(fill(caption, _TITLE_WIDTH), fontsize=10, **_PLAIN)
        axes.set_xlabel(shown.x_label, **_PLAIN)
    if shown.overlay is not None:
        for axes, values in zip(panels, shown.overlay, strict=True):
            axes.plot(shown.x, values, color=_ORANGE, linewidth=1, scaley=False, label="The track")
    panels[0].set_ylabel(shown.y_label, **_PLAIN)
    figure.colorbar(image, label="Level (dB)")
    return _with_legend(figure)


def _by_sensor(lines: list[Line2D], result: Calibration, caption: str) -> None:
    """Colour the curves. They are named if there is one for each sensor and a colour for each."""
    for index, line in enumerate(lines):
        line.set_color(_SERIES[index % len(_SERIES)])
    if len(lines) != len(result.sensors):
        lines[0].set_label(caption)
    elif len(lines) > len(_SERIES):
        lines[0].set_label(", ".join(filter(None, [caption, "one curve per sensor"])).capitalize())
    else:
        for line, name in zip(lines, short_names(result.sensors), strict=True):
            line.set_label(f"{caption}: {name}" if caption else f"Sensor {name}")


def _with_legend(figure: Figure) -> Figure:
    """One legend for all panels, above them, where it hides nothing."""
    handles = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        columns = min(len(handles), max(100 // (max(map(len, handles)) + 6), 1))
        legend = figure.legend(handles.values(), handles, loc="outside upper center", ncols=columns, frameon=False)
        for handle in legend.legend_handles:
            if isinstance(handle, Line2D):
                handle.set(markersize=max(handle.get_markersize(), 7), linewidth=1.5)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure
