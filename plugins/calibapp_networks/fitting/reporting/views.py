"""A network's readings, ready to draw."""

import numpy as np

from calibapp.plugin import ROUNDING, Array, Calibration, Comparison, Preview
from calibapp_networks.loading.readings import Readings

_MOST_DRAWN = 1000


def preview(readings: Readings) -> Preview:
    values = readings.values
    swings = [row[np.isfinite(row)].std() if np.isfinite(row).any() else 0.0 for row in values]
    x, label = _time_axis(readings, readings.times)
    return Preview(
        description=f"{len(values)} nodes, {values.shape[1]} time steps, {np.isnan(values).mean():.0%} missing",
        levels_db=20 * np.log10(np.maximum(swings, ROUNDING)),
        x=_thinned(x[None])[0],
        x_label=label,
        traces=_thinned(values),
        trace_label=_reading_label(readings),
    )


def series(readings: Readings, kept: Array, result: Calibration) -> Comparison:
    """The readings of the `kept` nodes, before and after the table."""
    (x, label), before = _time_axis(readings, readings.times), _thinned(readings.values)[kept]
    after = _corrected(before, result)
    return Comparison("Readings", "lines", before, after, _thinned(x[None])[0], label, None, _reading_label(readings))


def windows(readings: Readings, gains: Array, middles: Array, ratios: Array) -> Comparison:
    """The gains in the windows that are centred on the times `middles`."""
    x, label = _time_axis(readings, middles)
    return Comparison("Gain in each window", "lines", gains[:, None] * ratios, ratios, x, label, None, "Gain (ratio)")


def scatter(raw: Array, cleaned: Array, reference: int | None, result: Calibration, unit: str) -> Comparison:
    """Each node's readings against the reference's, or where there are none against the corrected nodes' mean."""
    seen = np.flatnonzero(np.isfinite(raw).sum(axis=0) > 1)
    shown, suffix = seen[:: len(seen) // _MOST_DRAWN + 1], f" ({unit or 'as logged'})"
    before, after = raw[:, shown], _corrected(cleaned[:, shown], result)
    x, name = np.nanmean(after, axis=0), "nodes' mean"
    if reference is not None:
        x, name = np.where(np.isfinite(before[reference]), before[reference], x), "reference"
    order, labels = np.argsort(x), (name.capitalize() + suffix, None, f"Node{suffix}")
    return Comparison(f"Against the {name}", "points", before[:, order], after[:, order], x[order], *labels)


def _corrected(values: Array, result: Calibration) -> Array:
    assert result.offsets is not None
    return values * result.corrections + result.offsets[:, None]


def _time_axis(readings: Readings, times: Array) -> tuple[Array, str]:
    """`times` in a unit that suits the log's span, and their label."""
    if not readings.is_calendar:
        return times, "Time (as logged)"
    unit, size = ("Days", 86400) if np.ptp(readings.times) > 3 * 86400 else ("Hours", 3600)
    return (times - readings.times[0]) / size, f"{unit} from the first reading"


def _reading_label(readings: Readings) -> str:
    return f"Reading ({readings.unit or 'as logged'})"


def _thinned(values: Array) -> Array:
    """Means over runs of time steps, few enough to draw."""
    starts = np.arange(0, values.shape[1], -(-values.shape[1] // _MOST_DRAWN))
    means = np.full((len(values), len(starts)), np.nan)
    for row, mean in zip(values, means, strict=True):  # one row stays in the cache
        seen = np.isfinite(row)
        counts = np.add.reduceat(seen, starts, dtype=int)
        np.divide(np.add.reduceat(np.where(seen, row, 0), starts), counts, out=mean, where=counts > 0)
    return means
