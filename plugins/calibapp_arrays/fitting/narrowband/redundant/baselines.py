"""Which pairs of sensors have equal baselines, and least squares on the logarithms of their correlations."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from calibapp.plugin import TINY, Array, DenseOperator, rms

_EQUAL = 0.05  # radians, under 1% of a wavelength: baselines that differ by less see the same correlation
_LEAST_PAIRED = 0.5  # of the baselines; fewer are equal only by accident
_LEAST_SPARE = 1.5  # equations for each unknown, so that the residual can show a fault
_OPEN = 1e-9  # of the largest eigenvalue: a pattern that no baseline shows
_MOST_SENSORS = 1024  # the cost grows with their cube


class Baselines(DenseOperator):
    """It stands in a `Problem` whose measurements are a covariance, and has no atoms.

    `sets` (sensors, sensors) numbers the sets of equal baselines, and `paired` marks the pairs that have an equal.
    """

    def __init__(self, points: Array) -> None:
        """`points` (sensors, dimensions) are in radians: positions times the wavenumber."""
        super().__init__(np.zeros((len(points), 0), complex))
        vectors = (points[:, None] - points).reshape(-1, points.shape[1])
        cells, owners = np.unique(np.round(2 * vectors / _EQUAL), axis=0, return_inverse=True)
        first, second = KDTree(cells).query_pairs(1, np.inf, output_type="ndarray").T
        links = coo_array((np.ones(len(first)), (first, second)), shape=(len(cells),) * 2)
        sets = connected_components(links, directed=False)[1][owners.ravel()]
        counts = np.bincount(sets)
        means = np.column_stack([np.bincount(sets, column) / counts for column in vectors.T])
        self.sets = sets.reshape(len(points), -1)
        self.paired = (counts[self.sets] > 1) & (self.sets != self.sets[0, 0])
        self.points, self._spread = points, rms(vectors - means[sets])

    @classmethod
    def if_regular(cls, points: Array) -> Baselines | None:
        """None unless equal baselines show all but the overall level and phase and the tilt, with some to spare."""
        if len(points) > _MOST_SENSORS:
            return None
        found = cls(points)
        if found._spread > _EQUAL / 2 or found.paired.mean() < _LEAST_PAIRED or found.spare() < 1 - 1 / _LEAST_SPARE:
            return None
        levels, phases = (np.linalg.eigvalsh(found._information(found.paired * 1.0, sign)) for sign in (1, -1))
        unseen = np.sum(levels <= _OPEN * levels[-1]), np.sum(phases <= _OPEN * phases[-1])
        return found if unseen == (1, 1 + points.shape[1]) else None

    def spare(self) -> float:
        """The share of the equations that the gains and the sets' correlations do not take up."""
        unknowns = len(np.unique(self.sets[self.paired])) + 2 * len(self.sets) - 2 - self.points.shape[1]
        return 1 - unknowns / max(int(self.paired.sum()), 1)

    def means(self, values: Array, weights: Array) -> Array:
        """For each pair, the weighted mean of `values` over its set. Both are (sensors, sensors)."""
        sets, weighted = self.sets.ravel(), (weights * values).ravel()
        sums = np.bincount(sets, weighted.real) + 1j * np.bincount(sets, weighted.imag)
        return (sums / (np.bincount(sets, weights.ravel()) + TINY))[self.sets]

    def log_gains(self, logs: Array, weights: Array) -> Array:
        """The least x that best gives `logs`[i, j] = x[i] + conj(x[j]) + the set's own value.

        `logs` may be a stack, (..., sensors, sensors), of Hermitian matrices.
        """
        stack = logs.reshape(-1, *self.sets.shape)
        pulls = np.array([2 * np.sum(weights * (one - self.means(one, weights)), axis=1) for one in stack])
        levels, phases = (np.linalg.pinv(self._information(weights, sign), _OPEN, hermitian=True) for sign in (1, -1))
        return (pulls.real @ levels + 1j * pulls.imag @ phases).reshape(logs.shape[:-1])

    def _information(self, weights: Array, sign: int) -> Array:
        """Of the levels (`sign` 1) or the phases (-1), less what the sets' own values take up."""
        rows, columns = np.nonzero(weights)
        sets, values = np.unique(self.sets[rows, columns], return_inverse=True)[1], weights[rows, columns]
        scaled = values / np.sqrt(np.bincount(sets, values))[sets]
        places = np.append(sets, sets), np.append(rows, columns)
        shared = coo_array((np.append(scaled, sign * scaled), places), (sets.max() + 1, len(weights))).toarray()
        return 2 * (np.diag(weights.sum(axis=1)) + sign * weights) - shared.T @ shared
