"""A dual point that proves a rank-one candidate to be an exact lift's optimum.

Every feasible Z is a sum of products of signals x_l = A^+ diag(y_l) s + N u_l, where N spans A's null space. So for
any blocks U with entries of at most 1, and multipliers v for the sensors,

    |Z|_1  >=  Re <U, Z>  =  <Q, W> + sum(v t),    Q(s, u) = Re sum x_k^H U_kl x_l - sum(v |s|^2),

where W, Z in the coordinates (s, u), is positive semi-definite. The v sum to the candidate's objective, and are all
equal if t is free. The candidate is then optimal if Q is positive semi-definite. Such U and v are sought by accelerated
projected gradient, which takes a tenth of the steps that ADMM's own dual needs.

A ring is cut open into a chain, with the first signal at both ends. That can only lower the optimum, and a chain's
cones, unlike a ring's, can always be completed to one W.
"""

import math

import numpy as np
import scipy.linalg

from calibapp.core.arrays import Array, adjoint, power, unit
from calibapp.core.progress import Monitor
from calibapp.solvers.lift_layout import Layout, RingLayout

GAP = 1e-4  # of the objective: the duality gap that is proved
_MARGIN = 0.1  # Q's other eigenvalues aim this far over 0, so that they pass it in few steps
_PULL = 0.7  # the share of Q's slope at the candidate that one step removes; with 1 and the margin it overshoots
_MULTIPLIER_STEP = 0.3  # of a Newton step, since U moves at the same time
_PATIENCE = 10  # steps
_STALLED = 0.7  # the share of the shortfall that is still left after those steps when there is no proof
_WORST_CONDITION = 1e4  # of A, and of the data's sizes; past it single precision loses the smallest directions
_DEAREST = 8  # one factorisation of Q, in those of all ADMM's cones


def can_certify(data: Array, matrix: Array, layout: Layout) -> bool:
    """Whether each signal determines s, as the bound assumes, and Q is small enough to be worth factoring."""
    (sensors, count), atoms = data.shape, matrix.shape[1]
    if count == 1 or sensors > atoms or np.abs(data).min() * _WORST_CONDITION**2 < np.abs(data).max():
        return False
    cones = sum((len(group) * atoms) ** 3 for group in layout.groups)
    is_cheap = (sensors + (count + 1) * (atoms - sensors)) ** 3 <= _DEAREST * cones
    return is_cheap and np.linalg.cond(matrix) < _WORST_CONDITION


def certify(
    data: Array,
    matrix: Array,
    layout: Layout,
    candidate: tuple[Array, Array],
    free_amplitudes: bool,
    max_steps: int,
    monitor: Monitor,
) -> tuple[bool, int]:
    """Whether the `candidate`, signals and corrections, was proved optimal within `GAP`; and the steps taken."""
    dual = _Dual(data, matrix, layout, *candidate, free_amplitudes)
    point = ahead = dual.start()
    momentum, shortfalls = 1.0, list[float]()
    for step in range(1, max_steps + 1):
        monitor.report(step / max_steps)
        form = dual.form(*ahead)
        following, shortfall = dual.descended(*ahead, form)
        # Only a point within the bounds proves anything, and momentum can carry `ahead` outside them.
        if shortfall < _MARGIN**2 * len(form) and dual.proves(*following):
            return True, step
        shortfalls.append(shortfall)
        if step > _PATIENCE and min(shortfalls[-_PATIENCE:]) > _STALLED * min(shortfalls[:-_PATIENCE]):
            return False, step
        previous, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        carried = (previous - 1) / momentum
        blocks, multipliers = (new + carried * (new - old) for new, old in zip(following, point, strict=True))
        point, ahead = following, (blocks, multipliers)
    return False, max_steps


