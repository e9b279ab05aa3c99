"""The chosen backend as a model calls it: checked, timed, and announced if it will be slow."""

import time

import numpy as np

from calibapp.core.contracts import Backend
from calibapp.core.errors import InputError
from calibapp.core.options import Settings, resolve
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor

LONG_SOLVE = 5.0  # seconds: long enough for a user to wonder whether anything is happening


class Solver:
    """It remembers which backends `ran`, and for how many seconds (`elapsed`)."""

    def __init__(self, backend: Backend, given: Settings) -> None:
        self.backend, self._settings = backend, resolve(backend.options, given)
        self._first: dict[str, Solution] = {}
        self._calls = self._unconverged = 0
        self.ran: list[str] = []
        self.elapsed = 0.0

    def __call__(self, problem: Problem, monitor: Monitor) -> Solution:
        if objection := self.backend.objection(problem, self._settings):
            raise InputError(f"backend {self.backend.name}", objection, "Backend auto chooses one that fits.")
        if not self._calls and (expected := Solver.seconds(self, problem) * problem.repeats) > LONG_SOLVE:
            monitor.expect(expected)
        start, solution = time.perf_counter(), self.backend.solve(problem, self._settings, monitor)
        self.elapsed += time.perf_counter() - start
        sensors, atoms, signals = problem.shape
        if np.shape(solution.gains) != (sensors,) or np.shape(solution.signals) != (atoms, signals):
            raise InputError(
                f"backend {self.backend.name}", "it returned arrays of the wrong shape", "Report this to its author."
            )
        if not (np.isfinite(solution.gains).all() and np.isfinite(solution.signals).all()):
            raise InputError(f"backend {self.backend.name}", "it diverged on this data", "Try backend auto.")
        self.ran += [name for name in solution.tried or [self.backend.name] if name not in self.ran]
        self._first.setdefault(solution.backend or self.backend.name, solution)
        self._calls += 1
        self._unconverged += not solution.converged
        return solution

    def seconds(self, problem: Problem) -> float:
        declined = self.backend.objection(problem, self._settings)
        return np.inf if declined else self.backend.expected_seconds(problem) or 0.0

    def method(self) -> str:
        """What each backend that gave an answer said of its first."""
        said = [solution.method for solution in self._first.values()]
        if self._unconverged:
            said.append(f"It stopped before converging in {self._unconverged} of {self._calls} solves.")
        return " ".join(said)

    def diagnostics(self) -> Settings:
        if not self._first:
            return {}
        name, solution = next(iter(self._first.items()))
        return {"solver": name, "converged": not self._unconverged, **solution.diagnostics}
