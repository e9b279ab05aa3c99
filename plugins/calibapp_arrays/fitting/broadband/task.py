"""Broadband calibration from start to finish."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from calibapp.plugin import (
    Array,
    Calibration,
    Check,
    Estimate,
    Evidence,
    Fault,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Wiring,
    rms,
)
from calibapp_arrays.fitting.broadband import probes
from calibapp_arrays.fitting.broadband.describing import described
from calibapp_arrays.fitting.broadband.diffuse import MOST_WHITE, WORST_MISFIT, fit_diffuse
from calibapp_arrays.fitting.broadband.evidence import stretches, weigh
from calibapp_arrays.fitting.broadband.faults import ALWAYS_SILENT, CHRONIC, misfit_faults, plain_faults
from calibapp_arrays.fitting.broadband.fitted import Fitted
from calibapp_arrays.fitting.broadband.levels import fit_levels
from calibapp_arrays.fitting.broadband.outer_scenes import OuterScenes
from calibapp_arrays.fitting.broadband.placement import position_checks
from calibapp_arrays.fitting.broadband.refinement import refine, with_tilt
from calibapp_arrays.fitting.broadband.scenes import MANY_MISSING, Scenes
from calibapp_arrays.fitting.broadband.start import FIRST_BINS, find_start, fits_better
from calibapp_arrays.fitting.broadband.stretches import Survey
from calibapp_arrays.fitting.broadband.table import Table
from calibapp_arrays.fitting.broadband.tabulating import refined_table, unrefined, what_refining_added, widened
from calibapp_arrays.fitting.broadband.tilting import late_sounds
from calibapp_arrays.fitting.broadband.uncertainty import resolved_levels, resolved_phases
from calibapp_arrays.fitting.wiring.inspection import Inspection
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import free_shapes
from calibapp_arrays.physics.aperture import Aperture

_FEWEST_PLACES = 2.0  # outside the fitted band, only their scatter shows what is the room's
_ENOUGH_USABLE = 0.3  # of the scenes, for the clipped ones to be dropped whole
_MOST_FAULTY = 1 / 3  # of the sensors; with more, the fault is more likely the geometry's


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
        return (probes.typical(self._scenes, FIRST_BINS),)

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        fitted = self._fit(run, monitor.part(0, 0.9))
        evidence = self._weigh(fitted, run.kept)
        # Shrinking rests on sigma, which a wrong input undermines.
        shrink = run.refine and all(check.passed for check in evidence.checks)
        tilt = fitted.tilted.tilt
        level = resolved_levels(fitted.refined, fitted.levels, tilt, self._wavenumbers, shrink)
        phase = resolved_phases(fitted.refined, tilt, self._wavenumbers, fitted.levels.shadow, shrink)
        refined = refined_table(fitted, level, phase, shrink)
        table = shown = own = unrefined(fitted, refined)
        if run.refine:
            table, shown, evidence = refined, refined, replace(evidence, level=level, phase=phase)
        if shrink and self._outer and (evidence.group_count or 0) > _FEWEST_PLACES:
            table, evidence = widened(self._outer, fitted, table, evidence, monitor.part(0.9, 1, "Widening the band"))
        table = replace(table, method=f"{table.method} {what_refining_added(own, refined, fitted)}")
        calibration, evidence = self.tabulated(run, table, evidence)
        calibration, caveats = described(fitted, calibration, refined, shown)
        estimate = self.concluded(run, calibration, replace(evidence, caveats=caveats))
        return replace(estimate, unrefined=self.tabulated(run, own, evidence)[0]) if run.refine else estimate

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

    def _fit(self, run: Run, monitor: Monitor) -> Fitted:
        """Start with the backend's help, set aside the sensors that fit nothing, and refine the rest."""
        used = self._scenes.pick(np.flatnonzero(run.uses(self._scenes.takes, self._scenes.times)))
        wavenumbers, scenes = self._wavenumbers, _usable(used.of_sensors(run.kept))
        rig, notes = self._likelier_rig(scenes, run.kept, monitor.part(0, 0.02, "Placing sources"))
        if run.left_out:
            takes, starts = np.array([(one.take, one.start) for one in rig.anchors]).reshape(-1, 2).T
            rig = replace(rig, anchors=tuple(compress(rig.anchors, run.uses(takes, starts))))
        aperture, solving = rig.aperture(run.kept, wavenumbers[-1]), run.share(probes.typical(scenes, FIRST_BINS))
        near = rig.field == "near" or (rig.field == "auto" and aperture.can_range and aperture.is_free)
        lags = rig.speed * (self._wiring.lags.samples[run.kept] / (rig.sample_rate or 1))
        start = find_start(aperture, scenes, wavenumbers, near, lags, run, monitor.part(0.02, solving))
        scenes = start.scenes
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
        return Fitted(rig, run.kept, aperture, near, start, faults, sound, tilted, levels, notes)

    def _weigh(self, fitted: Fitted, kept: Array) -> Evidence:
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
