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
    rms,
)
from calibapp_arrays.fitting.broadband import probes
from calibapp_arrays.fitting.broadband.diffuse import MOST_WHITE, WORST_MISFIT, fit_diffuse
from calibapp_arrays.fitting.broadband.evidence import stretches, weigh
from calibapp_arrays.fitting.broadband.faults import ALWAYS_SILENT, CHRONIC, misfit_faults, plain_faults
from calibapp_arrays.fitting.broadband.levels import LevelFit, fit_levels
from calibapp_arrays.fitting.broadband.outer_fit import fit_outwards
from calibapp_arrays.fitting.broadband.outer_scenes import OuterScenes
from calibapp_arrays.fitting.broadband.placement import position_checks, with_positions
from calibapp_arrays.fitting.broadband.places import count_places
from calibapp_arrays.fitting.broadband.refinement import Refined, Tilted, refine, with_tilt
from calibapp_arrays.fitting.broadband.scenes import MANY_MISSING, Scenes
from calibapp_arrays.fitting.broadband.start import Start, find_start, fits_better
from calibapp_arrays.fitting.broadband.stretches import Survey
from calibapp_arrays.fitting.broadband.table import Table, together
from calibapp_arrays.fitting.broadband.tilting import late_sounds
from calibapp_arrays.fitting.broadband.uncertainty import resolved_levels, resolved_phases
from calibapp_arrays.fitting.broadband.whole_band import table_rows, whole_part
from calibapp_arrays.fitting.tilt.pointing import with_pointing
from calibapp_arrays.fitting.wiring.inspection import Inspection
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import free_shapes, unknowable
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.maps import beam_maps

_SUSPECT_SIGMA = 0.3  # nepers and radians, for a sensor that fits nothing
_SHOWN = 0.05  # of the strongest place's leverage; weaker places are mostly echoes
_BODY = "Levels depend on the direction more than in free air: a body or a directivity that is not modelled."
_FAR = "Sources were taken to be in the far field, which fixes the phase curvature."
_FEWEST_PLACES = 2.0  # outside the fitted band, only their scatter shows what is the room's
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
    tilted: Tilted
    levels: LevelFit
    notes: tuple[str, ...]

    @property
    def refined(self) -> Refined:
        return self.tilted.refined


