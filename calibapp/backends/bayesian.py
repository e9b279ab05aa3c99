"""The two backends that learn sparsity and noise from the data. Neither is convex."""

import numpy as np

from calibapp.backends.common import MAX_STEPS, gains_from, too_large
from calibapp.core.contracts import Backend
from calibapp.core.options import Option, Settings
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.solvers.amp import amp
from calibapp.solvers.sbl import sbl

STARTS = Option("starts", "int", None, "The most starting points to try", minimum=1, maximum=100, advanced=True)
_EXACT_FIT = 1e-4  # of the RMS, under which sbl needs no other start
_FOUND = 0.02  # of the power left open, under which amp needs no other start


class Sbl(Backend):
    summary = "Sparse Bayesian learning: any matrix, any phase error, noisy data. Slow past a few hundred sensors."
    options = (STARTS, MAX_STEPS)

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        sensors, atoms, signals = problem.shape
        if signals < 2 and not (problem.preferred or problem.unknown == "phase"):
            return "one signal is too few for it; p-cal does phase retrieval"
        return too_large(16 * (10 * sensors * max(sensors, atoms) + 8 * atoms * signals))

    def expected_seconds(self, problem: Problem) -> float:
        sensors, atoms, signals = problem.shape
        return 0.1 + 1e-7 * signals * sensors**2 * (atoms / 2 + sensors)

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        starts = 1 if problem.unknown == "amplitude" else settings["starts"] or 2
        results = []
        for seed in range(starts):
            results.append(
                sbl(
                    problem.measurements,
                    problem.matrix,
                    monitor.share(seed, starts),
                    seed=seed,
                    unit_amplitudes=problem.unknown == "phase",
                    known_phases=problem.unknown == "amplitude",
                    max_steps=settings["max_steps"] or (150 if problem.steering else 600),
                )
            )
            if results[-1].noise < _EXACT_FIT:
                break
        best = min(results, key=lambda result: result.cost)
        return Solution(
            gains_from(best.corrections, problem),
            best.signals,
            "Ran sparse Bayesian learning (not convex).",
            best.converged,
            {"noise": best.noise, "steps": best.steps},
        )


class Amp(Backend):
    summary = "Message passing: very fast, and copes with the densest signals, but only on random matrices."
    options = (STARTS, MAX_STEPS)

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        sensors, atoms, signals = problem.shape
        if problem.steering or problem.preferred:
            return "it needs a matrix with independent random entries, and fails on steering vectors and modes"
        if signals < 2:
            return "one signal is too few for it; p-cal does phase retrieval"
        return too_large(16 * (4 * sensors * atoms + 20 * atoms * signals))

    def expected_seconds(self, problem: Problem) -> float:
        sensors, atoms, signals = problem.shape
        return 0.05 + 5e-8 * sensors * atoms * signals

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        starts = settings["starts"] or 4
        results = []
        for seed in range(starts):
            # A start that diverges is simply outranked by the others.
            with np.errstate(all="ignore"):
                result = amp(
                    problem.measurements,
                    problem.matrix,
                    monitor.share(seed, starts),
                    seed=seed,
                    unit_amplitudes=problem.unknown == "phase",
                    known_phases=problem.unknown == "amplitude",
                    max_steps=settings["max_steps"] or 700,
                )
            results.append(result)
            if result.converged and result.uncertainty < _FOUND:
                break
        best = min(results, key=lambda result: (not result.converged, np.nan_to_num(result.uncertainty, nan=2.0)))
        return Solution(
            gains_from(best.corrections, problem),
            best.signals,
            "Ran approximate message passing (not convex).",
            best.converged,
            {"noise": best.noise, "density": best.density, "steps": best.steps},
        )
