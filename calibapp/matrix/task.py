"""Calibration with a given matrix."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from calibapp.core.arrays import TINIEST, TINY, Array, centred_logs, finite_numbers, power
from calibapp.core.calibration import Calibration, Comparison
from calibapp.core.contracts import Run, Task
from calibapp.core.errors import InputError
from calibapp.core.evidence import DB_PER_NEPER, Estimate, Resolved, refinement_added
from calibapp.core.operators import DenseOperator
from calibapp.core.preview import Preview
from calibapp.core.problem import Problem, Unknown
from calibapp.core.progress import Monitor
from calibapp.core.recording import numbered
from calibapp.matrix.evidence import resolved_gains, weigh
from calibapp.matrix.symmetry import smallest_equivalent
from calibapp.solvers.sparse_fit import fits_exactly, sparse_fit

_MOST_SHOWN = 64  # signals
_FLOOR = 1e-6  # of a picture's peak, 60 dB down


class MatrixTask(Task):
    """measurements = diag(gains) matrix signals, where signals = basis @ something sparse."""

    def __init__(
        self,
        source: Path | None,
        measurements: ArrayLike,
        matrix: ArrayLike,
        unknown: Unknown = "both",
        amplitudes: ArrayLike | None = None,
        phases: ArrayLike | None = None,
        basis: ArrayLike | None = None,
    ) -> None:
        self._source = source
        if isinstance(measurements, np.ndarray) and measurements.ndim == 1:
            measurements = measurements[:, None]
        data = finite_numbers(source, "measurements", measurements, 2)
        atoms = finite_numbers(source, "matrix", matrix, 2)
        if len(data) != len(atoms):
            raise InputError(
                source,
                f"measurements has shape {data.shape} and matrix {atoms.shape}",
                "Give both one row per sensor; one of them may be transposed.",
            )
        self._basis = None if basis is None else finite_numbers(source, "basis", basis, 2)
        if self._basis is not None:
            if len(self._basis) != atoms.shape[1]:
                raise InputError(source, f"basis has shape {self._basis.shape}", f"Give it {atoms.shape[1]} rows.")
            atoms = atoms @ self._basis
        if not atoms.any(axis=1).all():
            row = int(np.argmin(atoms.any(axis=1)))
            raise InputError(source, f"row {row} of matrix is all zero", "Remove that sensor from both arrays.")
        self._known, self._unknown = self._known_part(len(data), unknown, amplitudes, phases)
        # Scaled to about 1, so that squares neither overflow nor vanish whatever the units.
        self._scales = (float(np.abs(data).max()) or 1.0, float(np.abs(atoms).max()))
        self._data, self._atoms = data / self._scales[0] / self._known[:, None], atoms / self._scales[1]
        self.sensors = numbered(len(data))
        levels = np.sqrt(np.vecdot(self._data, self._data).real / np.vecdot(self._atoms, self._atoms).real)
        typical = np.sort(levels)[len(levels) // 2]
        self.faults = {int(index): "dead" for index in np.flatnonzero(levels <= 1e-9 * typical)}

    def typical_problems(self) -> tuple[Problem, ...]:
        return (Problem(self._data, DenseOperator(self._atoms), self._unknown),)

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        data, atoms = self._data[run.kept], self._atoms[run.kept]
        heard, used = data.any(axis=0), atoms.any(axis=0)
        data, atoms = data[:, heard], atoms if used.all() else atoms[:, used]
        problem = Problem(data, DenseOperator(atoms), self._unknown, exact=not (run.refine or run.assess))
        share = max(run.share(problem), 0.8) if run.refine or run.assess else 1
        solution = run.solve(problem, monitor.part(0, share))
        gains, signals, method = solution.gains, solution.signals, ""
        own, fit = gains, None
        if run.assess or (run.refine and not fits_exactly(data, atoms, gains, signals)):
            fit = sparse_fit(data, atoms, gains, signals, self._unknown, monitor.part(share, 1, "Refining"))
        if fit and run.refine:
            gains, signals = fit.gains, fit.signals
            method = f"Refined by least squares on the atoms that were found. {refinement_added(solution.gains, gains)}"

        ambiguities = ["The overall level and phase cannot be known blind."]
        if run.refine and self._unknown != "amplitude" and (shifted := smallest_equivalent(atoms, gains, signals)):
            own, (gains, signals) = own * shifted[0] / gains, shifted
            ambiguities.append(
                "This matrix lets a phase ramp stand in for a shift of the signals; the smallest is given."
            )
        sigma_db = sigma_deg = evidence = None
        if fit and run.assess:
            evidence = weigh(problem, fit)
            shrink = run.refine and all(check.passed for check in evidence.checks)
            fit = replace(fit, gains=gains, signals=signals) if run.refine else fit
            level, phase = resolved_gains(problem, fit, gains, shrink)
            sigma_db, sigma_deg = DB_PER_NEPER * level.sigma, np.degrees(phase.sigma)
            evidence = replace(evidence, level=level, phase=phase)
            if shrink:
                gains = _shrunk(gains, level, phase)
                method = f"{method} Corrections were shrunk by their uncertainty.".strip()
        whole = np.zeros((self._atoms.shape[1], self._data.shape[1]), signals.dtype)
        whole[np.ix_(used, heard)] = signals * (self._scales[0] / self._scales[1])
        calibration = Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept.tolist()),
            corrections=1 / (gains * self._known[run.kept])[:, None],
            sigma_db=sigma_db,
            sigma_deg=sigma_deg,
            signals=whole if self._basis is None else self._basis @ whole,
            comparisons=(_back_projection(data, atoms, gains),),
            ambiguities=tuple(ambiguities),
            method=method,
            diagnostics={"misfit": fit.noise, "saving": fit.saving} if fit else {},
        )
        unrefined = Calibration(sensors=calibration.sensors, corrections=1 / (own * self._known[run.kept])[:, None])
        return Estimate(
            calibration,
            evidence,
            level_fixed=self._unknown == "phase",
            phase_fixed=self._unknown == "amplitude",
            unrefined=unrefined if fit and run.refine else None,
        )

    def preview(self) -> Preview:
        sensors, signals = self._data.shape
        sizes = power(self._data) + TINY
        return Preview(
            description=f"{sensors} sensors, {self._atoms.shape[1]} atoms, {signals} signals",
            levels_db=10 * np.log10(sizes.mean(axis=1)),
            x=np.arange(1.0, signals + 1),
            x_label="Signal",
            image=10 * np.log10(sizes),
            y=np.arange(1.0, sensors + 1),
            y_label="Sensor",
        )

    def _known_part(
        self, sensors: int, unknown: Unknown, amplitudes: ArrayLike | None, phases: ArrayLike | None
    ) -> tuple[Array, Unknown]:
        if amplitudes is None and phases is None:
            return np.ones(sensors), unknown
        if amplitudes is not None and phases is not None:
            raise InputError(self._source, "both amplitudes and phases are given", "Leave out the one to find.")
        name, given = ("phases", phases) if amplitudes is None else ("amplitudes", amplitudes)
        values = finite_numbers(self._source, name, np.ravel(np.asarray(given)), 1)
        if len(values) != sensors or np.iscomplexobj(values) or (name == "amplitudes" and values.min() <= 0):
            wanted = "angles in radians" if name == "phases" else "positive numbers"
            raise InputError(self._source, f"{name} does not suit {sensors} sensors", f"Give {sensors} {wanted}.")
        if name == "amplitudes":
            return values, "phase"
        return np.real_if_close(np.exp(1j * values), tol=1000), "amplitude"


def _shrunk(gains: Array, level: Resolved, phase: Resolved) -> Array:
    """With their overall level and phase as they were, so that the signals still match."""
    change = -(level.values + 1j * phase.values)[:, 0] - centred_logs(gains)
    return gains * np.exp(change.real if np.isrealobj(gains) else change)


def _back_projection(data: Array, atoms: Array, gains: Array) -> Comparison:
    lengths = np.vecdot(atoms.T, atoms.T).real
    some = data[:, :_MOST_SHOWN].T.conj()
    matches = (power(np.vstack([some, some / gains.conj()]) @ atoms) / lengths).reshape(2, len(some), -1)
    before, after = 10 * np.log10(matches / np.maximum(matches.max(axis=(1, 2), keepdims=True), TINIEST) + _FLOOR)
    x, y = np.arange(1.0, atoms.shape[1] + 1), np.arange(1.0, len(before) + 1)
    return Comparison("Match of each signal with each atom", "map", before, after, x, "Atom", y, "Signal")
