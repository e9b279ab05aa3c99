"""Starts with the convex backend that the paper's rule picks, and turns to others only if its fit is poor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calibapp.assess.held_out import held_out, of_signals, over_chance, scrambled
from calibapp.core.arrays import TINY, Array, adjoint, power
from calibapp.core.contracts import Backend
from calibapp.core.errors import InputError
from calibapp.core.options import Settings, resolve
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor
from calibapp.registry import BACKENDS
from calibapp.solvers.sparse_fit import fits_exactly, sparse_fit

_GOOD_SAVING = 0.3  # nats per measurement
# What a few atoms leave of signals, over what they leave by chance. At the first, no gains could have been fitted to
# the noise, so nothing need be held out. Over the second on held-out signals, a backend has failed.
_PLAINLY_SPARSE = 0.2
_HALF_OF_CHANCE = 0.5
_CLEARLY_BETTER = 0.2  # in the logarithm of that ratio, for a later backend to replace an earlier one
_LONGEST_FIRST_TRY = 3.0  # seconds for a convex backend, where `amp` or `sbl` can serve too
_LONGEST_FALLBACK = 60.0  # seconds
_FIRST_TRY_STEPS = 600  # a convex program that recovers the signals takes far fewer
_SCRAMBLINGS = 8
_STANDS_OUT = 4.0  # standard deviations of those, which so few estimate only roughly
# Two random atoms' likeness is exponential with mean 1 / sensors, so the largest of 20,000 is about 10 times that.
_MEAN_LIKENESS = 1.5
_MOST_LIKENESS = 30


@dataclass(frozen=True, eq=False)
class _Attempt:
    """The fit is good if its `merit` is over 0."""

    solution: Solution
    merit: float
    reason: str


class Auto(Backend):
    summary = "Starts with the convex backend that suits the data, and tries others if its fit is poor. Start here."

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        ran: list[str] = []
        best: _Attempt | None = None
        for name, reason, longest in _candidates(problem):
            backend, share = BACKENDS.get(name), monitor.part(1 - 0.3 ** len(ran), 1 - 0.3 ** (len(ran) + 1))
            is_hurried = longest == _LONGEST_FIRST_TRY and not problem.steering
            own = resolve(backend.options, {"max_steps": _FIRST_TRY_STEPS} if is_hurried else {})
            seconds = backend.expected_seconds(problem) or 0
            if (
                name in ran
                or backend.objection(problem, own)
                or seconds > min(longest, _LONGEST_FALLBACK if ran else np.inf)
            ):
                continue
            ran.append(name)
            try:
                solution = replace(backend.solve(problem, own, share.part(0, 0.5)), backend=name)
                merit = _merit(backend, own, problem, solution, share.part(0.5, 1))
            except InputError:
                continue
            if best is None or merit > best.merit + _CLEARLY_BETTER * problem.steering:
                best = _Attempt(solution, merit, reason)
            if merit > 0:
                break
        if best is None:
            raise InputError("backend auto", "no backend can take this problem", "Use fewer sensors or atoms.")
        why = best.reason if len(ran) == 1 else f"it fitted best of {', '.join(ran)}, tried in turn after a poor fit"
        method = f"Auto chose {best.solution.backend} because {why}. {best.solution.method}"
        return replace(best.solution, method=method, tried=tuple(ran))


def _candidates(problem: Problem) -> Iterator[tuple[str, str, float]]:
    """Each with its reason, and the most seconds that it may take."""
    if problem.preferred:
        yield from ((name, "it suits this model", np.inf) for name in problem.preferred)
        return
    signals, has_phases = problem.shape[2], problem.unknown != "amplitude"
    lift = "p-cal" if problem.unknown == "phase" or signals == 1 else "c-cal"
    if problem.steering:  # each round of reweighting turns the phases further, so A-Cal reaches large errors too
        yield "a-cal", "it suits steering vectors", np.inf
        yield f"{lift}-scalable", "it takes any phases", _LONGEST_FIRST_TRY
        yield "sbl", "it takes any phases", np.inf
        return
    yield "closed-form", "there are more equations than unknowns", np.inf
    if has_phases and not _shows_sources(problem):
        yield f"{lift}-scalable", "the phase errors look large", _LONGEST_FIRST_TRY
    if signals > 1:
        yield "a-cal", "it is the quickest convex one that may suit the data", _LONGEST_FIRST_TRY
    if _looks_random(problem.matrix):
        yield "amp", "the convex ones would be slow, and the matrix's entries look independent", np.inf
    yield "sbl", "the convex ones would be slow, and the matrix has structure", np.inf
    if signals > 1:
        yield "a-cal", "the problem is too large for the others", np.inf
    if signals <= 2:
        yield lift, "there are so few signals", np.inf


def _shows_sources(problem: Problem) -> bool:
    """Whether atoms stand out of the uncorrected data, as they do unless the phase errors are large."""
    data, lengths = problem.measurements, power(problem.matrix).sum(axis=0)[:, None] + TINY

    def peakedness(turns: Array) -> float:
        matches = power(problem.operator.adjoint(turns[:, None] * data)) / lengths
        return float(np.mean((matches / (matches.mean(axis=0) + TINY)) ** 2))

    ones = np.ones(len(data), float if problem.is_real else complex)
    by_chance = [peakedness(scrambled(ones, seed)) for seed in range(_SCRAMBLINGS)]
    return bool(peakedness(ones) > np.mean(by_chance) + _STANDS_OUT * np.std(by_chance))


def _looks_random(matrix: Array) -> bool:
    """Whether some atoms are, on average, no more alike than random ones would be."""
    some = matrix[:, :: max(1, matrix.shape[1] // 200)]
    some = some / np.linalg.norm(some, axis=0)
    likeness = power(adjoint(some) @ some)
    np.fill_diagonal(likeness, 0)
    return bool(likeness.mean() * len(matrix) < _MEAN_LIKENESS and likeness.max() * len(matrix) < _MOST_LIKENESS)


def _merit(backend: Backend, settings: Settings, problem: Problem, solution: Solution, monitor: Monitor) -> float:
    if not (np.isfinite(solution.gains).all() and np.isfinite(solution.signals).all()):
        return -np.inf
    if problem.preferred:  # a model that names its backends has its own, better, check of the fit
        return np.inf
    if problem.steering:
        return float(np.log(_HALF_OF_CHANCE / (_unseen_misfit(backend, settings, problem, solution, monitor) + TINY)))
    # Signals may be too few to hold any out, and too dense for a pursuit. So the fit pays for its atoms and gains.
    found = (problem.measurements, problem.matrix, solution.gains, solution.signals)
    if fits_exactly(*found):
        return np.inf
    if problem.exact and "noise" in settings:  # its noiseless program has not found sparse signals
        return -_GOOD_SAVING
    return sparse_fit(*found, problem.unknown, monitor).saving - _GOOD_SAVING


def _unseen_misfit(
    backend: Backend, settings: Settings, problem: Problem, solution: Solution, monitor: Monitor
) -> float:
    """Over chance, on signals that the backend is not shown."""
    misfit, is_held = over_chance(problem.measurements, problem.operator, solution.gains), held_out(problem)
    if misfit < _PLAINLY_SPARSE or not is_held.any():
        return misfit
    gains = backend.solve(of_signals(problem, ~is_held), settings, monitor).gains
    return over_chance(problem.measurements[:, is_held], problem.operator, gains)
