"""The paper's four semidefinite programs as backends."""

import numpy as np

from calibapp.backends.common import MAX_STEPS, NOISE, no_exact_fit, noise_level, too_large
from calibapp.core.contracts import Backend
from calibapp.core.options import Option, Settings
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.solvers.fidelity import Infeasible
from calibapp.solvers.lift import LiftResult, lift, working_sizes
from calibapp.solvers.lift_rounds import lift_in_rounds
from calibapp.solvers.lift_run import HISTORY

_TYPICAL_STEPS = 200
_GRID_STEPS = 240
_MOST_STEPS = 1500
# Of ADMM's residual. At the first, recovered signals correlate with the truth within 1e-6; small problems can afford
# more.
_TOLERANCE = 1e-3
_FINE_TOLERANCE = 1e-5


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
        return _cost(problem, self._ring, problem.steering)[1]

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        if _is_on_grid(problem, settings):
            result, form = self._on_grid(problem, settings, monitor)
        else:
            result, form = self._in_full(problem, settings, monitor)
        outcome = result.outcome
        reached = f"a residual of {outcome.residual:.0e}"
        if result.gap is not None:
            reached += f" and a duality gap of {result.gap:.0e} or less"
        method = (
            f"Ran {self._title} ({form}). In {result.rounds} round{'s' if result.rounds > 1 else ''} it reached "
            f"{reached}, with {min(result.rank_one, 1):.0%} of the lift's trace in rank one."
        )
        diagnostics = {
            "objective": result.objective,
            "rank_one": result.rank_one,
            "noise": result.noise,
            "steps": outcome.steps,
            "residual": outcome.residual,
            "atoms": problem.shape[1],
            "rounds": result.rounds,
            # Without a dual point, ADMM's residual is the violation of the optimality conditions.
            "gap": outcome.residual if result.gap is None else result.gap,
        }
        if result.working_set:
            diagnostics |= {"working_set": result.working_set, "violation": result.violation}
        gains = np.abs(result.gains) if problem.unknown == "amplitude" else result.gains
        return Solution(gains, result.signals, method, outcome.converged, diagnostics)

    def _on_grid(self, problem: Problem, settings: Settings, monitor: Monitor) -> tuple[LiftResult, str]:
        result = lift_in_rounds(
            problem.measurements,
            problem.matrix,
            monitor,
            ring=self._ring,
            free_amplitudes=self._free_amplitudes and problem.unknown != "phase",
            noise=settings["noise"],
            max_steps=settings["max_steps"] or _MOST_STEPS,
        )
        form = (
            f"noise-tolerant, noise {'given' if settings['noise'] else 'estimated'}; first on a working set of the "
            f"grid's {problem.shape[1]} atoms, then reweighted, on up to {result.working_set} atoms for each signal "
            "that follow its sources"
        )
        return result, form

    def _in_full(self, problem: Problem, settings: Settings, monitor: Monitor) -> tuple[LiftResult, str]:
        noise = noise_level(problem, settings)
        is_fine = noise == 0 and _cost(problem, self._ring, False)[1] < 1
        try:
            result = lift(
                problem.measurements,
                problem.matrix,
                monitor,
                ring=self._ring,
                free_amplitudes=self._free_amplitudes and problem.unknown != "phase",
                noise=noise,
                tolerance=_FINE_TOLERANCE if is_fine else _TOLERANCE,
                max_steps=settings["max_steps"] or _MOST_STEPS * (7 if is_fine else 1),
            )
        except Infeasible:
            raise no_exact_fit(self.name) from None
        if result.noise:
            return result, f"noise-tolerant, noise {'given' if noise else 'estimated'}"
        return result, "exact" if noise == 0 else "exact, since it found no noise"

    def _refusal(self, problem: Problem, settings: Settings, ring: bool) -> str | None:
        memory, seconds = _cost(problem, ring, _is_on_grid(problem, settings))
        if seconds > settings["time_limit"] and not too_large(memory):
            return f"it would take about {seconds:.3g} s, over its time_limit of {settings['time_limit']:g} s"
        return too_large(memory)


def _is_on_grid(problem: Problem, settings: Settings) -> bool:
    return problem.steering and noise_level(problem, settings) != 0


def _cost(problem: Problem, ring: bool, is_on_grid: bool) -> tuple[float, float]:
    """Bytes and seconds. Anderson's history dominates the first, and the eigenproblems the second.

    The factors are seconds per entry or operation, as timed by `benchmarks backends`.
    """
    sensors, atoms, signals = problem.shape
    atoms = sum(working_sizes(sensors, atoms)) // 2 if is_on_grid else atoms
    cones, side = (signals, 2 * atoms) if ring and signals > 1 else (1, signals * atoms)
    entries = cones * side**2 * (1.5 if ring else 2)
    # On a grid each block has a system of its own, and small cones are factored afresh.
    systems = (2 * signals if ring else signals**2) * sensors**2 if is_on_grid else 0
    step = 3e-4 + (1.2e-7 if is_on_grid else 5e-8) * entries + 3e-10 * cones * side**3 + 1e-10 * entries * sensors
    seconds = (step + 2e-9 * systems) * (_GRID_STEPS if is_on_grid else _TYPICAL_STEPS) + 4e-9 * systems * sensors
    return 16 * (entries * (2 * HISTORY + 10) + 6 * sensors**2 + 6 * systems), seconds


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
