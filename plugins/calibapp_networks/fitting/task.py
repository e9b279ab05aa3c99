"""A network's calibration from start to finish."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    Array,
    Calibration,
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
    refinement_added,
    rms,
)
from calibapp_networks.fitting.cleaning.broken import check_enough_left, plain_faults
from calibapp_networks.fitting.cleaning.cleaned import Cleaned, cleaned
from calibapp_networks.fitting.reporting import changes, evidence, scales, views
from calibapp_networks.fitting.reporting.referenced import against_reference
from calibapp_networks.fitting.shared import gauge
from calibapp_networks.fitting.shared.fit import NetworkFit
from calibapp_networks.fitting.shared.groups import folds_of
from calibapp_networks.fitting.shared.overlap import Lines, Overlaps
from calibapp_networks.fitting.shared.times import check_linked, shared_times
from calibapp_networks.fitting.solving import backend
from calibapp_networks.fitting.solving.deployed import deployed, share_local_patterns
from calibapp_networks.fitting.solving.side_by_side import side_by_side
from calibapp_networks.fitting.solving.smooth_field import smooth_field
from calibapp_networks.fitting.solving.steady import is_steady, steady_table
from calibapp_networks.loading.offsets import HOUR
from calibapp_networks.loading.readings import Readings
from calibapp_networks.loading.wiring import logger_wiring
from calibapp_networks.physics.modes import unit_points

_FEWEST_DEPLOYED = 3
_FEWEST_IN_A_FIELD = 6
_WINDOWS = 6
_SHORTEST_WINDOW = 24  # readings
_NO_GAIN = "The refined table gains nothing from the backend: it is fitted afresh."
_AS_IF_APART = "Groups of nodes differ from the rest together, so they were judged as if at different sites."
_LONGER = "Log for longer, through wider swings, with the nodes side by side or beside a reference."


@dataclass(frozen=True, eq=False)
class _Fitted:
    """`own` are the backend's gains, if it ran."""

    clean: Cleaned
    overlaps: Overlaps
    lines: Lines
    own: Array | None
    fit: NetworkFit
    is_side_by_side: bool


