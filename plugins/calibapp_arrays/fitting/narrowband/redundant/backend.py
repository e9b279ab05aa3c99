"""The backend `redundant`."""

import numpy as np

from calibapp.plugin import Array, Backend, Monitor, Problem, Settings, Solution
from calibapp_arrays.fitting.narrowband.redundant.baselines import Baselines
from calibapp_arrays.fitting.narrowband.redundant.fit import as_coherence, fit_gains

NAME = "redundant"


def redundant_problem(covariance: Array, baselines: Baselines) -> Problem:
    """The covariance's columns are one scene, so that none is held out."""
    return Problem(covariance, baselines, preferred=(NAME,), scenes=np.zeros(len(covariance), int))


class Redundant(Backend):
    summary = "For a regular line or grid under any number of far, independent sources. Needs no sparsity."

    def objection(self, problem: Problem, settings: Settings) -> str | None:
        if isinstance(problem.operator, Baselines):
            return None
        return (
            "it needs a regular line or grid of 6 or more sensors, and many snapshots or a covariance at one "
            "frequency, from far sources that are not listed"
        )

    def expected_seconds(self, problem: Problem) -> float:
        return 0.02 + 3e-8 * problem.shape[0] ** 3

    def solve(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        assert isinstance(problem.operator, Baselines)
        coherence, levels = as_coherence(problem.measurements)
        gains, has_settled = fit_gains(problem.operator, coherence, monitor)
        method = (
            "Ran redundant calibration: least squares on the logarithms of equal baselines' correlations, then a "
            "weighted fit of the correlations themselves (not convex)."
        )
        return Solution(gains * levels, np.zeros(problem.shape[1:]), method, has_settled)
