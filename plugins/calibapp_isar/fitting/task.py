"""Motion compensation from start to finish: a range track, the backend's phases, and both refined together."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    Array,
    Calibration,
    Doubt,
    Estimate,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Unknowable,
    refinement_added,
    unit,
)
from calibapp_isar.fitting import pictures, subapertures
from calibapp_isar.fitting.autofocus import most_telling, sharpen
from calibapp_isar.fitting.blur import remaining_blur
from calibapp_isar.fitting.evidence import weigh
from calibapp_isar.fitting.scene import Scene, look, track_in_words, walk_left
from calibapp_isar.fitting.smoothing import smoothest
from calibapp_isar.fitting.tracking import SLIGHT_BLUR, best_refined
from calibapp_isar.fitting.wide import WIDE, focus_polar, walking
from calibapp_isar.loading.pulses import Aperture, as_profiles
from calibapp_isar.physics.imaging import CrossRange, centre_cell, entropy
from calibapp_isar.physics.motion import Motion
from calibapp_isar.physics.polar import PolarFormat

_MOST_POLAR_CELLS = 2**22
_CHANGE = (
    " went from {entropy_before:.3f} to {entropy_after:.3f}, and contrast from {contrast_before:.1f} to "
    "{contrast_after:.1f}."
)
_SMALL_ERRORS = 0.5  # the phases' mean resultant about a ramp; above it the target had a place of its own
_LEFT = "That cannot be known, and the target is left where it was."
_UNREAD = Doubt(
    "Too little of a target shows to tell whether the samples are range bins or frequencies.",
    "Say which with --set fast_time=range or --set fast_time=frequency.",
)


class IsarTask(Task):
    """A range shift and a phase, and on request an amplitude, per pulse. `in_frequency` is None if nothing told."""

    def __init__(self, aperture: Aperture, in_frequency: bool | None, amplitudes: bool, align: bool) -> None:
        self._in_frequency, self._doubts = bool(in_frequency), (_UNREAD,) if in_frequency is None else ()
        profiles = as_profiles(aperture.samples, self._in_frequency)
        self._scale = float(np.abs(profiles).max())
        self._recorded = np.ascontiguousarray(profiles / self._scale, np.complex64)
        self._amplitudes, self._align, self._image_start = amplitudes, align, aperture.image_start
        self.sensors, self.notes = aperture.names, aperture.notes
        self._sweep = aperture.sweep if profiles.size <= _MOST_POLAR_CELLS else None
        self.faults = {int(index): "dead" for index in np.flatnonzero(~self._recorded.any(axis=1))}

    def typical_problems(self) -> tuple[Problem, ...]:
        present = np.flatnonzero(self._recorded.any(axis=1))
        some = present[: subapertures.PULSES]
        whole = self._problem(self._recorded[present], CrossRange(len(self.sensors), present))
        return whole, subapertures.small_problem(self._recorded[some], some, self._amplitudes, len(present))

    def preview(self) -> Preview:
        return pictures.preview(self._recorded, self._scale, len(self.faults))

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        plain, recorded = CrossRange(len(self.sensors), run.kept), self._recorded[run.kept]
        scene = look(recorded, plain, self._in_frequency, self._image_start is not None, monitor.part(0, 0.15))
        profiles, start = scene.profiles, (scene.best if self._align else scene.unmoved).motion
        polar = PolarFormat(self._sweep, run.kept, profiles, self._in_frequency) if self._sweep else None
        wide = polar if self._sweep and self._sweep.walk > WIDE and run.refine else None
        motion, method, placed = self._compensate(profiles, start, self._align, wide, run, monitor.part(0.15, 0.5))
        if polar and motion.kind != "still":
            # A plain image is also sharpened by following one bright scatterer as it turns, so the true one decides.
            other = self._compensate(profiles, scene.unmoved.motion, False, wide, run, monitor.part(0.5, 0.6))
            with_track, without = (entropy(polar.adjoint(one.corrected(profiles))) for one in (motion, other[0]))
            if without < with_track + SLIGHT_BLUR:
                motion, method, placed = other
        described = self._described(profiles, motion, plain, polar, bool(wide))
        calibration = replace(
            described,
            ambiguities=(f"A phase ramp over the pulses moves the image in cross-range. {placed}",),
            method=method,
            notes=scene.notes() + described.notes,
            diagnostics={**described.diagnostics, "background_share": scene.background},
        )
        if not run.assess:
            notes = calibration.notes + track_in_words(motion, run.kept) + scene.caveats()
            return Estimate(replace(calibration, notes=notes))
        return self._assessed(calibration, scene, motion, wide or plain, polar, monitor.part(0.6, 1, "Checking"))

    def _compensate(
        self, profiles: Array, start: Motion, may_move: bool, wide: PolarFormat | None, run: Run, monitor: Monitor
    ) -> tuple[Motion, str, str]:
        """The motion, what was done beside the backend, and where the image was put."""
        plain = CrossRange(len(self.sensors), run.kept)
        problem = self._problem(start.lined_up(profiles), plain)
        corrections, around = self._solve(problem, plain, run, monitor.part(0, 0.25 if wide else 0.7))
        # Single precision leaves phase factors a little off 1.
        sizes = np.abs(corrections) if self._amplitudes else np.ones(len(corrections))
        levelled = profiles * sizes.astype(np.float32)[:, None]
        motion, method = replace(start, corrections=unit(corrections.astype(complex))), [around]
        if start.kind != "still":
            method.append("The range profiles were lined up before the backend ran.")
        if may_move and run.refine:
            share = monitor.part(0.25, 0.3) if wide else monitor.part(0.7, 1)
            motion = best_refined(levelled, plain, motion, share.part(0, 0.7, "Refining"))
            if motion.kind != "still":
                telling = most_telling(motion.lined_up(levelled), plain)
                focus = sharpen(telling, plain, motion.corrections, share.part(0.7, 1, "Refining"))
                motion = replace(motion, corrections=focus.corrections)
                method.append("The range track and the phases were refined together by reweighted sparsity.")
        lined_up = motion.lined_up(levelled)
        if wide:
            phases = focus_polar(lined_up, wide, motion.corrections, monitor.part(0.3, 1, "Refining"))
            method.append("Refined on the polar-format image, as the aperture is too wide for a plain FFT.")
            placed = "The ramp is the one that makes the polar-format image sharpest."
        else:
            if run.refine and run.backend != "pga":  # the baseline's phases stay its own
                motion = smoothest(lined_up, plain, motion)
            if motion.phase_terms:
                method.append(
                    f"The phases proved smooth, and were fitted by a polynomial of {motion.phase_terms} terms."
                )
            phases, placed = self._without_ramp(lined_up, plain, motion)
        corrections = sizes * unit(phases.astype(complex))
        return replace(motion, corrections=corrections), " ".join(filter(None, method)), placed

    def _without_ramp(self, lined_up: Array, transform: CrossRange, motion: Motion) -> tuple[Array, str]:
        """By whole cells only: a fraction of a cell would change how sharp the image is."""
        phases = motion.corrections
        shift, coherence = transform.best_ramp(phases, 1)
        if coherence > _SMALL_ERRORS and motion.kind == "still":
            return phases * transform.ramp(-shift), _LEFT
        if self._image_start is not None:
            shift, coherence = transform.mean_slope(phases, lined_up)
            if coherence > _SMALL_ERRORS:
                return phases * transform.ramp(-round(shift)), _LEFT
        centre = centre_cell(transform.image(lined_up, phases))
        return phases * transform.ramp(-centre), "That cannot be known, and the target is put at the centre."

    def _described(
        self, profiles: Array, motion: Motion, plain: CrossRange, polar: PolarFormat | None, is_wide: bool
    ) -> Calibration:
        """The table with its figures and pictures. Its diagnostics say how the file was read, which `apply` repeats."""
        corrected, kept = motion.corrected(profiles), plain.present
        before, after = ((polar or plain).adjoint(one) for one in (profiles, corrected))
        figures = shown = pictures.focus_figures(before, after, bool(polar))
        if polar and not is_wide:
            figures = pictures.focus_figures(plain.adjoint(profiles), plain.adjoint(corrected), False)
        if polar:
            figures = figures | {f"polar_{name}": value for name, value in shown.items()}
        comparisons = [pictures.images(before, after, shown, bool(polar), self._in_frequency)]
        if motion.kind != "still":
            comparisons.append(pictures.range_profiles(profiles, corrected, motion.shifts, kept, self._in_frequency))
        reading = {
            "fast_time": "frequency" if self._in_frequency else "range",
            "band_centre": motion.centre,
            "range_track": motion.kind,
        }
        if self._image_start is not None:
            reading["aperture_start"] = self._image_start
        change = ("In polar format, entropy" if polar else "Entropy") + _CHANGE.format(**shown)
        return Calibration(
            sensors=tuple(self.sensors[index] for index in kept),
            corrections=motion.corrections[:, None],
            summary={"range_shift": motion.shifts} if self._align else {},
            comparisons=tuple(comparisons),
            unknowable=Unknowable(ramp=kept),
            notes=(change,),
            diagnostics=figures | reading,
        )

    def _assessed(
        self,
        calibration: Calibration,
        scene: Scene,
        motion: Motion,
        transform: CrossRange,
        polar: PolarFormat | None,
        monitor: Monitor,
    ) -> Estimate:
        """The phases were found with `transform`."""
        profiles, notes = scene.profiles, calibration.notes
        level, phase, evidence = weigh(profiles, motion, transform, polar, self._amplitudes, monitor.part(0, 0.7))
        checks = evidence.checks
        if all(check.passed for check in checks) and transform is not polar:
            if not polar:
                checks += walking(profiles, transform, motion)
            if not self._align and checks[-1].passed:
                stays, said = walk_left(scene, transform)
                checks, notes = (*checks, stays), notes + said
            telling = most_telling(motion.lined_up(profiles), transform)
            notes += remaining_blur(telling, transform, motion.corrections, monitor.part(0.7, 1))
        caveats = track_in_words(motion, transform.present) + evidence.caveats + scene.caveats()
        evidence = replace(evidence, checks=checks, doubts=self._doubts, caveats=caveats)
        sigma_db, sigma_deg = DB_PER_NEPER * level[:, None], np.degrees(phase)[:, None]
        return Estimate(replace(calibration, notes=notes, sigma_db=sigma_db, sigma_deg=sigma_deg), evidence)

    def _solve(self, problem: Problem, transform: CrossRange, run: Run, monitor: Monitor) -> tuple[Array, str]:
        """The backend's corrections, and what was done around it."""
        # Backends for ISAR decline a dense matrix; all others need one, and a small one.
        some = run.kept[: subapertures.PULSES]
        if not 0 < run.seconds(subapertures.small_problem(self._recorded[some], some, self._amplitudes, 1)) < np.inf:
            return 1 / run.solve(problem, monitor).gains, ""
        strongest = problem.measurements
        corrections, pieces = subapertures.stitched(strongest, transform, self._amplitudes, run, monitor.part(0, 0.8))
        method = (
            f"That was on {pieces} sub-aperture(s) of up to {subapertures.PULSES} "
            f"pulses and {subapertures.BINS} range bins."
        )
        if not run.refine:
            return corrections, method
        sizes = np.abs(corrections)
        focus = sharpen(strongest * sizes.astype(np.float32)[:, None], transform, corrections, monitor.part(0.8, 1))
        added = refinement_added(unit(corrections), focus.corrections)
        return sizes * focus.corrections, f"{method} Refined on the whole aperture by reweighted sparsity. {added}"

    def _problem(self, profiles: Array, transform: CrossRange) -> Problem:
        telling = most_telling(profiles, transform)
        return Problem(telling, transform, "both" if self._amplitudes else "phase", preferred=("autofocus",))
