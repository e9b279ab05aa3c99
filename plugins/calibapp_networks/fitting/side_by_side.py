"""Gains of nodes that all see the same signal, by one-factor analysis.

    reading[m, t] = g[m] signal[t] + offset[m] + noise,    so    covariance[m, n] = g[m] g[n]  for m != n

The squared error of the second is minimised over the correlations, and g is the `loadings` times each node's swing.
"""

import numpy as np

from calibapp.plugin import ROUNDING, Array

_SETTLED = 1e-9
_LEAST, _MOST = 1e-3, 1.02  # of a loading, which is a correlation: a gain is never 0, and chance may pass 1 a little


def common_factor_gains(covariance: Array, start: Array) -> Array:
    """Fit covariance = g g^T between different nodes only, so that each node's own noise plays no part."""
    scales = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scales, scales)
    if len(scales) == 2:  # two nodes cannot show whose the noise is; share it equally
        return scales * np.array([1, np.copysign(1, correlation[0, 1])])
    between = correlation - np.eye(len(scales))
    loadings = np.copysign(np.sqrt(np.abs(between).mean() + ROUNDING), start)
    for _ in range(500):
        updated = np.clip(between @ loadings / (loadings @ loadings - loadings**2 + ROUNDING), -_MOST, _MOST)
        loadings, change = (loadings + updated) / 2, np.abs(updated - loadings).max()
        if change < _SETTLED:
            break
    return scales * np.copysign(np.maximum(np.abs(loadings), _LEAST), loadings)


def gains_against(covariance: Array, instrument: int) -> Array:
    """Each node's regression on a reference monitor, which is taken as exact."""
    slopes = covariance[instrument] / covariance[instrument, instrument]
    return np.copysign(
        np.maximum(np.abs(slopes), _LEAST * np.sqrt(covariance.diagonal() / covariance[instrument, instrument])), slopes
    )
