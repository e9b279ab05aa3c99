"""The report's pictures, as PNG bytes."""

import io
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration, Comparison

_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#999999"
_MOST_NAMED = 64
_PLAIN = {"parse_math": False}


def figures(result: Calibration) -> Iterator[tuple[str, bytes]]:
    """Each picture with its caption."""
    column = result.corrections.shape[1] // 2
    where = "" if result.frequencies is None else f" at {result.frequencies[column]:g} Hz"
    own = " Triangles are the backend's own answer, unrefined." if result.unrefined else ""
    yield (
        f"Corrections{where}, with bars of two standard errors. Crosses are flagged sensors.{own}",
        _png(_per_sensor(result, column)),
    )
    if result.frequencies is not None and len(result.frequencies) > 1:
        own = " Grey curves are the backend's own answer." if result.unrefined else ""
        yield f"Corrections over frequency, one curve per sensor.{own}", _png(_over_frequency(result))
    if result.positions is not None and result.found_positions is not None:
        yield "The sensors' positions as given (rings) and as found (dots).", _png(_positions(result))
    for comparison in result.comparisons:
        yield f"{comparison.title}, before and after.", _png(_compared(comparison))


def _per_sensor(result: Calibration, column: int) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    numbers, pair = np.arange(1, len(result.sensors) + 1), figure.subplots(2, sharex=True)
    flagged = np.array([flag != "ok" for flag in result.status or ("ok",) * len(numbers)])
    if own := result.unrefined:
        at = 0
        if own.frequencies is not None and result.frequencies is not None:
            at = int(np.abs(own.frequencies - result.frequencies[column]).argmin())
        for axes, (_, values, _) in zip(pair, _panels(own, at), strict=True):
            axes.plot(numbers, values, "v", color=_GREY, fillstyle="none")
    for axes, (label, values, sigmas) in zip(pair, _panels(result, column), strict=True):
        axes.errorbar(
            numbers,
            values,
            None if sigmas is None else 2 * np.nan_to_num(sigmas[:, column]),
            fmt="o",
            color=_BLUE,
            markersize=3,
        )
        axes.plot(numbers[flagged], values[flagged], "x", color=_ORANGE, markersize=9)
        axes.set_ylabel(label, **_PLAIN)
        axes.grid(alpha=0.3)
    axes.set_xlabel("Sensor, in recording order")
    return figure


def _panels(result: Calibration, column: int) -> list[tuple[str, Array, Array | None]]:
    """A label, values and sigmas, for the levels and for the offsets or the phases."""
    corrections = result.corrections[:, column]
    level = "Correction (dB)", 20 * np.log10(np.abs(corrections)), result.sigma_db
    if result.offsets is not None:
        return [level, (f"Offset {result.offset_unit}", result.offsets, None)]
    return [level, ("Correction (degrees)", np.degrees(np.angle(corrections)), result.sigma_deg)]


def _over_frequency(result: Calibration) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    level, phase = figure.subplots(2, sharex=True)
    for table, colour in ((result.unrefined, _GREY), (result, _BLUE)):
        if table:
            style = {"color": colour, "linewidth": 0.7}
            level.plot(table.frequencies, 20 * np.log10(np.abs(table.corrections.T)), **style)
            phase.plot(table.frequencies, np.degrees(np.unwrap(np.angle(table.corrections)).T), **style)
    level.set_ylabel("Correction (dB)")
    phase.set(xlabel="Frequency (Hz)", ylabel="Correction (degrees)")
    return figure


def _positions(result: Calibration) -> Figure:
    assert result.positions is not None and result.found_positions is not None
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    given, found = 1000 * result.positions, 1000 * result.found_positions
    for axes, other in zip(figure.subplots(1, 2), (1, 2), strict=True):
        axes.plot(given[:, 0], given[:, other], "o", color=_ORANGE, fillstyle="none")
        axes.plot(found[:, 0], found[:, other], ".", color=_BLUE)
        for name, point in zip(result.sensors[:_MOST_NAMED], given, strict=False):
            axes.annotate(name, point[[0, other]], (4, 4), textcoords="offset points", fontsize=7, **_PLAIN)
        axes.set(xlabel="x (mm)", ylabel=f"{'xyz'[other]} (mm)")
        axes.set_aspect("equal", "datalim")
    return figure


def _compared(comparison: Comparison) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, values, caption in zip(panels, (comparison.before, comparison.after), comparison.captions, strict=True):
        if comparison.y is None:
            axes.plot(comparison.x, values.T, "." if comparison.kind == "points" else "-", linewidth=0.7, markersize=2)
        else:
            low, high = comparison.colour_range()
            image = axes.pcolormesh(comparison.x, comparison.y, values, vmin=low, vmax=high, shading="nearest")
        axes.set_title(caption, **_PLAIN)
        axes.set_xlabel(comparison.x_label, **_PLAIN)
    if comparison.overlay is not None:
        for axes, values in zip(panels, comparison.overlay, strict=True):
            axes.plot(comparison.x, values, color=_ORANGE, linewidth=1, scaley=False)
    panels[0].set_ylabel(comparison.y_label, **_PLAIN)
    if comparison.y is not None:
        figure.colorbar(image, label="dB")
    return figure


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()
