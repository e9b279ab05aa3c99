"""Finds positions with no geometry, up to a turn and a mirror.

Far off, delays are -u . position, so factorising them gives the array up to a stretch. The curvature of near
wavefronts, and directions being of length 1, then fix the stretch in the bundle adjustment.
"""

import numpy as np
import scipy.linalg

from calibapp.plugin import Array, rms
from calibapp_arrays.fitting.positions.adjustment import Adjustment, Arrivals, Prior, adjust

FEWEST_SENSORS = 5
FEWEST_BLOCKS = 10
_AXIS = (0.12, 0.08)  # of the first singular value; a second or third axis must stand above the wavefronts' curvature
_TYPICAL_LENGTHS = (0.6, 0.85)  # of the directions within a line or a plane, as starts
_NEARNESS = 1.0  # per metre: sources are carried at about an arm's length
_NEARNESS_SPREAD = 1.0  # per metre
_OWN_DELAY = 0.01  # metres
_ERROR = 0.001  # metres, in one block's path
_ROUNDS = 40


def find_positions(paths: Array) -> Array:
    """Positions (sensors, 3) about their centre, from `paths` (blocks, sensors) in metres."""
    paths = paths - paths.mean(axis=1, keepdims=True)
    _, sizes, patterns = np.linalg.svd(paths - paths.mean(axis=0), full_matrices=False)
    most = 1 + int(np.sum(sizes[1:3] > np.array(_AXIS) * sizes[0]))
    fits = [
        _fitted(paths, patterns[:axes], length)
        for axes in range(min(most, 2), most + 1)
        for length in (_TYPICAL_LENGTHS if axes < 3 else (0.85, 1.0))
    ]
    points = min(fits, key=lambda fit: fit.cost).points
    points = points - points.mean(axis=0)
    axes = np.linalg.svd(points, full_matrices=False)[2]
    return (points @ axes.T).round(9)


def _fitted(paths: Array, patterns: Array, length: float) -> Adjustment:
    """From the stretch at which the directions are spread evenly, with an RMS `length`."""
    (blocks, sensors), axes = paths.shape, len(patterns)
    directions = -paths @ patterns.T
    stretch = scipy.linalg.sqrtm(directions.T @ directions / blocks * axes).real / length
    points, directions = patterns.T @ stretch, directions @ np.linalg.inv(stretch)
    height = np.sqrt(np.maximum(1 - np.sum(directions**2, axis=1, keepdims=True), 0.05))
    directions = np.hstack([directions, height, 0 * height])[:, :3]
    places = np.column_stack(
        [directions / np.linalg.norm(directions, axis=1, keepdims=True), np.full(blocks, _NEARNESS)]
    )
    information = np.tile((np.eye(sensors) - 1 / sensors) / _ERROR**2, (blocks, 1, 1))
    arrivals = Arrivals(-paths, information, places[:, -1], _NEARNESS_SPREAD, np.eye(sensors), _OWN_DELAY)
    points = np.pad(points, ((0, 0), (0, 3 - axes)))
    prior = Prior(points, axes, np.array([rms(points)]), np.zeros(1))
    return adjust(arrivals, prior, Adjustment(points, np.zeros(sensors), places), _ROUNDS)
