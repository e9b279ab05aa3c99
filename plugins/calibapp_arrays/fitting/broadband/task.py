"""Broadband calibration from start to finish."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from calibapp.plugin import (
    TINY,
    Array,
    Calibration,
    Check,
    Comparison,
    Estimate,
    Evidence,
    Fault,
    Monitor,
    Preview,
    Problem,
    Resolved,
    Run,
    Task,
    Wiring,
    refinement_added,
)
from calibapp_arrays.fitting.broadband import probes
from calibapp_arrays.fitting.broadband.background import Background
from calibapp_arrays.fitting.broadband.diffuse import MOST_WHITE, WORST_MISFIT, fit_diffuse
from calibapp_arrays.fitting.broadband.evidence import stretches, weigh
from calibapp_arrays.fitting.broadband.faults import ALWAYS_SILENT, CHRONIC, misfit_faults, plain_faults
from calibapp_arrays.fitting.broadband.levels import LevelFit, fit_levels
from calibapp_arrays.fitting.broadband.placement import position_checks, with_positions
from calibapp_arrays.fitting.broadband.places import count_places
from calibapp_arrays.fitting.broadband.refinement import Refined, refine
from calibapp_arrays.fitting.broadband.scenes import MANY_MISSING, Scenes
from calibapp_arrays.fitting.broadband.start import Start, find_start, fits_better
from calibapp_arrays.fitting.broadband.table import Table
from calibapp_arrays.fitting.broadband.uncertainty import resolved_levels, resolved_phases
from calibapp_arrays.fitting.wiring.inspection import Inspection
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import bearings, free_shapes, statements, unknowable
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.maps import beam_maps

_SUSPECT_SIGMA = 0.3  # nepers and radians, for a sensor that fits nothing
_SHOWN = 0.05  # of the strongest place's leverage; weaker places are mostly echoes
_BODY = "Levels depend on the direction more than in free air: a body or a directivity that is not modelled."
_ENOUGH_USABLE = 0.3  # of the scenes, for the clipped ones to be dropped whole
_MOST_FAULTY = 1 / 3  # of the sensors; with more, the fault is more likely the geometry's


@dataclass(frozen=True, eq=False)
class _Fitted:
    """The `start` has all the kept sensors. `refined` and `levels` have only the `sound` ones, which is a mask."""

    rig: Rig
    aperture: Aperture
    near: bool
    start: Start
    faults: dict[int, Fault]
    sound: Array
    refined: Refined
    levels: LevelFit
    notes: tuple[str, ...]


class BroadbandTask(Task):
    """Each sensor's frequency response, from scenes with one source each."""

    def __init__(
        self,
        rig: Rig,
        scenes: Scenes,
        files: tuple[str, ...],
        notes: tuple[str, ...],
        wiring: Inspection,
        background: Background | None = None,
        preview: Callable[[], Preview] | None = None,
    ) -> None:
        self._rig, self._scenes, self._wiring, self._background, self._preview = (
            rig,
            scenes,
            wiring,
            background,
            preview,
        )
        self._files, self._wavenumbers = files, 2 * np.pi * scenes.frequencies / rig.speed
        self.sensors, self.positions, self.notes = rig.sensors, rig.positions, notes
        self.faults = wiring.faults | self.plain_faults()

    def plain_faults(self) -> dict[int, Fault]:
        return plain_faults(self._scenes)

    def preview(self) -> Preview | None:
        return self._preview and self._preview()

    def wiring(self, kept: Array) -> Wiring:
        return self._rig.wiring

    def typical_problems(self) -> tuple[Problem, ...]:
        return (self._typical(refine=True),)

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        fitted = self._fit(run, monitor)
        evidence = self._weigh(fitted, run.kept)
        # Shrinking rests on sigma, which a wrong input undermines.
        shrink = run.refine and all(check.passed for check in evidence.checks)
        level = resolved_levels(fitted.refined, fitted.levels, shrink)
        phase = resolved_phases(fitted.refined, self._wavenumbers, fitted.levels.shadow, shrink)
        calibration = self._described(run, fitted, self._table(fitted, level, phase, shrink))
        return self.concluded(run, calibration, replace(evidence, level=level, phase=phase) if run.refine else evidence)

    def calibration(self, run: Run, table: Table) -> Calibration:
        """The table for the kept sensors, with their lags put back."""
        lags = self._wiring.lags
        table = table.with_lags(lags.samples[run.kept] / (self._rig.sample_rate or 1), lags.sigma[run.kept])
        sensors = tuple(self.sensors[index] for index in run.kept)
        return replace(table.as_calibration(sensors), findings=self._wiring.findings)

    def concluded(self, run: Run, calibration: Calibration, evidence: Evidence) -> Estimate:
        if run.assess:
            return Estimate(calibration, evidence, phase_fixed=True)
        return Estimate(replace(calibration, sigma_db=None, sigma_deg=None), phase_fixed=True)

    def _fit(self, run: Run, monitor: Monitor) -> _Fitted:
        """Start with the backend's help, set aside the sensors that fit nothing, and refine the rest."""
        used = self._scenes.pick(np.flatnonzero(run.uses(self._scenes.takes, self._scenes.times)))
        wavenumbers, scenes = self._wavenumbers, _usable(used.of_sensors(run.kept))
        rig, notes = self._likelier_rig(scenes, run.kept, monitor.part(0, 0.02, "Placing sources"))
        if run.left_out:
            takes, starts = np.array([(one.take, one.start) for one in rig.anchors]).reshape(-1, 2).T
            rig = replace(rig, anchors=tuple(compress(rig.anchors, run.uses(takes, starts))))
        aperture, solving = rig.aperture(run.kept, wavenumbers[-1]), run.share(self._typical(run.refine))
        near = rig.field == "near" or (rig.field == "auto" and aperture.can_range and aperture.is_free)
        lags = rig.speed * (self._wiring.lags.samples[run.kept] / (rig.sample_rate or 1))
        start = find_start(aperture, scenes, wavenumbers, near, lags, run, monitor.part(0.02, solving))
        faults = misfit_faults(aperture, scenes, wavenumbers, start.coarse)
        sound = ~np.isin(np.arange(len(run.kept)), list(faults)) | (len(faults) / len(run.kept) > _MOST_FAULTY)
        # In the same frame as the coarse fit, so that its places still hold.
        coarse = replace(start.coarse, logs=start.coarse.logs[:, sound], signs=start.coarse.signs[sound])
        share = monitor.part(solving, 0.99, "Refining")
        refined = refine(
            rig, run.kept[sound], aperture.of_sensors(sound), scenes.of_sensors(sound), wavenumbers, coarse, near, share
        )
        levels = fit_levels(refined.aperture, refined.scenes, wavenumbers, refined.is_ranged, refined.fit)
        return _Fitted(rig, aperture, near, start, faults, sound, refined, levels, notes)

    def _weigh(self, fitted: _Fitted, kept: Array) -> Evidence:
        """A fault in the wiring causes the others, so it stands alone. No sensor is blamed while a check has failed."""
        evidence, sound = weigh(fitted.refined), fitted.sound
        if self._wiring.failed:
            return replace(evidence, checks=self._wiring.checks, group_count=None)
        checks = (*self._wiring.checks, *evidence.checks, *position_checks(fitted.rig, fitted.refined.positions))
        evidence = replace(evidence, checks=checks, caveats=bearings(fitted.refined.pinned)[1])
        if not all(check.passed for check in checks):
            return replace(evidence, checks=self._as_ambient(fitted.aperture, kept, checks))
        each = stretches(fitted.refined, fitted.levels, self._wavenumbers, self._files)
        errors = np.zeros((len(each.errors), len(sound)), complex)
        errors[:, sound] = each.errors
        reversals: dict[int, Fault] = dict.fromkeys(np.flatnonzero(fitted.start.coarse.signs < 0).tolist(), "reversed")
        return replace(evidence, faults=reversals | fitted.faults, stretches=replace(each, errors=errors))

    def _table(self, fitted: _Fitted, level: Resolved, phase: Resolved, is_shrunk: bool) -> Table:
        """The refined table. A sensor that was set aside has the coarse fit's values."""
        coarse, refined, sound = fitted.start.coarse, fitted.refined, fitted.sound
        logs = coarse.logs.T.copy()
        level_sigma, phase_sigma = np.full((2, *logs.shape), _SUSPECT_SIGMA)
        logs[sound] = level.values + 1j * phase.values
        level_sigma[sound], phase_sigma[sound] = level.sigma, phase.sigma
        method = _method(fitted.start, refined, is_shrunk)
        return Table(self._scenes.frequencies, logs, coarse.signs, level_sigma, phase_sigma, method)

    def _described(self, run: Run, fitted: _Fitted, table: Table) -> Calibration:
        """The refined `table`, or else the backend's own, with all that is said and shown of it."""
        rig, refined, sound, has_body = fitted.rig, fitted.refined, fitted.sound, bool(fitted.levels.shadow)
        own = _unrefined(table, fitted.start, fitted.aperture, fitted.near)
        added = refinement_added(own.corrections, table.corrections[:, fitted.start.bins])
        shown = table if run.refine else own
        calibration = replace(
            self.calibration(run, replace(shown, method=f"{shown.method} {added}")),
            comparisons=(_maps(refined, table.corrections[sound], self._wavenumbers),),
            unknowable=unknowable(fitted.aperture, refined.is_curved, refined.pinned, self._wavenumbers[-1]),
            ambiguities=statements(refined.aperture, refined.is_curved, refined.pinned),
            notes=fitted.notes + refined.notes + (_BODY,) * has_body,
            findings=self._wiring.findings | bearings(refined.pinned)[0],
            diagnostics=_diagnostics(rig, refined),
        )
        if has_body:  # it makes the array seem larger than it is
            return calibration
        return with_positions(calibration, rig, refined.positions, rig.positions[run.kept[sound]], sound)

    def _typical(self, refine: bool) -> Problem:
        some = self._scenes.signatures[-1, : probes.scene_count(len(self.sensors), refine)] + TINY**0.5
        return probes.problem(some, some, probes.bin_count(refine))

    def _likelier_rig(self, scenes: Scenes, kept: Array, monitor: Monitor) -> tuple[Rig, tuple[str, ...]]:
        rig, top = self._rig, self._wavenumbers[-1]
        if rig.rival is None or rig.placed:
            return rig, ()
        rival = replace(rig, propagation=rig.rival)
        if fits_better(rival.aperture(kept, top), rig.aperture(kept, top), scenes, self._wavenumbers, monitor):
            return rival, (
                "A rigid sphere fitted the sound better than free air, and was used; body=none overrides that.",
            )
        return rig, ("A rigid sphere was tried too, and fitted no better than free air.",)

    def _as_ambient(self, aperture: Aperture, kept: Array, checks: tuple[Check, ...]) -> tuple[Check, ...]:
        """`checks`, with other advice if the recording looks like diffuse noise."""
        if self._background is None or (covariance := self._background.covariance) is None:
            return checks
        parts, wavenumbers = covariance[None][:, :, kept][..., kept], self._wavenumbers
        noise, shapes = self._background.noise()[:, kept], free_shapes(aperture, near=False)
        fit = fit_diffuse(parts, aperture.coherence(wavenumbers), noise, wavenumbers, shapes)
        if fit.misfit > WORST_MISFIT or fit.white > MOST_WHITE:
            return checks
        advice = "The recording looks like diffuse noise. To calibrate from that, set the option scene=diffuse."
        return tuple(check if check.passed else replace(check, advice=advice) for check in checks)


