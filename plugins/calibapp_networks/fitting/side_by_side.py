"""Gains of nodes that all see the same signal."""

import numpy as np

from calibapp.plugin import Array


def common_factor_gains(covariance: Array, start: Array) -> Array:
    """Fit covariance = g g^T between different nodes only, so that each node's own noise plays no part."""
    scales = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scales, scales)
    if len(scales) == 2:  # two nodes cannot show whose the noise is; share it equally
        return scales * np.array([1, np.copysign(1, correlation[0, 1])])
    between = correlation - np.eye(len(scales))
    loadings = np.copysign(np.sqrt(np.abs(between).mean() + 1e-12), start)
    for _ in range(500):
        updated = np.clip(between @ loadings / (loadings @ loadings - loadings**2 + 1e-12), -1.02, 1.02)
        loadings, change = (loadings + updated) / 2, np.abs(updated - loadings).max()
        if change < 1e-9:
            break
    return scales * np.copysign(np.maximum(np.abs(loadings), 1e-3), loadings)


def gains_against(covariance: Array, instrument: int) -> Array:
    """Each node's regression on a reference monitor, which is taken as exact."""
    slopes = covariance[instrument] / covariance[instrument, instrument]
    return np.copysign(
        np.maximum(np.abs(slopes), 1e-3 * np.sqrt(covariance.diagonal() / covariance[instrument, instrument])), slopes
    )
