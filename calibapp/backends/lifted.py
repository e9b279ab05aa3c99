"""The paper's four semidefinite programs as backends."""

import numpy as np

from calibapp.backends.common import MAX_STEPS, NOISE, noise_level, too_large
from calibapp.core.contracts import Backend
from calibapp.core.errors import InputError
from calibapp.core.options import Option, Settings
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.solvers.fidelity import Infeasible
from calibapp.solvers.lift import HISTORY, lift
from calibapp.solvers.sbl import sbl

_TYPICAL_STEPS = 400
_NOISELESS = 1e-3


class _Lifted(Backend):
    convex = True
    options = (
        NOISE,
        MAX_STEPS,
        Option(
            "time_limit",
            "float",
            3600.0,
            "Refuse a solve that is expected to take longer",
            "s",
            minimum=0,
            advanced=True,
        ),
    )
    _title: str
    _ring: bool
    _free_amplitudes: bool

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        refusal = self._refusal(problem, settings, self._ring)
        if refusal is None:
            return None
        scalable = not self._ring and self._refusal(problem, settings, ring=True) is None
        other = f"{self.name}-scalable" if scalable else "sbl" if problem.shape[0] <= 400 or problem.steering else "amp"
        return f"{refusal}; backend {other} can take this problem"

    def expected_seconds(self, problem: Problem) -> float:
        return _cost(problem, self._ring)[1]

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        noise, origin = noise_level(problem, settings), "given"
        if noise is None:
            unit_amplitudes = problem.unknown == "phase" or not self._free_amplitudes
            estimated = sbl(
                problem.measurements, problem.matrix, monitor.part(0, 0.05), seed=1, unit_amplitudes=unit_amplitudes
            ).noise
            noise, origin = (estimated if estimated > _NOISELESS else 0.0), "estimated by sbl"
            monitor = monitor.part(0.05, 1)
        small = _cost(problem, self._ring)[1] < 1
        try:
            result = lift(
                problem.measurements,
                problem.matrix,
                monitor,
                ring=self._ring,
                free_amplitudes=self._free_amplitudes and problem.unknown != "phase",
                noise=noise,
                tolerance=1e-3 if noise else 1e-5 if small else 1e-4,
                max_steps=settings["max_steps"] or (10000 if small and not noise and origin == "given" else 1500),
            )
        except Infeasible:
            raise InputError(
                f"backend {self.name}", "no gains fit the data exactly", "Allow for noise with --set noise=0.01."
            ) from None
        form = (
            f"noise-tolerant, noise {origin}"
            if noise
            else "exact" + ("" if origin == "given" else "; sbl found no noise")
        )
        gains = np.abs(result.gains) if problem.unknown == "amplitude" else result.gains
        diagnostics = {
            "objective": result.objective,
            "rank_one": result.rank_one,
            "noise": noise,
            "steps": result.steps,
        }
        return Solution(gains, result.signals, f"Ran {self._title} ({form}).", result.converged, diagnostics)

    def _refusal(self, problem: Problem, settings: Settings, ring: bool) -> str | None:
        memory, seconds = _cost(problem, ring)
        if seconds > settings["time_limit"] and not too_large(memory):
            return f"it would take about {seconds:.3g} s, over its time_limit of {settings['time_limit']:g} s"
        return too_large(memory)


def _cost(problem: Problem, ring: bool) -> tuple[float, float]:
    """Bytes and seconds. Anderson's history dominates the first, and the eigenproblems the second."""
    sensors, atoms, signals = problem.shape
    cones, side = (signals, 2 * atoms) if ring and signals > 1 else (1, signals * atoms)
    entries = cones * side**2 * (1.5 if ring else 2)
    step = 3e-4 + 5e-8 * entries + 3e-10 * cones * side**3 + 1e-10 * entries * sensors
    return 16 * (entries * (2 * HISTORY + 10) + 6 * sensors**2), _TYPICAL_STEPS * step


class PCal(_Lifted):
    summary = "Any phase error, with equal or known amplitudes. Only for small problems."
    _title, _ring, _free_amplitudes = "P-Cal", False, False


class PCalScalable(_Lifted):
    summary = "As p-cal, with a cost that grows only linearly in the number of signals."
    _title, _ring, _free_amplitudes = "P-Cal-Scalable", True, False


class CCal(_Lifted):
    summary = "Any amplitude and phase error, for very sparse signals. Only for small problems."
    _title, _ring, _free_amplitudes = "C-Cal", False, True


class CCalScalable(_Lifted):
    summary = "As c-cal, with a cost that grows only linearly in the number of signals."
    _title, _ring, _free_amplitudes = "C-Cal-Scalable", True, True
