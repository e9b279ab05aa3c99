"""The paper's two methods that are linear in the corrections."""

import numpy as np

from calibapp.backends.common import MAX_STEPS, NOISE, gains_from, no_exact_fit, noise_level, too_large
from calibapp.core.contracts import Backend
from calibapp.core.options import Option, Settings
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.solvers.a_cal import a_cal
from calibapp.solvers.closed_form import closed_form, is_overdetermined, range_basis
from calibapp.solvers.fidelity import Infeasible

_STEERING_GUARD = 3.0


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
            "guard",
            "float",
            None,
            "Weight of the barrier against collapsing amplitudes; by default on only for steering matrices",
            minimum=0,
            advanced=True,
        ),
        MAX_STEPS,
    )

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        sensors, atoms, signals = problem.shape
        return too_large(16 * (8 * sensors**2 + 3 * sensors * atoms + 25 * atoms * signals))

    def expected_seconds(self, problem: Problem) -> float:
        sensors, atoms, signals = problem.shape
        return 0.03 + 3e-10 * sensors**3 + 3e-7 * sensors * atoms * signals**0.5

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        noise = noise_level(problem, settings)
        guard = _STEERING_GUARD * problem.steering if settings["guard"] is None else settings["guard"]
        try:
            result = a_cal(
                problem.measurements,
                problem.matrix,
                monitor,
                noise=noise,
                guard=guard,
                scales="real" if problem.unknown == "amplitude" else "complex",
                tolerance=1e-6 if noise == 0 else 1e-4 if problem.steering else 1e-5,
                max_steps=settings["max_steps"] or (20000 if noise == 0 else 3000),
            )
        except Infeasible:
            raise no_exact_fit(self.name) from None
        form = "exact" if noise == 0 else f"noise-tolerant, noise {'estimated' if noise is None else 'given'}"
        form += (
            ", with the amplitude guard" * bool(guard) + f"; on a grid of {problem.shape[1]} atoms" * problem.steering
        )
        method = f"Ran A-Cal ({form}). It reached a residual of {result.residual:.0e}."
        diagnostics = {"objective": float(np.abs(result.signals).sum()), "noise": result.noise, "steps": result.steps}
        diagnostics |= {"residual": result.residual, "atoms": problem.shape[1]}
        return Solution(gains_from(result.corrections, problem), result.signals, method, result.converged, diagnostics)
