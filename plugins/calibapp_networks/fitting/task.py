"""A network's calibration from start to finish."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    ROUNDING,
    Array,
    Calibration,
    Check,
    DenseOperator,
    Estimate,
    Evidence,
    Fault,
    InputError,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Unknowable,
    Wiring,
    at_most,
    list_names,
    refinement_added,
    rms,
)
from calibapp_networks.fitting import evidence, gauge, solution, views
from calibapp_networks.fitting.collocation import LEAST_APART, find_apart
from calibapp_networks.fitting.moments import Moments, independent_steps, moments
from calibapp_networks.fitting.referenced import against_reference
from calibapp_networks.fitting.steady import UNSEEN_GAIN_DB, is_steady, steady_offsets
from calibapp_networks.loading.offsets import HOUR
from calibapp_networks.loading.readings import Readings
from calibapp_networks.loading.wiring import logger_wiring
from calibapp_networks.physics.modes import Polynomials, unit_points

_MOST_READINGS = 2_000_000  # past this, evenly spread runs of time steps are used
_RUN = 16
_WITHIN = 1.2  # sigmas
_MOSTLY = 0.4  # of the windows
_NO_GAIN = "The refined table gains nothing from the backend: it fits all covariances afresh."
_FEWEST_SPREAD_OUT = 6
_LEAST_SWING = 0.15  # of the whole log's, for a window to show gains; a bath has none
_FEWEST_SEEN = 0.2  # of a window's readings, for a node to have a gain in it


class NetworkTask(Task):
    """A real gain and an offset per node."""

    needs_reference = True

    def __init__(self, readings: Readings, positions: Array | None, windows: int | None) -> None:
        self._readings, self._windows = readings, windows
        self.sensors, self.positions, self.notes = readings.names, positions, readings.notes
        unplaced = () if positions is None else np.flatnonzero(np.isnan(positions[:, 0]))
        plain = evidence.plain_faults(readings.values, readings.kind == "humidity" or readings.unit.startswith("%"))
        self.faults = {**{int(index): "unplaced" for index in unplaced}, **plain}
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
        times = self._shared_times(values, run.reference)
        values = values[:, times]
        if points is None and is_steady(values):
            offsets, weighed = steady_offsets(values, run.reference, self._readings.unit)
            zeros, names = np.zeros((len(values), 1)), tuple(self.sensors[index] for index in run.kept)
            shown = views.comparisons(self._readings, run.kept, zeros[:, 0] + 1, offsets, zeros[0], zeros + 1)
            method = "No backend was used: the signal is steady, so each offset is a difference of means."
            steady = Calibration(
                sensors=names,
                corrections=zeros + 1,
                offsets=offsets,
                sigma_db=zeros + UNSEEN_GAIN_DB,
                sigma_deg=zeros,
                comparisons=shown,
                method=method,
                summary={"sigma_offset": zeros[:, 0] + weighed.offset_sigma * rms(offsets)},
            )
            return self._concluded(run, steady, weighed)
        values, checks, notes = self._collocated(values, times, run) if points is None else (values, (), ())
        calibration, weighed = self._fitted(values, times, points, run, monitor)
        weighed = replace(weighed, checks=checks + weighed.checks)
        if not all(check.passed for check in weighed.checks):
            weighed = replace(weighed, faults={}, stretches=None)
        return self._concluded(run, replace(calibration, notes=notes + calibration.notes), weighed)

    def _fitted(
        self, values: Array, times: Array, points: Array | None, run: Run, monitor: Monitor
    ) -> tuple[Calibration, Evidence]:
        found = moments(values, monitor.part(0, 0.3, "Filling gaps"))
        steps = independent_steps(found.filled)
        start = run.solve(_problem(found.covariance, points), monitor.part(0.3, 0.4)).gains.real
        start = np.where(start == 0, 1e-9, start) * np.copysign(1, np.sign(start).sum())
        is_instrument = run.reference is not None and run.kept[run.reference] == self._readings.instrument
        if points is None:
            fit = solution.side_by_side(
                found, start, run.reference if is_instrument else None, run.reference is not None
            )
        else:
            fit = solution.spread_out(found, points, start, steps, monitor.part(0.4, 0.9, "Refining"))
        gains = fit.gains if run.refine else start
        method = f"{fit.method} {refinement_added(start, fit.gains)} {_NO_GAIN}"
        usual = (
            gauge.usual_nodes(gains, found.means) if run.reference is None else np.arange(len(gains)) == run.reference
        )
        gains = gauge.normalised(gains, usual)
        edges = np.linspace(0, len(times), 1 + self._window_count(steps, len(times), points)).astype(int)
        ratios = _by_window(found, fit, edges)
        misfits, lasting = evidence.lasting_misfit(fit.residuals, np.sqrt(found.covariance.diagonal()), found.seen)
        faults: dict[int, Fault] = {int(index): "reversed" for index in np.flatnonzero(gains < 0)}
        faults |= evidence.misfit_faults(found.covariance, misfits, ratios, points is not None)
        weighed = replace(
            evidence.weigh(misfits, faults), stretches=evidence.stretches(found, fit, self._readings, times)
        )
        level = evidence.resolved_levels(found, fit, gains, lasting, run.reference, shrink=False)
        # Against a reference the table is its regression, which the user can check. Sigma is mostly a bound on misfit,
        # so only gains that lie within it are shrunk.
        if (
            shrink := run.refine
            and weighed.checks[0].passed
            and run.reference is None
            and rms(level.values) < _WITHIN * rms(level.sigma)
        ):
            level = evidence.resolved_levels(found, fit, gains, lasting, run.reference, shrink)
            gains = np.sign(gains) * np.exp(-level.values[:, 0])
        true_means, unsure = fit.true_means(found.means / gains)
        offsets = true_means - found.means / gains
        offsets -= offsets[usual].mean()

        variances = level.sigma[:, 0] ** 2
        if run.reference is None:
            weighed = replace(weighed, level=level)
        else:
            variances += 0 if points is None else fit.variances[run.reference]
            variances[run.reference] = 0
        swings, errors = np.sqrt(found.covariance.diagonal()) / np.abs(gains), evidence.stretch_errors(found, fit)
        # A site's own lasting part may as well have a mean, which no length of log tells from an offset.
        own = errors.var(axis=0) / len(errors) + (fit.misfit_share * lasting) ** 2
        offset_sigmas = np.sqrt(unsure + (own + own.mean()) / 2 * swings**2)
        weighed = replace(
            weighed,
            offset_size=evidence.offset_size(found, gains, offsets, run.reference is not None),
            offset_sigma=rms(offset_sigmas) / rms(swings),
            offset_scale=(rms(swings), f"{self._readings.unit} in offset".strip()),
        )
        x, names = views.time_axis(self._readings)[0], tuple(self.sensors[index] for index in run.kept)
        middles, sigmas = x[times[(edges[:-1] + edges[1:]) // 2]], DB_PER_NEPER * np.sqrt(variances)[:, None]
        odd = [name for name, is_usual in zip(names, usual, strict=True) if not is_usual and run.reference is None]
        amount = f"{np.sqrt(unsure.mean()):.2g} {self._readings.unit}".strip()
        notes = {
            f"{found.spikes} readings were spikes and were not used.": found.spikes,
            f"Offsets are uncertain by about {amount}, as the field's own mean varies.": unsure.any(),
            f"{list_names(odd)}: in another unit, it seems, such as °F. The table converts that to the others'.": odd,
        }
        calibration = Calibration(
            sensors=names,
            corrections=1 / gains[:, None],
            offsets=offsets + 0.0,
            sigma_db=sigmas,
            sigma_deg=np.zeros_like(sigmas),
            summary={
                "sigma_offset": offset_sigmas,
                "drift_percent": 100 * _drift(ratios, (middles - x[times[0]]) / np.ptp(x[times])),
            },
            comparisons=views.comparisons(self._readings, run.kept, gains, offsets, middles, ratios),
            notes=tuple(note for note, applies in notes.items() if applies),
            method=method + " Gains were shrunk by their uncertainty." * shrink if run.refine else "",
            diagnostics={"windows": ratios.shape[1], "independent_steps": steps},
        )
        if run.refine:
            calibration = replace(calibration, unrefined=_own_table(names, start, usual, found, fit))
        if run.reference is None and points is None:
            against = views.scatter(values, None, 1 / gains, offsets, self._readings.unit)
            calibration = replace(calibration, comparisons=(against, *calibration.comparisons))
        elif points is None and run.refine:
            return against_reference(self._readings, run, times, found, fit, calibration, weighed)
        if self._readings.covariates:
            cause = "they need a reference, and nodes side by side"
            raise InputError("option covariates", cause, "Name one with --reference, or leave them out.")
        return calibration, weighed

    def _collocated(self, values: Array, times: Array, run: Run) -> tuple[Array, tuple[Check, ...], tuple[str, ...]]:
        """A few nodes lose the days on which they were elsewhere. If many were, the user must choose the period."""
        readings = self._readings
        found = find_apart(values, readings.times[times], readings.is_calendar, run.reference)
        moved = found.apart.any(axis=1)
        beside = "each other" if run.reference is None else "the reference"
        finding = f"In {found.scattered.mean():.0%} of the log the nodes agree far worse than at their best."
        fault = f"The nodes did not stand beside {beside} all the time."
        advice = "Pick the dates of the collocation with the option time, such as 2024-06-02,2024-06-10."
        together = at_most("collocation", found.scattered.mean(), LEAST_APART, finding, fault, advice)
        if not together.passed:
            return values, (together,), ()
        names = list_names([self.sensors[index] for index in run.kept[moved]])
        note = f"{names}: at times elsewhere, or faulty. Only the rest was used."
        # A gain that changed is a fault to be flagged, and is left for the fit to find.
        is_partial = moved & (found.apart.mean(axis=1) < _MOSTLY)
        return (
            np.where((found.apart & is_partial[:, None])[:, found.windows], np.nan, values),
            (together,),
            (note,) * bool(is_partial.any()),
        )

    def _concluded(self, run: Run, result: Calibration, weighed: Evidence) -> Estimate:
        """For the readings in their own units."""
        assert result.offsets is not None
        scales, shifts = self._readings.conversions[run.kept].T
        common, ahead = result.corrections[:, 0], [self._readings.ahead[index] for index in run.kept]
        clocks = {
            name: offset.after / HOUR for name, offset in zip(self.sensors, self._readings.ahead, strict=True) if offset
        }
        usual = np.array([np.nanmean(self._readings.values[index]) for index in run.kept])
        summary = {"gain": 1 / common, "bias": 0.0 - result.offsets / common, **result.summary}
        summary["reads_high"] = usual - (common * usual + result.offsets)
        summary["usual_reading"] = (usual - shifts) / scales
        result = replace(
            result,
            unknowable=Unknowable(offset=True),
            corrections=(common * scales)[:, None],
            offsets=result.offsets + common * shifts,
            offset_unit=self._readings.unit,
            summary=summary | ({"clock_hours": np.array([offset.after / HOUR for offset in ahead])} if clocks else {}),
            findings={**result.findings, **({"clock_offsets": clocks} if clocks else {})},
            ambiguities=_ambiguities(run.reference is not None, self._points(run.kept) is not None),
        )
        if not run.assess:
            result = replace(result, sigma_db=None, sigma_deg=None)
        own = result.unrefined and self._concluded(run, result.unrefined, weighed).calibration
        return Estimate(result, weighed if run.assess else None, True, True, run.reference is not None, own)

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

    def _shared_times(self, values: Array, reference: int | None) -> Array:
        seen = np.isfinite(values)
        is_shared = seen.sum(axis=0) >= max(2, 0.3 * np.quantile(seen.sum(axis=0), 0.9))
        # Nodes that log on after the reference stops have often been moved.
        during = (
            np.ones(len(is_shared), bool)
            if reference is None
            else np.maximum.accumulate(seen[reference]) & np.maximum.accumulate(seen[reference, ::-1])[::-1]
        )
        times = np.flatnonzero(is_shared & during)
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
    patterns = vectors[:, -count:] * np.sqrt(np.maximum(values[-count:], ROUNDING * values[-1]) / values[-1])
    return Problem(patterns, DenseOperator(modes), preferred=("closed-form", "sbl"))


def _own_table(
    names: tuple[str, ...], gains: Array, usual: Array, found: Moments, fit: solution.NetworkFit
) -> Calibration:
    """The backend's `gains`, with the offsets that go with them."""
    gains = gauge.normalised(gains, usual)
    offsets = fit.true_means(found.means / gains)[0] - found.means / gains
    return Calibration(sensors=names, corrections=1 / gains[:, None], offsets=offsets - offsets[usual].mean())


def _by_window(found: Moments, fit: solution.NetworkFit, edges: Array) -> Array:
    """Each node's gain in each window over its overall gain, (nodes, windows); NaN where it has few readings."""
    columns = []
    for first, last in pairwise(edges):
        covariance = np.cov(found.filled[:, first:last]) + 1e-6 * np.diag(found.covariance.diagonal())
        ratios = fit.refit(covariance) / fit.gains
        has_swing = np.median(covariance.diagonal() / found.covariance.diagonal()) > _LEAST_SWING**2
        columns.append(
            np.where(
                has_swing & (found.seen[:, first:last].mean(axis=1) > _FEWEST_SEEN),
                ratios / (np.median(ratios) or 1),
                np.nan,
            )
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
