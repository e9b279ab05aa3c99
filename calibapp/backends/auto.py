"""Chooses a backend from the problem, checks its fit, and moves to the next if the fit is poor."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibapp.core.arrays import Array, adjoint, power
from calibapp.core.contracts import Backend
from calibapp.core.errors import InputError
from calibapp.core.options import Settings, resolve
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.registry import BACKENDS
from calibapp.solvers.sparse_fit import fits_exactly, sparse_fit

_GOOD_SAVING = 0.3  # nats per measurement
_LONGEST_FALLBACK = 60.0  # seconds
# Two random atoms' likeness is exponential with mean 1 / sensors, so the largest of 20,000 is about 10 times that.
_MEAN_LIKENESS, _MOST_LIKENESS = 1.5, 30


class Auto(Backend):
    summary = "Picks a backend for the problem, checks the fit, and tries another if it is poor. Start here."

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        tried: list[tuple[float, Solution, str]] = []
        for name, reason in _candidates(problem):
            backend = BACKENDS.get(name)
            defaults = resolve(backend.options, {})
            if backend.objection(problem, defaults) or (
                tried and (backend.expected_seconds(problem) or 0) > _LONGEST_FALLBACK
            ):
                continue
            share = monitor.part(1 - 0.3 ** len(tried), 1 - 0.3 ** (len(tried) + 1))
            try:
                solution = replace(backend.solve(problem, defaults, share.part(0, 0.8)), backend=name)
            except InputError:
                continue
            # A model that names its backends has its own, better, check of the fit.
            score = np.inf if problem.preferred else _score(problem, solution, share.part(0.8, 1))
            tried.append((score, solution, reason))
            if score > _GOOD_SAVING:
                break
        if not tried:
            raise InputError("backend auto", "no backend can take this problem", "Use fewer sensors or atoms.")
        _, best, reason = max(tried, key=lambda attempt: attempt[0])
        names = ", ".join(solution.backend for _, solution, _ in tried)
        why = reason if len(tried) == 1 else f"it fitted best of {names}, tried in turn after a poor first fit"
        return replace(best, method=f"Auto chose {best.backend} because {why}. {best.method}")


def _candidates(problem: Problem) -> Iterator[tuple[str, str]]:
    if problem.preferred:
        yield from ((name, "it suits this model") for name in problem.preferred)
        return
    yield "closed-form", "there are more equations than unknowns"
    if _looks_random(problem.matrix):
        yield "amp", "the matrix's entries look independent"
    yield "sbl", "the matrix has structure"
    if problem.shape[2] > 1:
        yield "a-cal", "the problem is too large for the others"
    if problem.shape[2] <= 2:
        yield ("c-cal" if problem.unknown != "phase" and problem.shape[2] > 1 else "p-cal", "there are so few signals")


def _looks_random(matrix: Array) -> bool:
    """Whether some atoms are, on average, no more alike than random ones would be."""
    some = matrix[:, :: max(1, matrix.shape[1] // 200)]
    some = some / np.linalg.norm(some, axis=0)
    likeness = power(adjoint(some) @ some)
    np.fill_diagonal(likeness, 0)
    return bool(likeness.mean() * len(matrix) < _MEAN_LIKENESS and likeness.max() * len(matrix) < _MOST_LIKENESS)


def _score(problem: Problem, solution: Solution, monitor: Monitor) -> float:
    found = (problem.measurements, problem.matrix, solution.gains, solution.signals)
    if not (np.isfinite(solution.gains).all() and np.isfinite(solution.signals).all()):
        return -np.inf
    return np.inf if fits_exactly(*found) else sparse_fit(*found, problem.unknown, monitor).saving
