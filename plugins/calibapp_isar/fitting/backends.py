"""The two backends that use the cross-range FFT."""

import numpy as np

from calibapp.plugin import Array, Backend, Monitor, Problem, Settings, Solution, rms
from calibapp_isar.fitting.autofocus import autofocus
from calibapp_isar.fitting.pga import pga
from calibapp_isar.physics.imaging import CrossRange


class _FourierBackend(Backend):
    def objection(self, problem: Problem, settings: Settings) -> str | None:
        return None if isinstance(problem.operator, CrossRange) else "it works only on ISAR data (model isar)"

    def expected_seconds(self, problem: Problem) -> float:
        return 0.05 + 5e-6 * problem.shape[1] * problem.shape[2]


class Autofocus(_FourierBackend):
    summary = "ISAR: sharpens the image by reweighted sparsity, starting from PGA. Copes with missing pulses."

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        profiles, transform = _unpacked(problem)
        focus = autofocus(profiles, transform, monitor, amplitudes=problem.unknown == "both")
        method = "Ran reweighted-sparsity autofocus, from the best of PGA and two other starts (not convex)."
        return Solution(
            1 / focus.corrections, transform.image(problem.measurements, focus.corrections), method, focus.converged
        )


class Pga(_FourierBackend):
    summary = "ISAR: phase-gradient autofocus, the classic baseline."

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        profiles, transform = _unpacked(problem)
        corrections = pga(profiles, transform, monitor)
        method = "Ran phase-gradient autofocus, which finds phases only."
        return Solution(1 / corrections, transform.image(problem.measurements, corrections), method)


def _unpacked(problem: Problem) -> tuple[Array, CrossRange]:
    assert isinstance(problem.operator, CrossRange)
    return (problem.measurements / rms(problem.measurements)).astype(np.complex64), problem.operator
