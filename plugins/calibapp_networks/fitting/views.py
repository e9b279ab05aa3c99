"""A network's readings, ready to draw."""

import numpy as np

from calibapp.plugin import ROUNDING, Array, Comparison, Preview
from calibapp_networks.loading.readings import Readings

_MOST_DRAWN = 1000


def preview(readings: Readings) -> Preview:
    values = readings.values
    swings = [row[np.isfinite(row)].std() if np.isfinite(row).any() else 0.0 for row in values]
    x, label = time_axis(readings)
    return Preview(
        description=f"{len(values)} nodes, {values.shape[1]} time steps, {np.isnan(values).mean():.0%} missing",
        levels_db=20 * np.log10(np.maximum(swings, ROUNDING)),
        x=_thinned(x[None])[0],
        x_label=label,
        traces=_thinned(values),
        trace_label=_reading_label(readings),
    )


def comparisons(
    readings: Readings, kept: Array, gains: Array, offsets: Array, middles: Array, ratios: Array
) -> tuple[Comparison, ...]:
    """The readings before and after, and the gains in the windows centred on `middles` if there are several."""
    (x, label), before = time_axis(readings), _thinned(readings.values)[kept]
    after = before / gains[:, None] + offsets[:, None]
    series = Comparison("Readings", "lines", before, after, _thinned(x[None])[0], label, None, _reading_label(readings))
    windows = Comparison("Gain in each window", "lines", gains[:, None] * ratios, ratios, middles, label, None, "Gain")
    return (series, windows) if len(middles) > 1 else (series,)


def scatter(values: Array, reference: int | None, scales: Array, offsets: Array, unit: str) -> Comparison:
    """Each node's readings against the reference's, or with none against the corrected nodes' mean."""
    seen = np.flatnonzero(np.isfinite(values).any(axis=0) if reference is None else np.isfinite(values[reference]))
    before, suffix = values[:, seen[:: len(seen) // _MOST_DRAWN + 1]], f" ({unit})" * bool(unit)
    after = before * scales[:, None] + offsets[:, None]
    x, name = (np.nanmean(after, axis=0), "nodes' mean") if reference is None else (before[reference], "reference")
    order, labels = np.argsort(x), (name.capitalize() + suffix, None, f"Node{suffix}")
    return Comparison(f"Against the {name}", "points", before[:, order], after[:, order], x[order], *labels)


def time_axis(readings: Readings) -> tuple[Array, str]:
    """The times in a unit that suits their span, and their label."""
    times = readings.times
    if not readings.is_calendar:
        return times, "Time"
    unit, size = ("Days", 86400) if np.ptp(times) > 3 * 86400 else ("Hours", 3600)
    return (times - times[0]) / size, f"{unit} from the first reading"


def _reading_label(readings: Readings) -> str:
    return f"Reading ({readings.unit})" if readings.unit else "Reading"


def _thinned(values: Array) -> Array:
    """Means over runs of time steps, few enough to draw."""
    starts = np.arange(0, values.shape[1], -(-values.shape[1] // _MOST_DRAWN))
    means = np.full((len(values), len(starts)), np.nan)
    for row, mean in zip(values, means, strict=True):  # one row stays in the cache
        seen = np.isfinite(row)
        counts = np.add.reduceat(seen, starts, dtype=int)
        np.divide(np.add.reduceat(np.where(seen, row, 0), starts), counts, out=mean, where=counts > 0)
    return means
