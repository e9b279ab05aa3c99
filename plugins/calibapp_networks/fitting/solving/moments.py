"""The nodes' means and covariance, from readings with gaps."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINIEST, TINY, Array, Monitor

_ROUNDS = 25
_BATCH = 2**22
_MANY_NODES = 150
_GRADIENT_STEPS = 3


@dataclass(frozen=True, eq=False)
class Moments:
    """`filled` (nodes, times) is the readings less `means`, with its best guess where they are not `seen`."""

    means: Array
    covariance: Array
    filled: Array
    seen: Array


def moments(values: Array, monitor: Monitor) -> Moments:
    """Gaussian maximum likelihood by expectation-maximisation."""
    centres, scales = np.nanmean(values, axis=1, keepdims=True), np.nanstd(values, axis=1, keepdims=True) + TINIEST
    scaled, seen = (values - centres) / scales, np.isfinite(values)
    filled = np.where(seen, scaled, 0)
    means, covariance = filled.mean(axis=1), np.atleast_2d(np.cov(filled, bias=True))
    ridge = np.eye(len(values)) * (1e-8 if values.shape[1] > 3 * len(values) else 1e-3)
    is_large, centred = len(values) > _MANY_NODES, np.zeros(values.shape)
    for index in range(_ROUNDS):
        monitor.report(index / _ROUNDS)
        precision = np.linalg.inv(covariance + ridge)
        if is_large:
            centred, uncertain = _by_gradients(np.where(seen, scaled - means[:, None], centred), ~seen, precision)
        else:
            centred, uncertain = _conditional(np.where(seen, scaled - means[:, None], 0), seen, precision)
        shift = centred.mean(axis=1)
        centred -= shift[:, None]
        previous, means, covariance = (covariance, means + shift, (centred @ centred.T + uncertain) / values.shape[1])
        change = precision @ (covariance - previous)
        if np.sum(change * change.T) < (1e-3 if is_large else 1e-4) * len(values):
            break
    means, covariance = (centres + scales * means[:, None])[:, 0], (covariance + ridge) * scales * scales.T
    return Moments(means, covariance, centred * scales, seen)


def _conditional(centred: Array, seen: Array, precision: Array) -> tuple[Array, Array]:
    """Fills each gap with its expected value, and sums the covariances that this leaves out."""
    nodes = len(centred)
    gradients, uncertain = precision @ centred, np.zeros(nodes * nodes)
    counts = nodes - seen.sum(axis=0)
    for count in np.unique(counts[counts > 0]):
        same = np.flatnonzero(counts == count)
        for times in np.array_split(same, 1 + len(same) * count**2 // _BATCH):
            gaps = np.nonzero(~seen[:, times].T)[1].reshape(len(times), count)
            covariances = np.linalg.inv(precision[gaps[:, :, None], gaps[:, None]])
            centred[gaps, times[:, None]] = -(covariances @ gradients[gaps, times[:, None]][..., None])[..., 0]
            uncertain += np.bincount(
                (gaps[:, :, None] * nodes + gaps[:, None]).ravel(), covariances.ravel(), nodes * nodes
            )
    return centred, uncertain.reshape(nodes, nodes)


def _by_gradients(centred: Array, gaps: Array, precision: Array) -> tuple[Array, Array]:
    """The same by conjugate gradients from the last guess. Among so many nodes, gaps hardly bear on each other."""
    scales = precision.diagonal()[:, None] ** -0.5
    matrix, residual = (
        (precision * scales * scales.T).astype(np.float32),
        (-(precision @ centred) * scales * gaps).astype(np.float32),
    )
    guess, direction, size = np.zeros_like(residual), residual.copy(), np.einsum("nt,nt->t", residual, residual)
    for _ in range(_GRADIENT_STEPS):
        pushed = (matrix @ direction) * gaps
        step = size / (np.einsum("nt,nt->t", direction, pushed) + np.float32(TINY))
        guess += step * direction
        residual -= step * pushed
        size, previous = np.einsum("nt,nt->t", residual, residual), size
        direction = residual + size / (previous + np.float32(TINY)) * direction
    return centred + guess * scales, np.diag(gaps.sum(axis=1) * scales[:, 0] ** 2)


def independent_steps(filled: Array) -> float:
    """How many independent time steps the strongest patterns are worth, for estimating a covariance."""
    scaled = filled / (filled.std(axis=1, keepdims=True) + TINIEST)
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    patterns = vectors[:, values > 0.05 * values[-1]][:, -5:].T @ scaled
    steps = filled.shape[1]
    lagged = np.fft.irfft(np.abs(np.fft.rfft(patterns, 2 * steps)) ** 2)[:, : max(steps // 10, 2)]
    squares = (lagged[:, 1:] / lagged[:, :1]) ** 2
    return steps / max(1 + 2 * float(np.median(np.sum(squares - 1 / steps, axis=1))), 1)