class BroadbandTask(Task):
    """Each sensor's frequency response, from scenes with one source each."""

    def __init__(
        self,
        rig: Rig,
        survey: Survey,
        files: tuple[str, ...],
        notes: tuple[str, ...],
        wiring: Inspection,
        outer: OuterScenes | None = None,
        preview: Callable[[], Preview] | None = None,
    ) -> None:
        scenes = survey.scenes
        self._rig, self._survey, self._scenes, self._wiring, self._preview = rig, survey, scenes, wiring, preview
        self._outer = outer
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
        fitted = self._fit(run, monitor.part(0, 0.9))
        evidence = self._weigh(fitted, run.kept)
        # Shrinking rests on sigma, which a wrong input undermines.
        shrink = run.refine and all(check.passed for check in evidence.checks)
        tilt = fitted.tilted.tilt
        level = resolved_levels(fitted.refined, fitted.levels, tilt, self._wavenumbers, shrink)
        phase = resolved_phases(fitted.refined, tilt, self._wavenumbers, fitted.levels.shadow, shrink)
        refined = self._table(fitted, level, phase, shrink)
        own = _unrefined(refined, fitted.start, fitted.aperture, fitted.near)
        table = own
        if run.refine:
            table, evidence = refined, replace(evidence, level=level, phase=phase)
        if shrink and self._outer and evidence.group_count and evidence.group_count > _FEWEST_PLACES:
            table, evidence = self._widened(run, fitted, table, evidence, monitor.part(0.9, 1, "Widening the band"))
        added = _refinement_added(own, refined, fitted)
        calibration, evidence = self.tabulated(run, replace(table, method=f"{table.method} {added}"), evidence)
        calibration = self._described(run, fitted, calibration, refined)
        inner = refined if run.refine else own
        unapplied = _advances(fitted.refined.fit.logs.T, self._scenes.frequencies, self._rig.speed)
        unapplied -= _advances(inner.logs[fitted.sound], inner.frequencies, self._rig.speed)
        calibration, caveats = with_pointing(calibration, tilt, unapplied, self._wavenumbers[-1], self._rig.speed)
        return self.concluded(run, _for_all(calibration, fitted.sound), replace(evidence, caveats=caveats))

    def tabulated(self, run: Run, table: Table, evidence: Evidence) -> tuple[Calibration, Evidence]:
        """The table for the kept sensors, with their lags put back."""
        lags, frequencies = self._wiring.lags, self._scenes.frequencies
        table = table.with_lags(lags.samples[run.kept] / (self._rig.sample_rate or 1), lags.sigma[run.kept])
        sensors = tuple(self.sensors[index] for index in run.kept)
        calibration = table.as_calibration(sensors, (float(frequencies[0]), float(frequencies[-1])))
        evidence = replace(evidence, open_sigma=(rms(table.open_sigma.real), rms(table.open_sigma.imag)))
        return replace(calibration, findings=self._wiring.findings), evidence

    def concluded(self, run: Run, calibration: Calibration, evidence: Evidence) -> Estimate:
        if run.assess:
            return Estimate(calibration, evidence, phase_fixed=True)
        return Estimate(replace(calibration, sigma_db=None, sigma_deg=None, advice=()), phase_fixed=True)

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
        sensors = run.kept[sound]
        late = late_sounds(
            [one for one in self._survey.decays if run.uses(np.array([one.take]), np.array([one.time]))[0]], sensors
        )
        refined = refine(
            rig, sensors, aperture.of_sensors(sound), scenes.of_sensors(sound), wavenumbers, coarse, near, late, share
        )
        tilted = with_tilt(rig, refined, wavenumbers, late)
        levels = fit_levels(refined.aperture, refined.scenes, wavenumbers, refined.is_ranged, tilted.refined.fit)
        return _Fitted(rig, aperture, near, start, faults, sound, tilted, levels, notes)

    def _weigh(self, fitted: _Fitted, kept: Array) -> Evidence:
        """A fault in the wiring causes the others, so it stands alone. No sensor is blamed while a check has failed."""
        evidence, sound = weigh(fitted.refined), fitted.sound
        if self._wiring.failed:
            return replace(evidence, checks=self._wiring.checks, group_count=None)
        checks = (*self._wiring.checks, *fitted.tilted.checks, *evidence.checks)
        checks += position_checks(fitted.rig, fitted.refined.positions)
        evidence = replace(evidence, checks=checks)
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
        sigma, open_sigma = np.full(logs.shape, _SUSPECT_SIGMA * (1 + 1j)), np.zeros_like(logs)
        logs[sound], sigma[sound] = level.values + 1j * phase.values, level.sigma + 1j * phase.sigma
        open_sigma[sound] = 1j * np.outer(fitted.tilted.tilt.open_sigma, self._wavenumbers)
        method = _method(fitted.start, refined, is_shrunk)
        return Table(self._scenes.frequencies, logs, coarse.signs, sigma, open_sigma, method)

    def _widened(
        self, run: Run, fitted: _Fitted, table: Table, evidence: Evidence, monitor: Monitor
    ) -> tuple[Table, Evidence]:
        """Over all frequencies that the recording supports."""
        assert self._outer and evidence.level and evidence.phase
        sound, inner, speed = fitted.sound, table.frequencies, self._rig.speed
        outer = self._outer.like(fitted.refined.scenes, run.kept[sound])
        levels, phases = fit_outwards(fitted.refined, outer, (evidence.level, evidence.phase), speed, monitor)
        rows = table_rows(inner, levels, (min(outer.zones.min(), inner[0]), max(outer.zones.max(), inner[-1])))
        level = whole_part(evidence.level, inner, levels, rows, is_phase=False)
        phase = whole_part(evidence.phase, inner, phases, rows, is_phase=True)
        # A sensor that was set aside keeps what it has at the nearest end of the fitted band.
        nearest = np.minimum(np.searchsorted(inner, rows), len(inner) - 1)
        logs, sigma, open_sigma = (values[:, nearest] for values in (table.logs, table.sigma, table.open_sigma))
        logs[sound] = level.resolved.values + 1j * phase.resolved.values
        sigma[sound] = level.resolved.sigma + 1j * phase.resolved.sigma
        of_tilt = 2j * np.pi / speed * np.outer(fitted.tilted.tilt.open_sigma, rows)
        open_sigma[sound] = together(level.open_sigma + 1j * phase.open_sigma, of_tilt)
        method = (
            f"{table.method} Outside that band the sources were held, and the gains fitted half an octave at a time."
        )
        evidence = replace(evidence, level=level.resolved, phase=phase.resolved)
        return Table(rows, logs, table.signs, sigma, open_sigma, method), evidence

    def _described(self, run: Run, fitted: _Fitted, calibration: Calibration, table: Table) -> Calibration:
        """With all that is said and shown of the fit, whose `table` is the refined one."""
        rig, refined, sound, has_body = fitted.rig, fitted.refined, fitted.sound, bool(fitted.levels.shadow)
        calibration = replace(
            calibration,
            comparisons=(_maps(refined, table.corrections[sound], self._wavenumbers),),
            ambiguities=() if refined.is_curved else (_FAR,),
            notes=fitted.notes + fitted.tilted.notes + ((_BODY,) if has_body else ()),
            diagnostics={**calibration.diagnostics, **_diagnostics(rig, refined)},
        )
        if has_body:  # it makes the array seem larger than it is
            return calibration
        return with_positions(calibration, rig, refined.positions, rig.positions[run.kept[sound]], sound)

    def _typical(self, refine: bool) -> Problem:
        some = self._scenes.signatures[-1, : probes.scene_count(len(self.sensors), refine)] + TINY**0.5
        return probes.problem(some, some, probes.bin_count(refine))

    def _likelier_rig(self, scenes: Scenes, kept: Array, monitor: Monitor) -> tuple[Rig, tuple[str, ...]]:
        rig, top = self._rig, self._wavenumbers[-1]
        if rig.rival is None:
            return rig, ()
        rival = replace(rig, propagation=rig.rival, placed=None)  # a body makes positions seem to be off
        if fits_better(rival.aperture(kept, top), rig.aperture(kept, top), scenes, self._wavenumbers, monitor):
            return rival, (
                "A rigid sphere fitted the sound better than free air, and was used; body=none overrides that.",
            )
        return rig, ("A rigid sphere was tried too, and fitted no better than free air.",)

    def _as_ambient(self, aperture: Aperture, kept: Array, checks: tuple[Check, ...]) -> tuple[Check, ...]:
        """`checks`, with other advice if the recording looks like diffuse noise."""
        background = self._survey.background
        if background is None or (covariance := background.covariance) is None:
            return checks
        parts, wavenumbers = covariance[None][:, :, kept][..., kept], self._wavenumbers
        noise, shapes = np.asarray(self._scenes.of_sensors(kept).noise), free_shapes(aperture, near=False)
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
    of_tilt = apart - unknowable(aperture, near).without(apart)
    sigma = together(refined.sigma[:, bins], apart - of_tilt)
    method = (
        f"That was at each of {len(bins)} frequencies, after evening out the sensors' mean powers, against source "
        "positions found from all frequencies. The refinement set only the verdict."
    )
    return Table(
        refined.frequencies[bins], logs, signs, sigma, together(refined.open_sigma[:, bins], 1j * of_tilt.imag), method
    )


def _refinement_added(own: Table, refined: Table, fitted: _Fitted) -> str:
    """Apart from the tilt and the curvature, which no backend sees."""
    logs = unknowable(fitted.aperture, fitted.near).without(refined.logs[:, fitted.start.bins])
    return refinement_added(own.corrections, refined.signs[:, None] * np.exp(logs))


def _advances(logs: Array, frequencies: Array, speed: float) -> Array:
    """The path (sensors,) in metres that best gives the phases of `logs` (sensors, frequencies)."""
    return speed * logs.imag @ frequencies / (2 * np.pi * frequencies @ frequencies)


def _for_all(calibration: Calibration, sound: Array) -> Calibration:
    """With a row in `unknowable` for each sensor that was set aside; a neighbour stands in."""
    assert calibration.unknowable is not None
    return replace(calibration, unknowable=calibration.unknowable.of_sensors(np.maximum(np.cumsum(sound) - 1, 0)))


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
