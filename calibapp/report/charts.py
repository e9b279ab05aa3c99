"""What the plots of a result hold, whether the window draws them or a file gets them."""

from dataclasses import dataclass

import numpy as np

from calibapp import summary
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration

OWN_TABLE = "the backend's own table"
_WIDE_BAND = 8.0  # top over bottom; a wider band gets a logarithmic axis


@dataclass(frozen=True, eq=False)
class SensorPanel:
    """One number for each sensor. `beside` is another result's, and `limit` how far from 0 each may be."""

    heading: str
    values: Array
    sigma: Array | None = None
    beside: Array | None = None
    limit: Array | None = None


@dataclass(frozen=True, eq=False)
class FrequencyPanel:
    """`values` and `sigma` are (sensors, frequencies). `limits` are curves, each as its frequencies and its values."""

    heading: str
    values: Array
    sigma: Array | None
    limits: list[tuple[Array, Array]]


def sensor_panels(result: Calibration, other: Calibration | None, column: int) -> list[SensorPanel]:
    """Levels, and then delays, phases or offsets. What limits judged comes first."""
    table = summary.per_sensor(result, column)
    beside = summary.per_sensor(other, _nearest_column(other, result, column)) if other else {}
    panels = [
        SensorPanel(_with_unit(heading), table.get(heading, np.zeros(len(result.sensors))), sigma, beside.get(heading))
        for heading, sigma in _headings(result, table)
    ]
    for place, part in enumerate(("db", "deg")):
        if judged := result.diagnostics.get("limits", {}).get(part):
            heading = summary.heading_of(result, f"off_{part}")
            limit = np.where(np.isfinite(judged["limit"]), judged["limit"], np.nan)
            panels[place] = SensorPanel(heading, table[heading], judged["sigma"], limit=limit)
    return panels


def frequency_panels(result: Calibration) -> list[FrequencyPanel]:
    """The corrections' levels and phases. Limits are drawn about the median sensor's."""
    assert result.frequencies is not None
    used = [index for index in range(len(result.sensors)) if not result.is_left_out(index)]
    parts = (
        ("db", "Correction (dB)", 20 * np.log10(np.abs(result.corrections)), result.sigma_db),
        ("deg", "Correction (°)", np.degrees(np.unwrap(np.angle(result.corrections))), result.sigma_deg),
    )
    panels = []
    for part, heading, values, sigma in parts:
        curves = []
        for low, high, limit in result.diagnostics.get("limits", {}).get(part, {}).get("bands", ()):
            span = np.unique(result.frequencies.clip(low, high))
            centre = np.interp(span, result.frequencies, np.median(values[used], axis=0))
            curves += [(span, centre + limit), (span, centre - limit)]
        panels.append(FrequencyPanel(heading, values, sigma, curves))
    return panels


def frequency_ticks(low: float, high: float) -> dict[float, str]:
    """Round frequencies and their labels for a logarithmic axis. A narrow band gets none, and a plain axis."""
    if not 0 < _WIDE_BAND * low < high:
        return {}
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    ticks = [float(tick) for tick in np.outer(decades, [1, 2, 5]).ravel() if low <= tick <= high]
    return {tick: f"{tick:g}" if tick < 1000 else f"{tick / 1000:g}k" for tick in ticks}


def length_unit(positions: Array) -> tuple[float, str]:
    """How many of a unit that suits the array there are in a metre, and its name."""
    return (1000.0, "mm") if np.nanmax(np.abs(positions)) < 1 else (1.0, "m")


def is_flagged(result: Calibration) -> Array:
    """Which sensors are flagged, or outside the limits."""
    status = result.status or ("ok",) * len(result.sensors)
    return np.array(
        [flag != "ok" or name in result.outside_limits for name, flag in zip(result.sensors, status, strict=True)]
    )


def _headings(result: Calibration, table: dict[str, Array]) -> list[tuple[str, Array | None]]:
    """Two headings of `table`, with their sigmas. A microphone's level and delay say more than one frequency does."""
    if "delay_us" in result.summary and result.frequencies is not None:
        level, delay = (summary.heading_of(result, name) for name in ("level_db", "delay_us"))
        if result.sigma_db is None or result.sigma_deg is None:
            return [(level, None), (delay, None)]
        low, high = result.diagnostics.get("fitted_band", (0, np.inf))
        fitted = (result.frequencies >= low) & (result.frequencies <= high)
        frequencies = result.frequencies[fitted]
        per_degree = 1e6 / 360 * frequencies / (frequencies @ frequencies)
        return [(level, result.sigma_db[:, fitted].mean(axis=1)), (delay, result.sigma_deg[:, fitted] @ per_degree)]
    offset = next((heading for heading in summary.leading(result) if heading.startswith(("Reads", "Offset"))), "")
    return [
        ("Correction (dB)", table.get("± dB")),
        (offset, None) if offset else ("Correction (°)", table.get("± °")),
    ]


def _with_unit(heading: str) -> str:
    """A log may not say what its unit is."""
    return heading if heading.endswith(")") else f"{heading} (as logged)"


def _nearest_column(other: Calibration, result: Calibration, column: int) -> int:
    if other.frequencies is None or result.frequencies is None:
        return 0
    return int(np.abs(other.frequencies - result.frequencies[column]).argmin())
