"""The usual figures for sensors beside a reference, and the US EPA's targets for them.

The targets are those of its reports of February 2021 on testing PM2.5 and ozone air sensors, for the base test.
"""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from calibapp.plugin import Array, conversion
from calibapp_networks.loading.readings import Readings

FIGURES = ("slope", "intercept", "r2", "rmse", "nrmse")
_COMPLETE = 0.75  # of a period's readings, for its mean to count
_FEWEST = 3
_MOST_IN_PPM = 1.0  # outdoor ozone is far under this, and far over it in ppb


@dataclass(frozen=True)
class _Targets:
    """For means over `hours`, in `unit`. Each figure has its lowest and highest value."""

    hours: int
    unit: str
    ranges: dict[str, tuple[float, float]]


class TargetRow(TypedDict):
    node: str | None  # None for a figure between nodes
    figure: str
    lowest: float
    highest: float
    before: float
    after: float
    met_before: bool
    met_after: bool


class EpaTargets(TypedDict):
    quantity: str
    unit: str
    hours: int
    rows: list[TargetRow]


_PRECISION = {"sd": (0.0, 5.0), "cv": (0.0, 30.0)}
_TARGETS = {
    "PM2.5": _Targets(
        24,
        "µg/m³",
        {"slope": (0.65, 1.35), "intercept": (-5, 5), "r2": (0.7, 1), "rmse": (0, 7), "nrmse": (0, 30), **_PRECISION},
    ),
    "O3": _Targets(1, "ppb", {"slope": (0.8, 1.2), "intercept": (-5, 5), "r2": (0.8, 1), "rmse": (0, 5), **_PRECISION}),
}
_EITHER = {"rmse": "nrmse", "nrmse": "rmse", "sd": "cv", "cv": "sd"}  # one of the two is enough


def agreement(readings: Array, truth: Array) -> tuple[float, ...]:
    """The `FIGURES` of the readings against the truth. NRMSE is in percent of its mean, if that is positive."""
    both = np.isfinite(readings + truth)
    if both.sum() < _FEWEST or not np.ptp(truth[both]) or not np.ptp(readings[both]):
        return (np.nan,) * len(FIGURES)
    (own, crossed), (_, other) = np.cov(readings[both], truth[both])
    slope, mean, rmse = crossed / other, truth[both].mean(), np.sqrt(np.mean((readings - truth)[both] ** 2))
    nrmse = 100 * rmse / mean if mean > 0 else np.nan
    return slope, readings[both].mean() - slope * mean, min(slope * crossed / own, 1), rmse, nrmse


def precision(values: Array) -> dict[str, float]:
    """The standard deviation between nodes (nodes, times) while most are logging, and that in percent of their mean."""
    counts = np.isfinite(values).sum(axis=0)
    values = values[:, counts >= max(2, np.median(counts))]
    if not values.size:
        return {"sd": np.nan, "cv": np.nan}
    deviations = values - np.nanmean(values, axis=0)
    sd, mean = np.sqrt(np.nansum(deviations**2) / (np.isfinite(values).sum() - 1)), np.nanmean(values)
    return {"sd": float(sd), "cv": float(100 * sd / mean) if mean > 0 else np.nan}


def against_targets(readings: Readings, before: Array, after: Array, reference: int) -> EpaTargets | None:
    """Each figure beside its target, before and after; None if the quantity, its unit or the times have none."""
    if (targets := _TARGETS.get(readings.kind)) is None or not readings.is_calendar:
        return None
    unit = readings.unit or targets.unit
    if not readings.unit and readings.kind == "O3" and np.nanmax(before[reference]) < _MOST_IN_PPM:
        unit = "ppm"
    if (change := conversion(unit, targets.unit)) is None:
        return None
    found: dict[tuple[str | None, str], dict[str, float]] = {}
    for when, values in (("before", before), ("after", after)):
        means = change[0] * _period_means(values, readings.times, 3600.0 * targets.hours)
        for node in (node for node in range(len(means)) if node != reference):
            found[readings.names[node], when] = dict(
                zip(FIGURES, agreement(means[node], means[reference]), strict=True)
            )
        found[None, when] = precision(np.delete(means, reference, axis=0))

    def meets(figures: dict[str, float], name: str) -> bool:
        names = {name, _EITHER.get(name, name)} & set(targets.ranges)
        return any(targets.ranges[one][0] <= figures[one] <= targets.ranges[one][1] for one in names)

    rows = [
        TargetRow(
            node=node,
            figure=name,
            lowest=limits[0],
            highest=limits[1],
            before=float(found[node, "before"][name]),
            after=float(found[node, "after"][name]),
            met_before=meets(found[node, "before"], name),
            met_after=meets(found[node, "after"], name),
        )
        for node in dict.fromkeys(node for node, _ in found)
        for name, limits in targets.ranges.items()
        if np.isfinite(found[node, "before"].get(name, np.nan) + found[node, "after"].get(name, np.nan))
    ]
    if not rows:
        return None
    return EpaTargets(quantity=readings.kind, unit=targets.unit, hours=targets.hours, rows=rows)


def _period_means(values: Array, times: Array, period: float) -> Array:
    """(nodes, periods), with NaN where too many readings are missing."""
    starts = np.flatnonzero(np.diff(times // period, prepend=-np.inf))
    counts = np.add.reduceat(np.isfinite(values), starts, axis=1, dtype=float)
    is_complete = counts >= np.maximum(_COMPLETE * counts.max(axis=1, keepdims=True), 1)
    return np.where(is_complete, np.add.reduceat(np.nan_to_num(values), starts, axis=1) / np.maximum(counts, 1), np.nan)
