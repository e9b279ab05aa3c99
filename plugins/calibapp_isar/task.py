"""Autofocus from start to finish."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    Array,
    Calibration,
    Comparison,
    Estimate,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    numbered,
    power,
    unit,
)
from calibapp_isar import subapertures
from calibapp_isar.alignment import band_centre, range_shifts, shifted_back
from calibapp_isar.autofocus import sharpen
from calibapp_isar.evidence import remaining_blur, weigh
from calibapp_isar.imaging import CrossRange, centre_cell, contrast, entropy
from calibapp_isar.pulses import Pulses

_MOST_CELLS = 2**20  # past this, only the strongest range bins are used to find the phases
_MOST_PIXELS = 512


class IsarTask(Task):
    """One phase, and on request one amplitude, per pulse."""

    def __init__(self, pulses: Pulses, amplitudes: bool, align: bool, monitor: Monitor) -> None:
        profiles = pulses.profiles()
        self._scale = float(np.abs(profiles).max())
        self._recorded = self._profiles = np.ascontiguousarray(profiles / self._scale, np.complex64)
        self._amplitudes, self._in_frequency = amplitudes, pulses.in_frequency
        present = np.count_nonzero(self._profiles, axis=1) > 0
        self.sensors, self.notes = numbered(len(present)), pulses.notes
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
        return whole, subapertures.small_problem(self._profiles[some], some, self._amplitudes)

    def preview(self) -> Preview:
        pulses, bins = self._recorded.shape
        shown, x, y = _reduced(power(self._recorded).T, np.arange(1.0, pulses + 1), np.arange(bins, dtype=float))
        return Preview(
            description=f"{pulses} pulses ({len(self.faults)} missing), {bins} range bins",
            levels_db=10 * np.log10(power(self._recorded).mean(axis=1, dtype=float) * self._scale**2 + 1e-30),
            x=x,
            x_label="Pulse",
            image=10 * np.log10(shown + 1e-12),
            y=y,
            y_label="Range bin",
        )

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        transform = CrossRange(len(self.sensors), run.kept)
        problem = self._problem(self._profiles[run.kept], transform)
        strongest = problem.measurements
        corrections, method = self._solve(problem, transform, run, monitor.part(0, 0.6))
        shift, coherence = transform.best_ramp(unit(corrections), 1)
        # Whole cells only: a fraction of a cell would change how sharp the image is.
        kept_in_place = coherence > 0.5
        corrections = corrections * transform.ramp(
            -shift if kept_in_place else -centre_cell(transform.image(strongest, corrections))
        )
        if not self._amplitudes:  # single precision leaves them a little off 1
            corrections = unit(corrections.astype(complex))
        before, after = (
            transform.adjoint(self._recorded[run.kept]),
            transform.image(self._profiles[run.kept], corrections),
        )
        figures = {
            f"{name}_{when}": measure(image)
            for name, measure in (("entropy", entropy), ("contrast", contrast))
            for when, image in (("before", before), ("after", after))
        }
        calibration = Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=corrections[:, None],
            summary={} if self._shifts is None else {"range_shift": self._shifts[run.kept]},
            comparisons=(self._images(before, after, figures),),
            ambiguities=(
                "A phase ramp over the pulses only moves the image in cross-range, so it cannot be known. "
                + ("The target is left where it was." if kept_in_place else "The target is put at the centre."),
            ),
            notes=(
                (
                    "Entropy went from {entropy_before:.3f} to {entropy_after:.3f}, "
                    "and contrast from {contrast_before:.1f} to {contrast_after:.1f}."
                ).format(**figures),
            ),
            method=method,
            diagnostics=figures,
        )
        if not run.assess:
            return Estimate(calibration)
        sigmas, evidence = weigh(
            strongest, transform, corrections, self._amplitudes, monitor.part(0.6, 0.85, "Checking")
        )
        blur = (
            ()
            if evidence.doubts
            else remaining_blur(
                strongest, transform, corrections, self._shifts is not None, monitor.part(0.85, 1, "Checking")
            )
        )
        sigma_db, sigma_deg = DB_PER_NEPER * sigmas.real[:, None], np.degrees(sigmas.imag)[:, None]
        return Estimate(
            replace(calibration, sigma_db=sigma_db, sigma_deg=sigma_deg, notes=calibration.notes + blur), evidence
        )

    def _solve(self, problem: Problem, transform: CrossRange, run: Run, monitor: Monitor) -> tuple[Array, str]:
        """The backend's corrections, and what was done around it."""
        # Backends for ISAR decline a dense matrix; all others need one, and a small one.
        some = run.kept[: subapertures.PULSES]
        if not 0 < run.seconds(subapertures.small_problem(self._profiles[some], some, self._amplitudes)) < np.inf:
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
        return sizes * focus.corrections, f"{method} Refined on the whole aperture by reweighted sparsity."

    def _problem(self, profiles: Array, transform: CrossRange) -> Problem:
        bins = np.sort(np.argsort(-power(profiles).sum(axis=0))[: max(_MOST_CELLS // len(self.sensors), 16)])
        strongest = np.ascontiguousarray(profiles[:, bins])
        return Problem(strongest, transform, "both" if self._amplitudes else "phase", preferred=("autofocus",))

    def _images(self, before: Array, after: Array, figures: dict[str, float]) -> Comparison:
        cells, bins = after.shape
        turn = (cells // 2 - centre_cell(after), bins // 2 * self._in_frequency)
        x, y = np.arange(cells, dtype=float) - cells // 2, np.arange(bins, dtype=float) - turn[1]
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
            "Image",
            "map",
            first,
            second,
            shown[0][1],
            "Cross-range cell",
            shown[0][2],
            "Range bin",
            (captions[0], captions[1]),
        )


def _reduced(image: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """`image` (len(y), len(x)) with at most `_MOST_PIXELS` a side; peaks survive."""
    rows, columns = (np.arange(0, size, -(-size // _MOST_PIXELS)) for size in image.shape)
    return np.maximum.reduceat(np.maximum.reduceat(image, rows, axis=0), columns, axis=1), x[columns], y[rows]
