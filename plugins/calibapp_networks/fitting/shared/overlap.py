"""Gains and offsets from whoever overlaps with whom. For nodes that see one signal while both are logging,

    reading[m, t] = gain[m] signal[t] + zero[m] + noise[m, t].

Each pair that shares some times gives a ratio of gains, by Deming's regression, and a difference of means. Weighted
least squares over all pairs joins those, and the pairs' misfits give each node's noise, which the regressions need.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from calibapp.plugin import ROUNDING, TINIEST, TINY, Array
from calibapp_networks.loading.readings import FEWEST_READINGS

_ROUNDS = 30
_WARM_ROUNDS = 2  # from a fit to nearly the same readings
_SETTLED = 1e-5  # in the log gains
_LEAST_NOISE = 1e-8  # of a node's variance, so that a copy of another node has a finite weight
_GUESS_WEIGHT = 1e-3  # of the evidence on a node's noise. The guess only settles what the pairs leave open


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Sums over the times that two nodes share, (nodes, nodes). `sums` and `squares` are of the row's node."""

    counts: Array
    sums: Array
    squares: Array
    products: Array

    def without(self, part: _Pairs) -> _Pairs:
        return _Pairs(
            self.counts - part.counts, self.sums - part.sums, self.squares - part.squares, self.products - part.products
        )

    def moments(self) -> tuple[Array, Array, Array]:
        """The means, the variances and the covariances."""
        counts = np.maximum(self.counts, 1)
        means = self.sums / counts
        return means, np.maximum(self.squares / counts - means**2, ROUNDING), self.products / counts - means * means.T


@dataclass(frozen=True, eq=False)
class Lines:
    """reading / `gains` + `offsets` is the signal, in some unit of its own. `noise` is each node's variance in that."""

    gains: Array
    offsets: Array
    noise: Array

    def levelled(self, values: Array) -> Array:
        return values / self.gains[:, None] + self.offsets[:, None]


