"""Gains for a field that is exactly a few low-order modes, however their strengths are related.

It minimises |P - diag(g) B W|^2, for the readings' `patterns` P and the `modes` B, with the weights W eliminated.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist, squareform

from calibapp.plugin import Array, Monitor
from calibapp_networks.fitting.solving.field import gain_precision
from calibapp_networks.physics.modes import Waves, cosines, legendre, mode_orders

_SPARE_MODES = 3
_STEPS = 25
_SHAPE_PRECISION = 4.0  # a width is known beforehand within a factor of 1.6
_TIE = 1.05  # times the least misfit
_MOST_GRAPH_NODES = 150
_SETTLED = 1e-5  # nepers
_LONGEST_STEP = 0.2  # nepers


@dataclass(frozen=True, eq=False)
class SubspaceFit:
    """`excess` is the misfit over what noise would leave; about 1 for the right modes."""

    name: str
    gains: Array
    variances: Array
    excess: float


def signal_patterns(covariance: Array, steps: int) -> tuple[Array, float]:
    """The patterns (nodes, count) that stand clear of the noise, scaled by their strength, and the noise."""
    values, vectors = np.linalg.eigh(covariance)
    noise = float(np.median(values[: max(2 * len(values) // 3, 1)])) * (1 + np.sqrt(len(values) / steps) / 2)
    strong = values > 2.5 * noise * (1 + np.sqrt(len(values) / steps)) ** 2
    strong[-1] = True
    noise = float(values[~strong].mean())
    return vectors[:, strong] * np.sqrt(values[strong] - noise), noise


def best_subspace(covariance: Array, points: Array, steps: int, start: Array, monitor: Monitor) -> SubspaceFit | None:
    """The best fit among sets with hardly more modes than the data has patterns. More could hide a smooth error."""
    patterns, noise = signal_patterns(covariance, steps)
    scaled, fits = patterns * np.sqrt(steps / noise), []
    for name, modes, shape in _candidates(points, patterns.shape[1]):
        monitor.report(0.5)
        fits.append(_fit(name, scaled, modes, shape, np.log(np.abs(start))))
    # A set that leaves the gains loose can win by a hair through chance alone, so a tie goes to the strictest.
    least = min((fit.excess for fit in fits), default=0)
    return min((fit for fit in fits if fit.excess <= _TIE * least), key=lambda fit: fit.variances.mean(), default=None)


def _candidates(points: Array, rank: int) -> Iterator[tuple[str, Callable[[Array], Array], Array]]:
    orders, seen = mode_orders(points.shape[1], len(points), by_sum=True), set()
    for sizes in (orders.sum(axis=1), orders.max(axis=1), np.sum(orders**2, axis=1)):
        for limit in np.unique(sizes):
            chosen = orders[sizes <= limit]
            if (
                rank <= len(chosen) <= min(rank + _SPARE_MODES, len(points) // 2)
                and chosen.tobytes() not in seen
                and rank > 1
            ):
                seen.add(chosen.tobytes())
                yield "polynomials", partial(_fixed, legendre(points, chosen)), np.zeros(0)
                yield ("cosine modes", partial(cosines, points, chosen), Waves(points, False, 1 / len(points)).shape)
    if not 1 < rank <= len(points) // 2 or len(points) > _MOST_GRAPH_NODES:
        return
    distances = squareform(pdist(points))
    for width in np.log([0.1, 0.15, 0.22, 0.35, 0.55]):
        for name, laplacian in (("graph modes", True), ("kernel modes", False)):
            modes = partial(_eigenmodes, distances, laplacian, rank)
            yield name, partial(_aligned, modes, modes(np.array([width]))), np.array([width])
    for count in range(3, min(11, len(points) - 1)):
        linked = distances <= np.sort(distances, axis=1)[:, [count]]
        yield ("graph modes", partial(_fixed, _smoothest((linked | linked.T).astype(float), True, rank)), np.zeros(0))


def _eigenmodes(distances: Array, laplacian: bool, count: int, log_width: Array) -> Array:
    return _smoothest(np.exp(-((distances / np.exp(log_width[0])) ** 2) / 2), laplacian, count)


def _smoothest(weights: Array, laplacian: bool, count: int) -> Array:
    return np.linalg.eigh(np.diag(weights.sum(axis=1)) * laplacian - weights)[1][:, :count]


def _aligned(modes: Callable[[Array], Array], first: Array, shape: Array) -> Array:
    """The span of `modes`, in a basis that changes smoothly with `shape`; eigenvectors flip at will."""
    vectors = modes(shape)
    return vectors @ (vectors.T @ first)


def _fixed(modes: Array, shape: Array) -> Array:
    return modes


def _fit(name: str, patterns: Array, modes: Callable[[Array], Array], shape: Array, logs: Array) -> SubspaceFit:
    """Gauss-Newton on the part of the patterns, in units of their noise, that lies outside diag(g) x modes."""
    nodes, rank = patterns.shape
    logs, prior = logs - logs.mean(), gain_precision(logs)
    for _ in range(_STEPS):
        gains = np.exp(logs)[:, None]
        basis, triangle = np.linalg.qr(gains * modes(shape))
        weights = np.linalg.lstsq(triangle, basis.T @ patterns)[0]
        fitted, outside = basis @ (basis.T @ patterns), np.eye(nodes) - basis @ basis.T
        residual = patterns - fitted
        moves = [
            outside @ (gains * (modes(shape + 1e-6 * row) - modes(shape)) / 1e-6) @ weights
            for row in np.eye(len(shape))
        ]
        flat = np.reshape(moves, (len(shape), nodes * rank))
        coupling = np.reshape([np.sum(move * fitted, axis=1) for move in moves], (len(shape), nodes))
        information = np.block([[outside * (fitted @ fitted.T), coupling.T], [coupling, flat @ flat.T]]) + np.diag(
            np.repeat([prior, _SHAPE_PRECISION], [nodes, len(shape)])
        )
        step = np.linalg.solve(
            information, np.append(np.sum(fitted * residual, axis=1) - prior * logs, flat @ residual.ravel())
        )
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        logs, shape = logs + step[:nodes], shape + step[nodes:]
        if np.abs(step).max() < _SETTLED:
            break
    covariance = np.linalg.inv(information)[:nodes, :nodes]
    spare = max((nodes - basis.shape[1]) * rank - nodes - len(shape), 1)
    variances = np.maximum(covariance.diagonal() - 2 * covariance.mean(axis=1) + covariance.mean(), 0)
    return SubspaceFit(name, np.exp(logs - logs.mean()), variances, float(np.sum(residual**2) / spare))
