"""The backend's own answer for a network. It needs every node to have logged beside every other."""

import numpy as np

from calibapp.plugin import ROUNDING, Array, DenseOperator, Monitor, Problem, Run
from calibapp_networks.fitting.shared.overlap import Overlaps
from calibapp_networks.loading.readings import FEWEST_READINGS
from calibapp_networks.physics.modes import Polynomials

_MOST_MODES = 15
_FEWEST_PATTERNS = 3
_LEAST_GAIN = 1e-9  # in place of 0, which has no correction


def problem(covariance: Array, points: Array | None) -> Problem:
    """The readings' strongest patterns, against a constant or a few smooth modes."""
    values, vectors = np.linalg.eigh(covariance)
    modes = np.ones((len(covariance), 1))
    if points is not None:
        modes = Polynomials().modes(points, np.zeros(0))[:, : min(len(points) // 2, _MOST_MODES)]
    count = min(len(covariance), max(modes.shape[1], _FEWEST_PATTERNS))
    patterns = vectors[:, -count:] * np.sqrt(np.maximum(values[-count:], ROUNDING * values[-1]) / values[-1])
    return Problem(patterns, DenseOperator(modes), preferred=("closed-form", "sbl"))


def own_gains(overlaps: Overlaps, points: Array | None, run: Run, monitor: Monitor) -> Array | None:
    """None if some nodes never logged together."""
    same = np.eye(len(overlaps.swings))
    if np.any((overlaps.shared < FEWEST_READINGS) & (same == 0)):
        return None
    covariance = (overlaps.correlations + same) * np.outer(overlaps.swings, overlaps.swings)
    gains = run.solve(problem(covariance, points), monitor).gains.real
    return np.where(gains == 0, _LEAST_GAIN, gains) * np.copysign(1, np.sign(gains).sum())