class Overlaps:
    """The pairs of `values` (nodes, times), which have NaN for gaps.

    Two nodes alone cannot show whose the noise is. It is then shared equally, but a `reference` is taken to have none.
    One that `is_exact` has none whatever the pairs say. `left_out` is always a mask of the times.
    """

    def __init__(self, values: Array, reference: int | None = None, is_exact: bool = False) -> None:
        self._reference, self._is_exact, self._seen = reference, is_exact, np.isfinite(values)
        counts = np.maximum(self._seen.sum(axis=1), 1)
        self.means = np.nansum(values, axis=1) / counts
        centred = np.where(self._seen, values - self.means[:, None], 0)
        self.swings = np.sqrt(np.sum(centred**2, axis=1) / counts) + TINIEST**0.5
        self._scaled = centred / self.swings[:, None]
        self._pairs = self._summed(slice(None))
        self.shared = self._pairs.counts * (1 - np.eye(len(values)))
        self._links = self.shared >= FEWEST_READINGS
        if reference is not None:
            # Two nodes that were beside the reference together add nothing to what it says of each.
            is_direct = self.shared[reference, :, None] >= self.shared / 2
            self._links &= ~(is_direct & is_direct.T & self._links[reference] & self._links[reference, :, None])
        _, variances, covariances = self._pairs.moments()
        self.correlations = covariances / np.sqrt(variances * variances.T) * (self.shared >= FEWEST_READINGS)
        self.parents, self._signs = self._best_chains()

    def fit(self, left_out: Array | None = None, start: Lines | None = None, noisy_reference: bool = False) -> Lines:
        """With `noisy_reference`, the reference is a node like any other, which shows how much that matters."""
        pairs = self._pairs if left_out is None else self._pairs.without(self._summed(left_out))
        _, variances, covariances = pairs.moments()
        explained = np.minimum(covariances**2 / (variances * variances.T), 1 - _LEAST_NOISE)
        weights = self._links * (pairs.counts > 2) * pairs.counts * explained / (1 - explained)
        trusted = None if noisy_reference else self._reference
        logs, noise = np.zeros(len(weights)), np.ones(len(weights))
        if start is not None:
            logs, noise = np.log(np.abs(start.gains) / self.swings), start.noise
        for index in range(_ROUNDS if start is None else _WARM_ROUNDS):
            ratios = _log_ratios(variances, np.abs(covariances), noise * np.exp(2 * logs))
            step = _joined(weights, ratios - (logs[:, None] - logs))
            logs = logs + step
            noise = self._noise(pairs.counts, variances, np.abs(covariances), np.exp(logs), trusted)
            if index and np.abs(step).max() < _SETTLED:
                break
        gains = self._signs * np.exp(logs) * self.swings
        return Lines(gains, self._offsets(pairs, gains, noise, start), noise)

    def offsets(self, gains: Array, noise: Array) -> Array:
        """Those that go with any `gains`."""
        return self._offsets(self._pairs, gains, noise, None)

    def _offsets(self, pairs: _Pairs, gains: Array, noise: Array, start: Lines | None) -> Array:
        # Each node's own mean, in the signal's unit. A node that has no pair left keeps that of the start.
        levels = np.zeros(len(gains)) if start is None else self.means / start.gains + start.offsets
        means = pairs.moments()[0] * (self.swings / gains)[:, None] + levels[:, None]
        weights = self._links * pairs.counts / (noise[:, None] + noise)
        return levels + _joined(weights, means.T - means) - self.means / gains

    def _summed(self, times: Array | slice) -> _Pairs:
        seen, scaled = self._seen[:, times].astype(float), self._scaled[:, times]
        return _Pairs(seen @ seen.T, scaled @ seen.T, scaled**2 @ seen.T, scaled @ scaled.T)

    def _best_chains(self) -> tuple[Array, Array]:
        """Each node's neighbour on its surest way to the reference, or -1, and its sign."""
        costs = self._links / (self.shared * self.correlations**2 + ROUNDING)
        root = int(np.argmax(self.shared.sum(axis=1))) if self._reference is None else self._reference
        order, parents = breadth_first_order(minimum_spanning_tree(1e9 * costs), root, directed=False)
        signs = np.ones(len(costs))
        for node in order[1:]:
            signs[node] = np.copysign(1, signs[parents[node]] * self.correlations[node, parents[node]])
        return np.maximum(parents, -1), signs * (np.copysign(1, signs.sum()) if self._reference is None else 1)

    def _noise(self, counts: Array, variances: Array, covariances: Array, gains: Array, trusted: int | None) -> Array:
        """A pair's misfit is the sum of its nodes' noise."""
        own, is_pair = variances / gains[:, None] ** 2, (self.shared >= FEWEST_READINGS) & (counts > 2)
        least = _LEAST_NOISE / gains**2
        misfits = np.maximum(own + own.T - 2 * covariances / np.outer(gains, gains), least[:, None] + least)
        shares = np.full(len(gains), 1.0)
        if trusted is not None:
            shares[trusted] = 0
        split = misfits * shares[:, None] / (shares[:, None] + shares + TINY)
        guess = np.min(split, axis=1, where=is_pair, initial=own.max())
        weights = is_pair * counts / misfits**2
        totals = weights.sum(axis=1) + TINY
        system = (weights + np.diag(totals * (1 + _GUESS_WEIGHT))) / totals[:, None]
        if trusted is not None and self._is_exact:
            system[trusted], weights[trusted] = np.arange(len(gains)) == trusted, 0
        noise = np.linalg.solve(system, np.sum(weights * misfits, axis=1) / totals + _GUESS_WEIGHT * guess)
        return np.maximum(noise, least)


def _log_ratios(variances: Array, covariances: Array, noise: Array) -> Array:
    """log(gain of the row's node / gain of the column's), by Deming's regression."""
    deviations = np.sqrt(noise)
    excess = variances / noise[:, None]
    slant = (excess - excess.T) * np.outer(deviations, deviations) / (2 * covariances + ROUNDING)
    return np.arcsinh(slant) + np.log(deviations[:, None] / deviations)


def _joined(weights: Array, differences: Array) -> Array:
    """The x whose x[m] - x[n] best fit the `differences`. A node with no weight gets 0."""
    totals = weights.sum(axis=1) + TINY
    system = np.diag(totals * (1 + 1e3 * ROUNDING)) - weights
    return np.linalg.solve(system / totals[:, None], np.sum(weights * differences, axis=1) / totals)
