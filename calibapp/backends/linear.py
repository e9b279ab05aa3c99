"""The paper's two methods that are linear in the corrections."""

import numpy as np

from calibapp.backends.common import MAX_STEPS, NOISE, gains_from, no_exact_fit, noise_level, too_large
from calibapp.core.contracts import Backend
from calibapp.core.options import Option, Settings
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.solvers.a_cal import a_cal
from calibapp.solvers.closed_form import closed_form, is_overdetermined, range_basis
from calibapp.solvers.fidelity import Infeasible, Scales
from calibapp.solvers.reweighted import MOST_ROUNDS, reweighted_a_cal

_STEERING_GUARD = 3.0  # for plain l1; the weights of later rounds call for just 1
_EXACT_STEPS = 20000
_NOISY_STEPS = 3000
_LONGEST_REWEIGHTING = 10.0  # seconds; a larger problem gets plain l1, unless the user asks for rounds
_USUAL_SOURCES = 16  # atoms in use for one signal on a grid


class ClosedForm(Backend):
    summary = "For more sensors than atoms. Needs no sparsity and takes any phase error."
    convex = True

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        sensors, atoms, signals = problem.shape
        if refusal := too_large(16 * 6 * sensors * max(sensors, atoms)):
            return refusal
        rank = min(sensors, atoms)
        if not is_overdetermined(sensors, rank, signals) and sensors * atoms <= 2**20:
            rank = range_basis(problem.matrix).shape[1]
        if is_overdetermined(sensors, rank, signals):
            return None
        return (
            f"{sensors} sensors, {rank} independent atoms and {signals} signals give too few equations: "
            "it needs M > N and M(L-1) >= NL-1"
        )

    def expected_seconds(self, problem: Problem) -> float:
        return 1e-3 + 1e-9 * problem.shape[0] ** 3

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        monitor.report(0)
        data = problem.measurements
        corrections, gap = closed_form(data, range_basis(problem.matrix), problem.unknown == "amplitude")
        gains = gains_from(corrections, problem)
        monitor.report(0.8)
        signals = np.linalg.lstsq(problem.matrix, data / gains[:, None], rcond=1e-10)[0]
        return Solution(gains, signals, "Solved the paper's linear system by least squares.", True, {"gap": gap})


class ACal(Backend):
    summary = "Fast, for amplitude errors with phase errors of up to about 120 degrees either way."
    convex = True
    options = (
        NOISE,
        Option(
            "rounds",
            "int",
            None,
            "The most rounds of reweighting; 1 is plain l1",
            minimum=1,
            maximum=1000,
            advanced=True,
        ),
        Option(
            "guard",
            "float",
            None,
            "Weight of the barrier against collapsing amplitudes",
            minimum=0,
            advanced=True,
        ),
        MAX_STEPS,
    )

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        sensors, atoms, signals = problem.shape
        reweighting = sensors * atoms * signals * _is_reweighted(problem, settings)
        return too_large(16 * (8 * sensors**2 + 3 * sensors * atoms + 25 * atoms * signals + 3 * reweighting))

    def expected_seconds(self, problem: Problem) -> float:
        sensors, atoms, signals = problem.shape
        if _is_reweighted(problem, {"noise": None, "rounds": None}):
            return _reweighting_seconds(problem)
        return 0.03 + 3e-10 * sensors**3 + 3e-7 * sensors * atoms * signals**0.5

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        solve = self._reweighted if _is_reweighted(problem, settings) else self._plain
        return solve(problem, settings, monitor)

    def _reweighted(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        result = reweighted_a_cal(
            problem.measurements,
            problem.operator,
            monitor,
            scenes=problem.scenes,
            noise=settings["noise"],
            guard=1.0 if settings["guard"] is None else settings["guard"],
            scales=_scales(problem),
            most_rounds=settings["rounds"] or MOST_ROUNDS,
            max_steps=settings["max_steps"] or _NOISY_STEPS,
        )
        form = f"noise-tolerant, noise {'given' if settings['noise'] else 'estimated'}"
        if result.has_followed:
            form += f"; on a grid of {problem.shape[1]} atoms that followed the sources"
        method = (
            f"Ran A-Cal ({form}) in {result.rounds} rounds, each weighted by the one before. "
            f"The last reached a duality gap of {result.gap:.1g} nats per measurement."
        )
        diagnostics = {"objective": float(np.abs(result.signals).sum()), "noise": result.noise, "steps": result.steps}
        diagnostics |= {"rounds": result.rounds, "gap": result.gap, "atoms": problem.shape[1]}
        return Solution(gains_from(result.corrections, problem), result.signals, method, result.converged, diagnostics)

    def _plain(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        noise = noise_level(problem, settings)
        guard = _STEERING_GUARD * problem.steering if settings["guard"] is None else settings["guard"]
        try:
            result = a_cal(
                problem.measurements,
                problem.matrix,
                monitor,
                noise=noise,
                guard=guard,
                scales=_scales(problem),
                tolerance=1e-6 if noise == 0 else 1e-4 if problem.steering else 1e-5,
                max_steps=settings["max_steps"] or (_EXACT_STEPS if noise == 0 else _NOISY_STEPS),
            )
        except Infeasible:
            raise no_exact_fit(self.name) from None
        form = "exact" if noise == 0 else f"noise-tolerant, noise {'estimated' if noise is None else 'given'}"
        if guard:
            form += ", with the amplitude guard"
        if problem.steering:
            form += f"; on a grid of {problem.shape[1]} atoms"
        method = f"Ran A-Cal ({form}). It reached a residual of {result.residual:.0e}."
        diagnostics = {"objective": float(np.abs(result.signals).sum()), "noise": result.noise, "steps": result.steps}
        diagnostics |= {"rounds": 1, "residual": result.residual, "atoms": problem.shape[1]}
        return Solution(gains_from(result.corrections, problem), result.signals, method, result.converged, diagnostics)


def _is_reweighted(problem: Problem, settings: Settings) -> bool:
    if noise_level(problem, settings) == 0:
        return False
    if settings["rounds"]:
        return bool(settings["rounds"] > 1)
    return problem.steering or _reweighting_seconds(problem) < _LONGEST_REWEIGHTING


def _reweighting_seconds(problem: Problem) -> float:
    """ADMM's steps, and the weights, for which a grid has few atoms in use and another matrix up to M / 2."""
    sensors, atoms, signals = problem.shape
    in_use = min(sensors / 2, _USUAL_SOURCES if problem.steering else atoms)
    return 0.05 + atoms * signals * (1.5e-5 + 2e-7 * sensors + 1e-8 * sensors * in_use)


def _scales(problem: Problem) -> Scales:
    return "real" if problem.unknown == "amplitude" else "complex"
