"""Shrinks a measured pattern towards zero, by as much as its errors could explain.

    measured = truth + error,    truth ~ N(0, tau^2 I),    error ~ N(0, S),    log tau uniform.

Sensors' own errors are independent and a room's are not, so smooth patterns are shrunk the most. tau is averaged over
and not fitted: with a few sensors its likeliest value is often 0, which would make sigma 0 too.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from calibapp.core.arrays import ROUNDING, Array

# The least spread that the prior allows, in nepers or radians. Healthy MEMS microphones differ by about 0.02 and
# 0.007 (Wijnings et al., ICASSP 2021); finer shapes than a level or a delay are often absent altogether.
_LEAST_MAIN = 0.005
_LEAST_DETAIL = 0.0005
_WIDEST = 10.0
_STEPS = 80


@dataclass(frozen=True, eq=False)
class Posterior:
    """`covariance` is a matrix, or only its diagonal."""

    mean: Array
    covariance: Array


def posterior(measured: Array, covariance: Array, fixed: Array, scale: float, is_main: bool) -> Posterior:
    """What lies along the columns of `fixed` is left as it is. `scale` takes values to nepers or radians."""
    is_full = covariance.ndim == 2
    held = fixed @ np.linalg.lstsq(fixed, measured)[0]
    if is_full:
        free = scipy.linalg.null_space(fixed.T, rcond=1e-6)
        errors, vectors = np.linalg.eigh(free.T @ covariance @ free)
        modes = free @ vectors
        errors, seen = np.maximum(errors, 0), modes.T @ measured
    else:
        errors, seen = covariance, measured - held
    priors = (np.geomspace(_LEAST_MAIN if is_main else _LEAST_DETAIL, _WIDEST, _STEPS)[:, None] / scale) ** 2
    # A pattern with neither a value nor an error was not measured, and says nothing of tau.
    measures = errors + seen**2 > ROUNDING * np.max(errors + seen**2, initial=0)
    costs = (np.log(priors + errors) + seen**2 / (priors + errors)) @ measures / 2
    weights = np.exp(costs.min() - costs)
    weights /= weights.sum()
    kept = priors / (priors + errors)
    mean, within = weights @ kept * seen, weights @ kept * errors
    between = (kept * seen - mean) * np.sqrt(weights)[:, None]
    if not is_full:
        return Posterior(held + mean - fixed @ np.linalg.lstsq(fixed, mean)[0], within + np.sum(between**2, axis=0))
    return Posterior(held + modes @ mean, modes @ (np.diag(within) + between.T @ between) @ modes.T)