class _Dual:
    """The map from U and v to Q, in coordinates in which the stacked signals are orthonormal."""

    def __init__(
        self, data: Array, matrix: Array, layout: Layout, signals: Array, corrections: Array, free_amplitudes: bool
    ) -> None:
        sensors, single = len(data), np.complex64 if np.iscomplexobj(data) else np.float32
        links, self._rows, self._columns, bounds = _chain(layout, data.shape[1])
        signals, null = signals.T[links], scipy.linalg.null_space(matrix)
        ranges = np.linalg.pinv(matrix) * data.T[links, None]
        values, vectors = np.linalg.eigh((adjoint(ranges) @ ranges).sum(axis=0))
        self._to_corrections = vectors / np.sqrt(values)
        bases = np.concatenate([ranges @ self._to_corrections, np.tile(null, (len(links), 1, 1))], axis=2)
        own = sensors + np.arange(len(links) * null.shape[1]).reshape(len(links), -1)
        self._places = np.hstack([np.tile(np.arange(sensors), (len(links), 1)), own])  # of each basis within Q
        self._bases = bases.astype(single)

        point = np.append(np.sqrt(values) * (adjoint(vectors) @ corrections), signals @ null.conj())
        self._point = (point / np.linalg.norm(point)).astype(single)
        blocks = signals[self._rows, :, None] * signals[self._columns, None].conj()
        self._bounds, self._support = bounds.astype(np.float32)[:, None, None], blocks != 0
        self._signs = (self._bounds * unit(blocks))[self._support].astype(single)
        self._objective = float(np.sum(self._bounds * np.abs(blocks)))

        self._slope_metric = (_PULL * np.linalg.inv(self._slope_gram(signals))).astype(single)
        self._multiplier_step = np.zeros((sensors, sensors)) if free_amplitudes else self._newton_step()

    def start(self) -> tuple[Array, Array]:
        """U has the candidate's signs on its support, where it stays."""
        blocks, sensors = np.zeros(self._support.shape, self._signs.dtype), len(self._to_corrections)
        blocks[self._support] = self._signs
        return blocks, np.full(sensors, self._objective / sensors)

    def form(self, blocks: Array, multipliers: Array) -> Array:
        """Q."""
        form, sensors = np.zeros((len(self._point),) * 2, blocks.dtype), len(multipliers)
        parts = adjoint(self._bases)[self._rows] @ blocks @ self._bases[self._columns]
        for part, rows, columns in zip(parts, self._places[self._rows], self._places[self._columns], strict=True):
            form[rows[:, None], columns] += part
        form[:sensors, :sensors] -= (adjoint(self._to_corrections) * multipliers) @ self._to_corrections
        return (form + adjoint(form)) / 2

    def proves(self, blocks: Array, multipliers: Array) -> bool:
        """W's trace is at most 2 |Z|_1, so an eigenvalue of -GAP / 2 lowers the bound by at most GAP."""
        form = self.form(blocks, multipliers)
        factorise = scipy.linalg.get_lapack_funcs("potrf", (form,))
        return not factorise(form + GAP / 2 * np.eye(len(form), dtype=form.dtype))[1]

    def descended(self, blocks: Array, multipliers: Array, form: Array) -> tuple[tuple[Array, Array], float]:
        """One step on the shortfall: Q's slope at the candidate, and its other eigenvalues' lack of margin."""
        point, sensors = self._point, len(multipliers)
        slope = form @ point
        # With the candidate's own direction set to the margin, only the others fall short of it.
        across = np.outer(slope - (np.vdot(point, slope) + _MARGIN) / 2 * point, point.conj())
        values, vectors = scipy.linalg.eigh(form - across - adjoint(across), driver="evd", check_finite=False)
        lack, vectors = values[values < _MARGIN] - _MARGIN, vectors[:, values < _MARGIN]
        pull = self._slope_metric @ slope
        gradient = (vectors * (2 * lack)) @ adjoint(vectors) + 2 * np.outer(pull, point.conj())
        gradient = (gradient + adjoint(gradient)) / 4

        parts = gradient[self._places[self._rows, :, None], self._places[self._columns, None]]
        blocks = blocks - self._bases[self._rows] @ parts @ adjoint(self._bases)[self._columns]
        blocks *= self._bounds / np.maximum(np.abs(blocks), self._bounds)
        blocks[self._support] = self._signs
        of_sensors = np.vecdot(self._to_corrections, self._to_corrections @ gradient[:sensors, :sensors]).real
        shortfall = float(lack @ lack + np.vdot(slope, pull).real)
        return (blocks, multipliers + self._multiplier_step @ of_sensors), shortfall

    def _slope_gram(self, signals: Array) -> Array:
        """The Gram matrix of the map from U's free entries to Q's slope. Unscaled, weak signals converge slowly."""
        shares = power(signals).sum(axis=1) / power(signals).sum()
        neighbours = np.bincount(self._rows, shares[self._columns]) + np.bincount(self._columns, shares[self._rows])
        gram = np.outer(self._point, self._point.conj()) + GAP * np.eye(len(self._point))
        for basis, signal, places, share in zip(self._bases, signals, self._places, neighbours, strict=True):
            unused = basis[signal == 0]
            gram[places[:, None], places] += share / 4 * (adjoint(unused) @ unused)
        return gram

    def _newton_step(self) -> Array:
        """From the gradient in v to a move that keeps their sum."""
        to_corrections, sensors = self._to_corrections, len(self._to_corrections)
        slopes = adjoint(to_corrections) * (to_corrections @ self._point[:sensors])
        curvature = power(to_corrections @ adjoint(to_corrections))
        inverse = np.linalg.inv(curvature + (adjoint(slopes) @ self._slope_metric[:sensors, :sensors] @ slopes).real)
        sums = inverse.sum(axis=1)
        return _MULTIPLIER_STEP * (inverse - np.outer(sums, sums) / sums.sum())


def _chain(layout: Layout, count: int) -> tuple[Array, Array, Array, Array]:
    """The signal at each link; and each block's two links, and its weight in the objective."""
    if not isinstance(layout, RingLayout):
        return np.arange(count), layout.rows, layout.columns, np.ones(count**2)
    links, weights = np.arange(count + 1), np.ones(2 * count + 1)
    weights[[0, count]] = 0.5
    return links % count, np.append(links, links[:-1]), np.append(links, links[1:]), weights
