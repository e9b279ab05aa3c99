"""The convex backends beside CVXPY and textbook ADMM, on the same problems and to the same accuracy."""

import warnings
from functools import partial
from typing import Any

import cvxpy
import numpy as np

import calibapp
from benchmarks.common import alone, table, timed
from benchmarks.textbook import ring_admm
from calibapp.core.arrays import Array
from calibapp.solvers.paper_problem import PaperProblem, correlation, gain_error, generate
from tests.convex_reference import a_cal_optimum, lift_optimum

SEEDS = range(100, 110)
RINGS: dict[str, dict[str, Any]] = {
    "p-cal-scalable": {"rho": 0.1, "sigma": 0},
    "c-cal-scalable": {"rho": 0.05, "sigma": 0.3},
}


def _plain(problem: PaperProblem, backend: str) -> calibapp.Result:
    return calibapp.solve(problem.measurements, problem.matrix, backend, refine=False, assess=False)


def _lifted_objective(problem: PaperProblem, result: calibapp.Result) -> float:
    """In the problem's own units; the model solves with both arrays scaled to a peak of 1."""
    scale = np.abs(problem.measurements).max() / np.abs(problem.matrix).max()
    return float(result.calibration.diagnostics["objective"] * scale**2)


def _a_cal_times(seed: int) -> list[tuple[float, float]]:
    """Seconds and gain error: ours, SCS, Clarabel. They run back to back, since a shared machine's speed wanders."""
    problem = generate(seed, rho=0.2, signals=10, sigma=0.3, p_c=0.5)
    ours = [timed(partial(_plain, problem, "a-cal")) for _ in range(5)]
    found = [(float(np.median([run[0] for run in ours])), gain_error(problem.gains, ours[0][1].gains))]
    for solver in (cvxpy.SCS, cvxpy.CLARABEL):
        seconds, (_, corrections) = timed(partial(a_cal_optimum, problem.measurements, problem.matrix, solver))
        found.append((seconds, gain_error(problem.gains, 1 / corrections)))
    return found


def a_cal_against_cvxpy() -> None:
    _a_cal_times(0)  # so that imports are not timed
    seconds, errors = np.array([_a_cal_times(seed) for seed in SEEDS]).T
    rows = [
        (name, f"{np.median(times):.3g}", f"{np.median(times / seconds[0]):.0f}", f"{np.median(error):.0e}")
        for name, times, error in zip(("`a-cal`", "CVXPY, SCS", "CVXPY, Clarabel"), seconds, errors, strict=True)
    ]
    table(("Solver", "Median seconds", "Times ours", "Gain error"), rows)


def _large_a_cal() -> float:
    problem = generate(SEEDS[0], atoms=5000, rho=0.2, signals=4, sigma=0.3, p_c=0.5)
    return correlation(problem.signals, _plain(problem, "a-cal").signals)


def _ring_times(backend: str, seed: int) -> tuple[float, float, float]:
    problem = generate(seed, signals=6, p_c=1, **RINGS[backend])
    seconds, result = timed(partial(_plain, problem, backend))
    optimum = _lifted_objective(problem, result)
    assert correlation(problem.signals, result.signals) > 1 - 1e-6

    def is_as_good(objective: float, signals: Array) -> bool:
        return abs(objective / optimum - 1) < 1e-3 and correlation(problem.signals, signals) > 1 - 1e-6

    slow, (objective, _) = timed(
        partial(ring_admm, problem.measurements, problem.matrix, backend.startswith("c"), is_as_good)
    )
    return seconds, slow, abs(objective / optimum - 1)


def _ring_row(backend: str) -> tuple[str, ...]:
    ours, slow, gaps = np.array([_ring_times(backend, seed) for seed in SEEDS[:5]]).T
    ratio = f"{np.median(slow / ours):.0f} ({np.min(slow / ours):.0f})"
    return f"`{backend}`", f"{np.median(ours):.2f}", f"{np.median(slow):.0f}", ratio, f"{gaps.max():.0e}"


def _small_ring_row(backend: str) -> tuple[object, ...]:
    problem = generate(SEEDS[0], atoms=12, signals=6, p_c=1, **RINGS[backend])
    seconds, result = timed(partial(_plain, problem, backend))
    slow, value = timed(partial(lift_optimum, problem.measurements, problem.matrix, True, backend[0] == "c", 1e-4))
    gap = f"{abs(value / _lifted_objective(problem, result) - 1):.0e}"
    return f"`{backend}`", f"{seconds:.3f}", f"{slow:.1f}", f"{slow / seconds:.0f}", gap


def main() -> None:
    warnings.simplefilter("ignore")
    a_cal_against_cvxpy()
    seconds, memory, reached = alone(_large_a_cal)
    print(f"`a-cal` at N=5000, L=4: {seconds:.0f} s, {memory:.1f} GB, correlation {reached:.6f}\n", flush=True)
    table(
        ("N=100, L=6", "Median seconds", "Textbook ADMM", "Ratio, median (least)", "Objectives differ by"),
        map(_ring_row, RINGS),
    )
    table(("N=12, L=6", "Seconds", "CVXPY, SCS", "Ratio", "Objectives differ by"), map(_small_ring_row, RINGS))