class NetworkTask(Task):
    """A real gain and an offset per node."""

    needs_reference = True

    def __init__(self, readings: Readings, positions: Array | None, windows: int | None, is_deployed: bool) -> None:
        self._readings, self._windows, self._is_deployed = readings, windows, is_deployed
        self.sensors, self.positions, self.notes = readings.names, positions, readings.notes
        unplaced = () if positions is None else np.flatnonzero(np.isnan(positions[:, 0]))
        plain = plain_faults(readings.values, readings.kind == "humidity" or readings.unit.startswith("%"))
        self.faults = {**{int(index): "unplaced" for index in unplaced}, **plain}
        check_enough_left(readings, self.faults)
        if readings.instrument is not None:
            self.reference = readings.names[readings.instrument]
            self.notes += (
                f"{self.reference} is taken to be the reference monitor, unless --reference names another node.",
            )

    def typical_problems(self) -> tuple[Problem, ...]:
        kept = np.array([index for index in range(len(self.sensors)) if self.faults.get(index) != "unplaced"])
        return (backend.problem(np.eye(len(kept)), self._points(kept)),)

    def wiring(self, kept: Array) -> Wiring:
        return logger_wiring(self.sensors, self._readings.units, set(range(len(self.sensors))) - set(kept.tolist()))

    def preview(self) -> Preview:
        return views.preview(self._readings)

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        times = shared_times(np.isfinite(self._readings.values)[run.kept], run.reference)
        readings, is_spread_out = self._readings.part(run.kept, times), self._is_spread_out(run.kept)
        check_linked(readings)
        if readings.covariates and (run.reference is None or is_spread_out):
            cause = "they need a reference, and nodes side by side"
            raise InputError("option covariates", cause, "Name one with --reference, or leave them out.")
        if not is_spread_out and is_steady(readings.values):
            result, weighed = steady_table(readings, run.reference)
            shown = views.series(self._readings, run.kept, result)
            return self._concluded(run, readings, replace(result, comparisons=(shown,)), weighed, False)
        fitted = self._fitted(readings, run, monitor.part(0, 0.9))
        result, weighed = self._described(readings, fitted, run)
        if fitted.own is not None:
            own = _own_table(readings, fitted, run.reference)
            method = f"{result.method} {refinement_added(fitted.own, fitted.fit.gains)} {_NO_GAIN}"
            result = replace(result, method=method, unrefined=own) if run.refine else _as_unrefined(result, own)
        if fitted.is_side_by_side and run.reference is not None and (run.refine or fitted.own is None):
            result, benefit = against_reference(
                readings, run.reference, fitted.clean, fitted.fit, fitted.overlaps.parents, result
            )
            weighed = replace(weighed, benefit=benefit)
        if weighed.benefit and readings.is_calendar:
            weighed = replace(weighed, groups="days")
        return self._concluded(run, readings, result, weighed, not fitted.is_side_by_side)

    def _fitted(self, readings: Readings, run: Run, monitor: Monitor) -> _Fitted:
        """Side by side, in a smooth field, or at sites of their own."""
        points, is_spread_out = self._points(run.kept), self._is_spread_out(run.kept)
        clean, overlaps, lines = _overlapping(readings, run.reference, is_spread_out)
        own = backend.own_gains(overlaps, points, run, monitor.part(0.2, 0.3))
        if points is not None:
            start = lines.gains if own is None else own
            fit, is_smooth = smooth_field(clean.values, points, start, run.reference, run.refine, monitor.part(0.3, 1))
            if is_smooth:
                return _Fitted(clean, overlaps, lines, own, fit, False)
        caveats: tuple[str, ...] = ()
        if not is_spread_out:
            if run.reference is not None or not share_local_patterns(lines.levelled(clean.values)):
                fit = side_by_side(clean.values, overlaps, lines, run.reference, run.refine, monitor.part(0.3, 1))
                return _Fitted(clean, overlaps, lines, own, fit, True)
            checks, caveats = clean.checks, (_AS_IF_APART,)
            clean, overlaps, lines = _overlapping(readings, None, is_spread_out=True)
            clean = replace(clean, checks=checks)
        folds = folds_of(readings.times, readings.is_calendar)
        fit = deployed(clean.values, overlaps, lines, run.reference, folds, readings.unit)
        return _Fitted(clean, overlaps, lines, own, replace(fit, caveats=caveats + fit.caveats), False)

    def _described(self, readings: Readings, fitted: _Fitted, run: Run) -> tuple[Calibration, Evidence]:
        fit, clean, steps = fitted.fit, fitted.clean, len(readings.times)
        count = max(1, min(self._windows or _WINDOWS, steps // _SHORTEST_WINDOW))
        edges = np.linspace(0, steps, count + 1).astype(int)
        ratios, middles = evidence.gains_by_window(fit, edges), readings.times[(edges[:-1] + edges[1:]) // 2]
        sigmas = DB_PER_NEPER * fit.level.sigma * (np.arange(len(fit.gains)) != run.reference)[:, None]
        notes = [*clean.notes, *changes.sentences(readings, clean)]
        if run.reference is None:
            notes += scales.sentences(readings, fit.gains, fitted.overlaps.means)
        drift = changes.drift(ratios, (middles - readings.times[0]) / np.ptp(readings.times))
        result = Calibration(
            sensors=readings.names,
            corrections=1 / fit.gains[:, None],
            offsets=fit.offsets + 0.0,
            sigma_db=sigmas,
            sigma_deg=np.zeros_like(sigmas),
            summary={"sigma_offset": fit.offset_sigmas, "drift_percent": 100 * drift},
            findings=changes.findings(readings, clean, fit.gains),
            notes=tuple(notes),
            method=fit.method,
            diagnostics={"windows": count},
        )
        shown = [views.series(self._readings, run.kept, result)]
        if fitted.is_side_by_side:
            shown.insert(0, views.scatter(clean.raw, clean.values, run.reference, result, readings.unit))
        if count > 1:
            shown.append(views.windows(self._readings, fit.gains, middles, ratios))
        weighed = _weighed(readings, fitted, ratios, run.reference, self._points(run.kept) is not None)
        return replace(result, comparisons=tuple(shown)), weighed

    def _concluded(
        self, run: Run, readings: Readings, result: Calibration, weighed: Evidence, is_spread_out: bool
    ) -> Estimate:
        """For the readings in their own units."""
        assert result.offsets is not None
        (factors, shifts), common = readings.conversions.T, result.corrections[:, 0]
        ahead = zip(self.sensors, self._readings.ahead, strict=True)
        clocks = {name: offset.after / HOUR for name, offset in ahead if offset and not offset.is_lag}
        usual = np.nanmean(readings.values, axis=1)
        summary = {"gain": 1 / common, "bias": 0.0 - result.offsets / common, **result.summary}
        summary["reads_high"] = usual - (common * usual + result.offsets)
        summary["usual_reading"] = (usual - shifts) / factors
        if clocks:
            summary["clock_hours"] = np.array([clocks.get(name, 0.0) for name in readings.names])
        result = replace(
            result,
            unknowable=Unknowable(offset=True),
            corrections=(common * factors)[:, None],
            offsets=result.offsets + common * shifts,
            offset_unit=readings.unit,
            summary=summary,
            findings={**result.findings, **({"clock_offsets": clocks} if clocks else {})},
            ambiguities=_ambiguities(run.reference is not None, is_spread_out),
        )
        if not run.assess:
            result = replace(result, sigma_db=None, sigma_deg=None)
        own = result.unrefined and self._concluded(run, readings, result.unrefined, weighed, is_spread_out).calibration
        return Estimate(result, weighed if run.assess else None, True, True, run.reference is not None, own)

    def _is_spread_out(self, kept: Array) -> bool:
        is_spread_out = self._is_deployed or (self.positions is not None and np.ptp(self.positions[kept], axis=0).any())
        if is_spread_out and len(kept) < _FEWEST_DEPLOYED:
            raise InputError(
                self._readings.source,
                f"{len(kept)} nodes are too few to tell their errors from their sites",
                f"Use {_FEWEST_DEPLOYED} or more, or put them side by side and leave out the geometry.",
            )
        return bool(is_spread_out)

    def _points(self, kept: Array) -> Array | None:
        """None unless there are enough to show a smooth field."""
        if self.positions is None or len(kept) < _FEWEST_IN_A_FIELD or not np.ptp(self.positions[kept], axis=0).any():
            return None
        return unit_points(self.positions[kept])


def _overlapping(readings: Readings, reference: int | None, is_spread_out: bool) -> tuple[Cleaned, Overlaps, Lines]:
    clean, is_exact = cleaned(readings, reference, is_spread_out), reference == readings.instrument
    overlaps = Overlaps(clean.values, None if is_spread_out else reference, is_exact)
    return clean, overlaps, overlaps.fit()


def _weighed(readings: Readings, fitted: _Fitted, ratios: Array, reference: int | None, is_placed: bool) -> Evidence:
    """`ratios` are the gains in each window."""
    fit, overlaps, misfits = fitted.fit, fitted.overlaps, evidence.unexplained(fitted.fit)
    is_beside = fitted.is_side_by_side and reference is not None
    checks = (*fitted.clean.checks, evidence.shared_signal(misfits[np.arange(len(misfits)) != reference], is_beside))
    swing = rms(overlaps.swings / fit.gains)
    weighed = Evidence(
        checks=checks + fit.checks if all(check.passed for check in checks) else checks,
        level=fit.level if reference is None else None,
        benefit=fit.benefit,
        offset_size=evidence.offset_size(fit, overlaps.means, swing, reference is not None),
        offset_sigma=rms(fit.offset_sigmas) / swing,
        offset_scale=(swing, f"{readings.unit} in offset".strip()),
        negligible=fit.negligible,
        caveats=(*changes.sentences(readings, fitted.clean), *fit.caveats),
        advice=_LONGER,
        groups="stretches of time",
        measure="the readings' error, as a share of their swing,",
    )
    if not all(check.passed for check in checks):
        return weighed
    faults: dict[int, Fault] = {int(index): "reversed" for index in np.flatnonzero(fit.gains < 0)}
    faults |= evidence.misfit_faults(overlaps.correlations, misfits, ratios, is_placed, is_beside)
    if reference is None and (count := list(faults.values()).count("reversed")):
        weighed = replace(weighed, checks=(*weighed.checks, evidence.same_sense(count, len(fit.gains))))
    if is_beside:  # held-out days judge the table, and changes of zero were sought node by node
        return replace(
            weighed, faults={node: fault for node, fault in faults.items() if (node, fault) != (reference, "unstable")}
        )
    return replace(weighed, faults=faults, stretches=evidence.stretches(fit, readings, overlaps.swings))


def _own_table(readings: Readings, fitted: _Fitted, reference: int | None) -> Calibration:
    """The backend's gains, with offsets that give each node's mean the same correction as the refined table does."""
    assert fitted.own is not None
    fit, means = fitted.fit, fitted.overlaps.means
    usual = gauge.usual_nodes(fit.gains, means, reference)
    gains = gauge.normalised(fitted.own, usual)
    offsets = means / fit.gains + fit.offsets - means / gains
    return Calibration(sensors=readings.names, corrections=1 / gains[:, None], offsets=offsets - offsets[usual].mean())


def _as_unrefined(result: Calibration, own: Calibration) -> Calibration:
    """`result` with the backend's `own` table. Its sigma grows by the distance between the two."""
    assert result.sigma_db is not None
    sigmas = np.hypot(result.sigma_db, DB_PER_NEPER * np.log(np.abs(own.corrections / result.corrections)))
    return replace(result, corrections=own.corrections, offsets=own.offsets, sigma_db=sigmas, method="")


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