def _maps(refined: Refined, corrections: Array, wavenumbers: Array) -> Comparison:
    shown = int(np.argmax(refined.fit.leverages))
    some = np.unique(np.linspace(len(wavenumbers) // 2, len(wavenumbers) - 1, 10).astype(int))
    scene, q = refined.scenes.signatures[some, shown], refined.fit.places[shown, -1]
    return beam_maps(refined.aperture, scene, corrections[:, some].T, wavenumbers[some], q)


def _diagnostics(rig: Rig, refined: Refined) -> dict[str, object]:
    groups, leverages = refined.fit.groups, refined.fit.leverages
    totals = np.bincount(groups, leverages)
    leaders = [np.argmax(leverages * (groups == group)) for group in np.flatnonzero(totals >= _SHOWN * totals.max())]
    return {
        "field": "near" if refined.is_curved else "far",
        "propagation": rig.propagation.name,
        "speed": rig.speed,
        "sample_rate": rig.sample_rate,
        "scenes": len(refined.scenes),
        "places": count_places(refined),
        "directions": np.pad(refined.fit.places[leaders, :-1], ((0, 0), (0, 1)))[:, :2].round(3).tolist(),
        "explained": refined.fit.explained,
        "position_spread": refined.positions.spread,
    }


def _method(start: Start, refined: Refined, is_shrunk: bool) -> str:
    no_better = ", which fitted no better than none" * (not start.is_better)
    return (
        f"That was at {len(start.bins)} frequencies, as a start{no_better}. "
        f"Refined with all {len(refined.scenes.frequencies)} frequencies together: sources moved off the grid "
        f"({'near' if refined.is_curved else 'far'} sources, {refined.aperture.propagation.name}), phases"
        f"{' and positions' * bool(refined.positions.spread)} refitted against diffuse reverberation, levels taken "
        f"from the power at each sensor, and both smoothed{' and shrunk by their uncertainty' * is_shrunk}."
    )


def _unrefined(refined: Table, start: Start, aperture: Aperture, near: bool) -> Table:
    """The backend's own answer. Its distance from the refined one widens its sigma."""
    bins, signs = start.bins, start.plain.signs
    logs = unknowable(aperture, near).without((start.plain.logs[bins] + start.backend).T)
    apart = np.log((signs * refined.signs)[:, None] * np.exp(logs - refined.logs[:, bins]))
    level, phase = (
        np.hypot(refined.level_sigma[:, bins], apart.real),
        np.hypot(refined.phase_sigma[:, bins], apart.imag),
    )
    method = (
        f"That was at each of {len(bins)} frequencies, after evening out the sensors' mean powers, against source "
        "positions found from all frequencies. The refinement set only the verdict."
    )
    return Table(refined.frequencies[bins], logs, signs, level, phase, method)


def _usable(scenes: Scenes) -> Scenes:
    """Without clipped scenes, if enough are left. A sensor that is mostly unusable, yet kept, is taken as it is."""
    chronic = scenes.missing.mean(axis=0) > CHRONIC
    scenes = replace(
        scenes, clipped=scenes.clipped & ~chronic, silent=scenes.silent & (scenes.silent.mean(axis=0) <= ALWAYS_SILENT)
    )
    for usable in (~scenes.clipped.any(axis=1), scenes.missing.mean(axis=1) <= MANY_MISSING):
        if usable.mean() >= _ENOUGH_USABLE:
            return scenes.pick(np.flatnonzero(usable))
    return scenes
