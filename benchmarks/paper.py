"""The paper's claims and the region past them: its generator, its criterion, 10 seeds each."""

from functools import partial
from typing import Any

import numpy as np

import calibapp
from benchmarks.common import in_parallel, table, timed
from calibapp.core.progress import Monitor
from calibapp.solvers.lift import lift
from calibapp.solvers.paper_problem import RECOVERED, correlation, generate
from tests.oracle import error_over_oracle

SEEDS = range(7000, 7010)
_PHASES: dict[str, Any] = {"rho": 0.1, "signals": 6, "p_c": 1, "sigma": 0}
_BOTH: dict[str, Any] = {"rho": 0.05, "signals": 6, "p_c": 1, "sigma": 0.3}
# Each is a backend and what differs from N=100, delta=0.8.
CASES: tuple[tuple[str, dict[str, Any]], ...] = (
    ("closed-form", {"delta": 1.3, "rho": 1, "signals": 6, "p_c": 1, "sigma": 0.3}),
    ("a-cal", {"rho": 0.35, "signals": 10, "p_c": 1 / 3, "sigma": 0.3}),
    ("a-cal", {"rho": 0.2, "signals": 10, "p_c": 1, "sigma": 0.3}),
    *(
        ("a-cal", {"atoms": atoms, "rho": 0.2, "signals": count, "p_c": 0.5, "sigma": 0.3})
        for atoms in (100, 1000)
        for count in (2, 4)
    ),
    ("p-cal-scalable", _PHASES),
    ("c-cal-scalable", _BOTH),
    ("p-cal-scalable", {**_BOTH, "atoms": 32, "sigma": 1}),
    ("c-cal-scalable", {**_BOTH, "atoms": 32, "sigma": 1}),
    *((backend, {**_PHASES, "atoms": 32}) for backend in ("p-cal", "p-cal-scalable")),
    *((backend, {**_BOTH, "atoms": 32}) for backend in ("c-cal", "c-cal-scalable")),
    *(("p-cal", {**_PHASES, "atoms": 32, "rho": 0.2, "signals": count}) for count in (1, 3, 6)),
    *(
        ("auto", {"delta": delta, "rho": rho, "signals": count, "p_c": 1, "sigma": 0.3})
        for delta, rho, count in ((0.8, 0.55, 6), (0.8, 0.7, 20), (0.4, 0.4, 6))
    ),
)


def _recovers(piece: tuple[str, dict[str, Any], int]) -> bool:
    backend, settings, seed = piece
    problem, whole = generate(seed, **settings), backend == "auto"
    result = calibapp.solve(problem.measurements, problem.matrix, backend, refine=whole, assess=whole)
    return correlation(problem.signals, result.signals) > RECOVERED


def _step_seconds(ring: bool, count: int) -> float:
    """From the difference between a short and a longer run, so that setting up does not count."""
    problem = generate(SEEDS[0], **{**_PHASES, "atoms": 48, "signals": count, "rho": 0.5})
    solve = partial(lift, problem.measurements, problem.matrix, Monitor(), ring=ring, free_amplitudes=False, noise=1e-3)
    (short, first), (long, second) = (timed(partial(solve, max_steps=steps)) for steps in (3, 30))
    return float((long - short) / (second.outcome.steps - first.outcome.steps))


def _factoring_seconds(count: int) -> float:
    """What dominates a textbook step of the joint form."""
    matrix = generate(SEEDS[0], atoms=48 * count, delta=1).matrix
    return min(timed(partial(np.linalg.eigh, matrix))[0] for _ in range(2))


def _row(backend: str, settings: dict[str, Any]) -> tuple[object, ...]:
    shown = {"atoms": 100, "delta": 0.8, **settings}
    recovered = sum(in_parallel(_recovers, [(backend, settings, seed) for seed in SEEDS]))
    return (
        f"`{backend}`",
        *(f"{shown[name]:.4g}" for name in ("atoms", "delta", "rho", "signals", "p_c", "sigma")),
        recovered,
    )


def main() -> None:
    table(("Backend", "N", "delta", "rho", "L", "p_c", "sigma", "Recovered of 10"), (_row(*case) for case in CASES))
    ratio = np.median(in_parallel(error_over_oracle, SEEDS))
    print(f"At 20 dB, `auto`'s gain error is {ratio:.2f} times that of least squares on the true signals.\n")
    counts, rows = (4, 8, 16, 32), []
    for name, measure in (
        ("Joint, full eigendecomposition alone", _factoring_seconds),
        ("Joint, our step", partial(_step_seconds, False)),
        ("Ring, our step", partial(_step_seconds, True)),
    ):
        seconds = [in_parallel(measure, [count])[0] for count in counts]
        slope = np.polyfit(np.log(counts), np.log(seconds), 1)[0]
        rows.append((name, *(f"{1000 * value:.1f}" for value in seconds), f"{slope:.1f}"))
    table(("ms per step, N=48", *(f"L={count}" for count in counts), "Power of L"), rows)
