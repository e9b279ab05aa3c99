"""Autofocus from start to finish."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    ROUNDING,
    TINY,
    Array,
    Calibration,
    Comparison,
    Estimate,
    Evidence,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Unknowable,
    power,
    refinement_added,
    unit,
)
from calibapp_isar.fitting import subapertures
from calibapp_isar.fitting.autofocus import sharpen
from calibapp_isar.fitting.evidence import remaining_blur, weigh
from calibapp_isar.fitting.walk import ALIGN, walk_check
from calibapp_isar.fitting.wide import WIDE, focus_polar, walking
from calibapp_isar.loading.pulses import Aperture
from calibapp_isar.physics.alignment import band_centre, range_shifts, shifted_back
from calibapp_isar.physics.imaging import CrossRange, centre_cell, contrast, entropy
from calibapp_isar.physics.polar import PolarFormat

_MOST_CELLS = 2**20  # past this, only the strongest range bins are used to find the phases
_MOST_POLAR_CELLS = 2**22
_MOST_PIXELS = 512
_CHANGE = (
    " went from {entropy_before:.3f} to {entropy_after:.3f}, and contrast from {contrast_before:.1f} to "
    "{contrast_after:.1f}."
)
_RADIANS_PER_BIN = 1.8  # RMS across the band, for a shift of one range bin
_SMALL_ERRORS = 0.5  # the phases' mean resultant about a ramp; above it the target had a place of its own


class IsarTask(Task):
    """One phase, and on request one amplitude, per pulse."""

    def __init__(self, pulses: Aperture, amplitudes: bool, align: bool, monitor: Monitor) -> None:
        profiles = pulses.profiles
        self._scale = float(np.abs(profiles).max())
        self._recorded = self._profiles = np.ascontiguousarray(profiles / self._scale, np.complex64)
        self._amplitudes, self._in_frequency = amplitudes, pulses.in_frequency
        present = np.count_nonzero(self._profiles, axis=1) > 0
        self.sensors, self.notes = pulses.names, pulses.notes
        self._sweep = pulses.sweep if pulses.profiles.size <= _MOST_POLAR_CELLS else None
        self.faults = {int(index): "dead" for index in np.flatnonzero(~present)}
        self._shifts = None
        if align:
            self._shifts = np.zeros(len(present))
            self._shifts[present] = range_shifts(self._profiles[present], monitor)
            self._profiles = shifted_back(self._profiles, self._shifts, band_centre(self._profiles))
            self.notes += ("Range was aligned first. `apply` does that too; the table holds only the phases.",)

    def typical_problems(self) -> tuple[Problem, ...]:
        present = np.flatnonzero(self._profiles.any(axis=1))
        some = present[: subapertures.PULSES]
        whole = self._problem(self._profiles[present], CrossRange(len(self.sensors), present))
        return whole, subapertures.small_problem(self._profiles[some], some, self._amplitudes, len(present))

    def preview(self) -> Preview:
        pulses, bins = self._recorded.shape
        shown, x, y = _reduced(power(self._recorded).T, np.arange(1.0, pulses + 1), np.arange(bins, dtype=float))
        return Preview(
            description=f"{pulses} pulses ({len(self.faults)} missing), {bins} range bins",
            levels_db=10 * np.log10(power(self._recorded).mean(axis=1, dtype=float) * self._scale**2 + TINY),
            x=x,
            x_label="Pulse",
            image=10 * np.log10(shown + ROUNDING),
            y=y,
            y_label="Range bin",
        )

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        plain, profiles = CrossRange(len(self.sensors), run.kept), self._profiles[run.kept]
        polar = self._sweep and PolarFormat(self._sweep, run.kept, profiles, self._in_frequency)
        is_wide = bool(self._sweep and self._sweep.walk > WIDE and run.refine)
        problem = self._problem(profiles, plain)
        corrections, method = self._solve(problem, plain, run, monitor.part(0, 0.2 if is_wide else 0.6))
        transform, used = (polar, profiles) if polar and is_wide else (plain, problem.measurements)
        if polar and is_wide:
            sizes = np.abs(corrections)
            corrections = sizes * focus_polar(
                used * sizes.astype(np.float32)[:, None], polar, corrections, monitor.part(0.2, 0.6, "Refining")
            )
            method, placed = (
                f"{method} Refined on the polar-format image, as the aperture is too wide for a plain FFT.".strip(),
                "The ramp is the one that makes the polar-format image sharpest.",
            )
        else:
            corrections, placed = _without_ramp(used, plain, corrections)
        if not self._amplitudes:  # single precision leaves them a little off 1
            corrections = unit(corrections.astype(complex))
        images = transform.adjoint(self._recorded[run.kept]), transform.image(profiles, corrections)
        figures = _figures(images, is_wide)
        real = (
            images
            if is_wide or not polar
            else (polar.adjoint(self._recorded[run.kept]), polar.image(profiles, corrections))
        )
        shown = _figures(real, bool(polar))
        calibration = Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=corrections[:, None],
            summary={} if self._shifts is None else {"range_shift": self._shifts[run.kept]},
            comparisons=(self._images(*real, shown, bool(polar)),),
            unknowable=Unknowable(ramp=run.kept),
            ambiguities=(f"A phase ramp over the pulses moves the image in cross-range. {placed}",),
            notes=(("In polar format, entropy" if polar else "Entropy") + _CHANGE.format(**shown),),
            method=method,
            diagnostics=figures | ({f"polar_{name}": value for name, value in shown.items()} if polar else {}),
        )
        if not run.assess:
            return Estimate(calibration)
        judge = polar if polar and used.shape == profiles.shape else plain.finer()
        level, phase, evidence = weigh(
            used, transform, judge, corrections, self._amplitudes, monitor.part(0.6, 0.85, "Checking")
        )
        checks, notes, monitor = evidence.checks, calibration.notes, monitor.part(0.85, 1, "Checking")
        if checks[0].passed and not is_wide:
            checks += () if polar else walking(profiles, plain, corrections)
            if self._shifts is None and checks[-1].passed:
                stays, walk = walk_check(used, plain, judge, corrections, monitor.part(0, 0.3))
                checks += (stays,)
                if walk:
                    notes += (f"The target seems to move through about {walk:.0f} range bins. {ALIGN}",)
            notes += remaining_blur(used, plain, corrections, monitor.part(0.3, 1))
        calibration, evidence = (
            replace(calibration, notes=notes),
            self._with_shifts(replace(evidence, checks=checks), run.kept),
        )
        sigma_db, sigma_deg = DB_PER_NEPER * level[:, None], np.degrees(phase)[:, None]
        return Estimate(replace(calibration, sigma_db=sigma_db, sigma_deg=sigma_deg), evidence)

    def _with_shifts(self, evidence: Evidence, kept: Array) -> Evidence:
        """The result corrects range too, so what lining up gains is part of its benefit, and of its size."""
        if self._shifts is None or evidence.benefit is None:
            return evidence
        fine = CrossRange(len(self.sensors), kept).finer()
        gained = entropy(fine.adjoint(self._recorded[kept])) - entropy(fine.adjoint(self._profiles[kept]))
        benefit, size = replace(evidence.benefit, before=evidence.benefit.before + gained), self._shifts[kept].std()
        return replace(
            evidence,
            benefit=benefit,
            offset_size=size * _RADIANS_PER_BIN,
            offset_scale=(1 / _RADIANS_PER_BIN, "range bins"),
        )

    def _solve(self, problem: Problem, transform: CrossRange, run: Run, monitor: Monitor) -> tuple[Array, str]:
        """The backend's corrections, and what was done around it."""
        # Backends for ISAR decline a dense matrix; all others need one, and a small one.
        some = run.kept[: subapertures.PULSES]
        if not 0 < run.seconds(subapertures.small_problem(self._profiles[some], some, self._amplitudes, 1)) < np.inf:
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
        bins = np.sort(np.argsort(-power(profiles).sum(axis=0))[: max(_MOST_CELLS // len(self.sensors), 16)])
        strongest = np.ascontiguousarray(profiles[:, bins])
        return Problem(strongest, transform, "both" if self._amplitudes else "phase", preferred=("autofocus",))

    def _images(self, before: Array, after: Array, figures: dict[str, float], is_polar: bool) -> Comparison:
        cells, bins = after.shape
        turn = (cells // 2 - centre_cell(after), bins // 2 * (self._in_frequency or is_polar))
        x, y = np.arange(cells, dtype=float) - cells // 2, np.arange(bins, dtype=float) - turn[1]
        x, y = x / (1 + is_polar), y / (1 + is_polar)
        shown = [
            _reduced(np.roll(power(image), turn, axis=(0, 1)).T / power(image).sum(), x, y) for image in (before, after)
        ]
        peak = max(image.max() for image, _, _ in shown)
        first, second = (10 * np.log10(image / peak + 1e-5) for image, _, _ in shown)
        captions = [
            f"{when.capitalize()}: entropy {figures[f'entropy_{when}']:.3f}, contrast {figures[f'contrast_{when}']:.1f}"
            for when in ("before", "after")
        ]
        return Comparison(
            "Polar-format image" if is_polar else "Image",
            "map",
            first,
            second,
            shown[0][1],
            "Cross-range cell",
            shown[0][2],
            "Range bin",
            (captions[0], captions[1]),
        )


def _without_ramp(profiles: Array, transform: CrossRange, corrections: Array) -> tuple[Array, str]:
    """By whole cells only: a fraction of a cell would change how sharp the image is."""
    shift, coherence = transform.best_ramp(unit(corrections), 1)
    if coherence > _SMALL_ERRORS:
        return corrections * transform.ramp(-shift), "That cannot be known, and the target is left where it was."
    centre = centre_cell(transform.image(profiles, corrections))
    return corrections * transform.ramp(-centre), "That cannot be known, and the target is put at the centre."


def _figures(images: tuple[Array, Array], is_polar: bool) -> dict[str, float]:
    """A polar image has four times the cells, which is taken out of its entropy."""
    figures: dict[str, float] = {}
    for when, image in zip(("before", "after"), images, strict=True):
        figures |= {f"entropy_{when}": entropy(image) - np.log(4) * is_polar, f"contrast_{when}": contrast(image)}
    return figures


def _reduced(image: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """`image` (len(y), len(x)) with at most `_MOST_PIXELS` a side; peaks survive."""
    rows, columns = (np.arange(0, size, -(-size // _MOST_PIXELS)) for size in image.shape)
    return np.maximum.reduceat(np.maximum.reduceat(image, rows, axis=0), columns, axis=1), x[columns], y[rows]
