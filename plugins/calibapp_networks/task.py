"""A network's calibration from start to finish."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    Array,
    Calibration,
    DenseOperator,
    Estimate,
    Fault,
    InputError,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Wiring,
    rms,
)
from calibapp_networks import evidence, solution, views
from calibapp_networks.modes import Polynomials, unit_points
from calibapp_networks.moments import Moments, independent_steps, moments
from calibapp_networks.readings import Readings
from calibapp_networks.wiring import logger_wiring

_MOST_READINGS = 2_000_000  # past this, evenly spread runs of time steps are used
_RUN = 16
_FEWEST_SPREAD_OUT = 6


class NetworkTask(Task):
    """A real gain and an offset per node."""

    def __init__(self, readings: Readings, positions: Array | None, windows: int | None) -> None:
        self._readings, self._windows = readings, windows
        self.sensors, self.positions, self.notes = readings.names, positions, readings.notes
        unplaced = () if positions is None else np.flatnonzero(np.isnan(positions[:, 0]))
        self.faults = {**{int(index): "unplaced" for index in unplaced}, **evidence.plain_faults(readings.values)}
        if readings.instrument is not None:
            self.reference = readings.names[readings.instrument]
            self.notes += (
                f"{self.reference} is taken to be the reference monitor, unless --reference names another node.",
            )

    def typical_problems(self) -> tuple[Problem, ...]:
        kept = np.array([index for index in range(len(self.sensors)) if self.faults.get(index) != "unplaced"])
        return (_problem(np.eye(len(kept)), self._points(kept)),)

    def wiring(self, kept: Array) -> Wiring:
        return logger_wiring(self.sensors, self._readings.units, set(range(len(self.sensors))) - set(kept.tolist()))

    def preview(self) -> Preview:
        return views.preview(self._readings)

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        values, points = self._readings.values[run.kept], self._points(run.kept)
        times = self._shared_times(values)
        found = moments(values[:, times], monitor.part(0, 0.3, "Filling gaps"))
        steps = independent_steps(found.filled)
        start = run.solve(_problem(found.covariance, points), monitor.part(0.3, 0.4)).gains.real
        start = np.where(start == 0, 1e-9, start) * np.copysign(1, np.sign(start).sum())
        is_instrument = run.reference is not None and run.kept[run.reference] == self._readings.instrument
        if points is None:
            fit = solution.side_by_side(found, start, run.reference if is_instrument else None)
        else:
            fit = solution.spread_out(found, points, start, steps, monitor.part(0.4, 0.9, "Refining"))
        gains = _normalised(fit.gains if run.refine else start, run.reference)
        edges = np.linspace(0, len(times), 1 + self._window_count(steps, len(times), points)).astype(int)
        ratios = _by_window(found, fit, edges)
        misfits, lasting = evidence.lasting_misfit(fit.residuals, np.sqrt(found.covariance.diagonal()), found.seen)
        faults: dict[int, Fault] = {int(index): "reversed" for index in np.flatnonzero(gains < 0)}
        faults |= evidence.misfit_faults(found.covariance, misfits, ratios, points is not None)
        weighed = evidence.weigh(misfits, lasting, steps, faults)
        # Against a reference the table is its regression, which the user can check.
        shrink = run.refine and not weighed.doubts and run.reference is None
        level = evidence.resolved_levels(fit, gains, ratios, lasting, shrink=False)
        # Sigma here is mostly a bound on misfit. Where the gains stand clear of it, shrinking only biased them.
        if shrink := shrink and not level.is_clear:
            level = evidence.resolved_levels(fit, gains, ratios, lasting, shrink)
        gains = np.sign(gains) * np.exp(-level.values[:, 0]) if shrink else gains
        true_means, unsure = fit.true_means(found.means / gains)
        offsets = true_means - found.means / gains
        offsets -= offsets.mean() if run.reference is None else offsets[run.reference]

        x = views.time_axis(self._readings)[0]
        middles = x[times[(edges[:-1] + edges[1:]) // 2]]
        drift = _drift(ratios, (middles - x[times[0]]) / np.ptp(x[times]))
        calibration = Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=1 / gains[:, None],
            offsets=offsets + 0.0,
            offset_unit=self._readings.unit,
            summary={"gain": gains, "bias": 0.0 - offsets * gains, "drift_percent": 100 * drift},
            comparisons=views.comparisons(self._readings, run.kept, gains, offsets, middles, ratios),
            ambiguities=_ambiguities(run.reference is not None, points is not None),
            notes=(f"{found.spikes} readings were spikes and were not used.",) * bool(found.spikes),
            method=fit.method + " Gains were shrunk by their uncertainty." * shrink if run.refine else "",
            diagnostics={"windows": ratios.shape[1], "independent_steps": steps},
        )
        estimate = Estimate(calibration, level_fixed=True, phase_fixed=True, referenced=run.reference is not None)
        if not run.assess:
            return estimate

        variances = level.sigma[:, 0] ** 2
        if run.reference is None:
            weighed = replace(weighed, level=level)
        else:
            variances += 0 if is_instrument else variances[run.reference]
            variances[run.reference] = 0
        if points is None:
            size = evidence.offset_size(found, gains, offsets, run.reference is not None)
            weighed = replace(weighed, offset_size=size, offset_sigma=rms(lasting) / np.sqrt(min(steps, 30)))
        notes = calibration.notes
        if unsure.any():
            amount = f"{np.sqrt(unsure.mean()):.2g} {self._readings.unit}".strip()
            notes += (f"Offsets are uncertain by about {amount}, as the field's own mean varies.",)
        sigmas = DB_PER_NEPER * np.sqrt(variances)[:, None]
        calibration = replace(calibration, sigma_db=sigmas, sigma_deg=np.zeros_like(sigmas), notes=notes)
        return replace(estimate, calibration=calibration, evidence=weighed)

    def _points(self, kept: Array) -> Array | None:
        if self.positions is None or not np.ptp(self.positions[kept], axis=0).any():
            return None
        if len(kept) < _FEWEST_SPREAD_OUT:
            raise InputError(
                self._readings.source,
                f"{len(kept)} nodes are too few to tell gains from a field that varies",
                f"Use {_FEWEST_SPREAD_OUT} or more, or put them side by side and leave out the geometry.",
            )
        return unit_points(self.positions[kept])

    def _shared_times(self, values: Array) -> Array:
        seen = np.isfinite(values)
        times = np.flatnonzero(seen.sum(axis=0) >= max(2, 0.3 * np.quantile(seen.sum(axis=0), 0.9)))
        runs = max(_MOST_READINGS // len(values), 8 * len(values)) // _RUN
        if len(times) > runs * _RUN:
            times = times[(np.linspace(0, len(times) - _RUN, runs).astype(int)[:, None] + np.arange(_RUN)).ravel()]
        lonely = np.flatnonzero(seen[:, times].sum(axis=1) < 8)
        if len(lonely):
            raise InputError(
                self._readings.source,
                "some nodes share fewer than 8 times with the others",
                "Check the clocks and time zones, or leave those nodes out with --set exclude.",
            )
        return times

    def _window_count(self, steps: float, times: int, points: Array | None) -> int:
        shortest = 12 if points is None else 2 * len(points)
        return max(1, min(self._windows or int(np.clip(steps / 8, 2, 6)), times // shortest))


def _problem(covariance: Array, points: Array | None) -> Problem:
    """The readings' strongest patterns, against a constant or a few smooth modes."""
    values, vectors = np.linalg.eigh(covariance)
    modes = (
        np.ones((len(covariance), 1))
        if points is None
        else Polynomials().modes(points, np.zeros(0))[:, : min(len(points) // 2, 15)]
    )
    count = min(len(covariance), max(modes.shape[1], 3))
    patterns = vectors[:, -count:] * np.sqrt(np.maximum(values[-count:], 1e-12 * values[-1]) / values[-1])
    return Problem(patterns, DenseOperator(modes), preferred=("closed-form", "sbl"))


def _normalised(gains: Array, reference: int | None) -> Array:
    if reference is not None:
        return gains / gains[reference]
    return gains / np.exp(np.mean(np.log(np.abs(gains)))) * np.copysign(1, np.sign(gains).sum())


def _by_window(found: Moments, fit: solution.NetworkFit, edges: Array) -> Array:
    """Each node's gain in each window over its overall gain, (nodes, windows); NaN where it has few readings."""
    columns = []
    for first, last in pairwise(edges):
        covariance = np.cov(found.filled[:, first:last]) + 1e-6 * np.diag(found.covariance.diagonal())
        ratios = fit.refit(covariance) / fit.gains
        columns.append(
            np.where(found.seen[:, first:last].mean(axis=1) > 0.2, ratios / (np.median(ratios) or 1), np.nan)
        )
    return np.stack(columns, axis=1)


def _drift(ratios: Array, when: Array) -> Array:
    """The change of gain from the start of the logs to their end, by a straight line."""
    known = np.isfinite(ratios)
    return np.array(
        [
            np.polyfit(when[some], row[some], 1)[0] if some.sum() > 1 else np.nan
            for row, some in zip(ratios, known, strict=True)
        ]
    )


def _ambiguities(referenced: bool, spread_out: bool) -> tuple[str, ...]:
    common = (
        "Gains and offsets are relative to the reference."
        if referenced
        else (
            "A gain and an offset common to all nodes cannot be known blind. "
            "Gains average 0 dB and offsets 0; a reference makes them absolute."
        )
    )
    smooth = "Errors that vary smoothly with position look like the field itself and are only partly found."
    return (common, smooth) if spread_out else (common,)
