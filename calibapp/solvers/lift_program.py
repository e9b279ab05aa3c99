"""One ADMM step of a lift. The state has two copies of the blocks Z_kl, one made sparse and one semi-definite."""

import math

import numpy as np
import scipy.linalg

from calibapp.core.arrays import ROUNDING, TINY, Array, adjoint, power, rms
from calibapp.solvers.admm import soft_threshold
from calibapp.solvers.fidelity import Fidelity, Infeasible, Scales
from calibapp.solvers.lift_layout import Layout
from calibapp.solvers.semidefinite import ConeProjector, nearest_definite

_RELAXATION = 1.6
# The inverse of ADMM's penalty, for blocks of about unit RMS. The sparser a block, the larger its entries.
_FIRST_THRESHOLD = 0.3
_THRESHOLD_PER_ATOM = 0.015
_BALANCE = 2.5  # the primal part of the state is kept this many times smaller than the dual part
_BALANCED = 1.4  # a smaller factor on the penalty is not worth a change
_LONGEST_CHANGE = 5.0  # a larger factor is unsafe
_NULL = 1e-7  # of the largest singular value: what data in single precision leaves in place of 0
_SMALL_CONE = 48  # rows; smaller cones are quicker to factor together than to track one by one


def scaled(measurements: Array, matrix: Array, atoms: int) -> tuple[Array, Array, float]:
    """So that rows of that many `atoms` have length 1, and Z has about unit RMS. Also the signals' scale."""
    level, row = rms(measurements), rms(matrix) * math.sqrt(atoms)
    return measurements.astype(np.result_type(measurements, matrix)) / level, matrix / row, level / row


class LiftProgram:
    """`matrix` is A, with rows of length about 1; or (signals, sensors, atoms), each signal's own atoms.

    After a step, `blocks` are Z, `scales` are t, and `duals` (sensors, blocks) are the equations' multipliers.
    """

    def __init__(
        self, data: Array, matrix: Array, layout: Layout, free_amplitudes: bool, noise: float, balance: float = _BALANCE
    ) -> None:
        self.layout, self._data, self.noise, self._balance = layout, data, noise, balance
        self._threshold = max(_FIRST_THRESHOLD, _THRESHOLD_PER_ATOM * matrix.shape[-1])
        self._products = data[:, layout.rows] * data[:, layout.columns].conj()
        self._unknown: Scales = "real" if free_amplitudes else "fixed"
        self.set_atoms(matrix)
        is_small = self._cone_shape[-1] <= _SMALL_CONE and noise
        faces = [None] * len(layout.groups) if noise else _faces(matrix, data, layout)
        self._projectors = [] if is_small else [ConeProjector(face) for face in faces]

    @property
    def tracks(self) -> bool:
        """Whether projections follow eigenvectors from step to step, and so may be inexact."""
        return bool(self._projectors)

    def set_noise(self, noise: float) -> None:
        """Another positive level."""
        self.noise = noise
        self._set_threshold(self._threshold)

    def set_atoms(self, matrix: Array) -> None:
        matrix, layout = matrix.astype(self._data.dtype), self.layout
        self.left, self.right = (matrix if matrix.ndim == 2 else matrix[ends] for ends in (layout.rows, layout.columns))
        self._gram = (self.left @ adjoint(self.left)) * (self.right @ adjoint(self.right)).conj()
        self._gram = self._gram.real if matrix.ndim == 2 else self._gram
        self._shape = (len(layout.rows), matrix.shape[-1], matrix.shape[-1])
        self._cone_shape = layout.to_cones(np.empty(self._shape, np.int8)).shape
        self._set_threshold(self._threshold)

    def start(self) -> Array:
        """Zero, in single precision, which is twice as fast and enough for most of the way."""
        size = math.prod(self._shape) + math.prod(self._cone_shape)
        return np.zeros(size, np.complex64 if np.iscomplexobj(self._data) else np.float32)

    def forget(self) -> None:
        """Make the next projections exact."""
        for projector in self._projectors:
            projector.forget()

    def rebalance(self, state: Array) -> Array:
        """The same point, with the penalty that keeps its primal and dual parts in proportion."""
        primal = self._primal(state)
        dual = state - primal
        factor = float(np.clip(self._balance * rms(primal) / (rms(dual) + TINY), 1 / _LONGEST_CHANGE, _LONGEST_CHANGE))
        if 1 / _BALANCED < factor < _BALANCED:
            return state
        self._set_threshold(self._threshold * factor)
        return primal + factor * dual

    def objective(self, state: Array) -> float:
        """The Lagrangian, whose error is of second order where that of the blocks' own l1 norm is of first."""
        primal = self._primal(state)
        feasible = primal + self.step(state) / _RELAXATION
        return float(np.sum(((state - primal).conj() * feasible).real, dtype=float)) / self._threshold

    def duality_gap(self, state: Array) -> float:
        """With noise: the value at a feasible point less that at a dual feasible one, as a share of the first."""
        layout, loose_cones = self.layout, self.split(state)[1]
        self.step(state)
        lowest = min(float(np.linalg.eigvalsh(layout.to_cones(self.blocks)).min()), 0)
        is_own = (layout.rows == layout.columns)[:, None, None]
        blocks, wanted = self.blocks - lowest * is_own * np.eye(self._shape[-1]), self.scales[:, None] * self._products
        residual = wanted - np.vecdot(self.right, self.left @ blocks).T
        primal = np.abs(blocks).sum() + power(residual).sum() / (2 * self._penalty)

        slopes = layout.hermitian(adjoint(self.left) @ (self.duals.T[:, :, None] * self.right))
        slopes += layout.from_cones(nearest_definite(-loose_cones)) * math.sqrt(layout.copies) / self._threshold
        duals = self.duals / max(np.abs(slopes).max(), 1)
        dual = np.vdot(duals, wanted).real - self._penalty * power(duals).sum() / 2
        return float(1 - dual / primal)

    def misfit(self) -> float:
        """The noise in the data that would give the equations' residual."""
        return self._penalty * rms(self.duals) / rms(self._products) / math.sqrt(2)

    def kept(self, state: Array, stays: Array) -> Array:
        """`state` with zeros but for the atoms that stay (signals, slots). There may be more slots than it has."""
        mask, size = stays[self.layout.rows, :, None] & stays[self.layout.columns, None], self._shape[-1]
        blocks, cones = self.split(state)
        more, across = (0, stays.shape[1] - size), cones.shape[-1] // size
        cones = np.pad(cones.reshape(-1, across, size, across, size), ((0, 0), (0, 0), more, (0, 0), more))
        padded = np.append(np.pad(blocks, ((0, 0), more, more)), cones)
        return padded * np.append(mask, self.layout.to_cones(mask.astype(np.int8)))

    def step(self, state: Array) -> Array:
        layout, scale = self.layout, self.layout.copies**-0.5
        left, right = (matrix.astype(state.dtype, copy=False) for matrix in (self.left, self.right.conj()))
        loose_blocks, loose_cones = self.split(state)
        sparse, definite = self._proximal(state)
        mean = layout.from_cones(2 * definite - loose_cones) * (0.5 / scale)
        mean += sparse - 0.5 * loose_blocks
        multipliers, self.scales = self._fidelity(np.einsum("...mn,...mn->...m", left @ mean, right).T)
        mean += adjoint(left) @ (multipliers.T[:, :, None].astype(state.dtype) * right.conj())
        self.blocks, self.duals = layout.hermitian(mean), multipliers * (2 / self._threshold)
        change = np.empty_like(state)
        block_change, cone_change = self.split(change)
        np.subtract(self.blocks, sparse, out=block_change)
        np.subtract(layout.to_cones(self.blocks * scale), definite, out=cone_change)
        change *= _RELAXATION
        return change

    def split(self, state: Array) -> tuple[Array, Array]:
        """Views of the blocks and of the cones."""
        size = math.prod(self._shape)
        return state[:size].reshape(self._shape), state[size:].reshape(self._cone_shape)

    def _set_threshold(self, threshold: float) -> None:
        # A product of two noisy samples has sqrt(2) times their relative noise; B's columns are sqrt(M) / N long.
        penalty = math.sqrt(2 * len(self._data)) * self.noise * float(power(self.left).mean())
        self._threshold, self._penalty = threshold, penalty
        self._fidelity = Fidelity(self._gram, self._products, self._unknown, 2 * penalty / threshold)

    def _primal(self, state: Array) -> Array:
        return np.concatenate([part.ravel() for part in self._proximal(state)])

    def _proximal(self, state: Array) -> tuple[Array, Array]:
        blocks, cones = self.split(state)
        if self._projectors:
            definite = np.stack([project(cone) for project, cone in zip(self._projectors, cones, strict=True)])
        else:
            definite = nearest_definite(cones)
        return soft_threshold(blocks, self._threshold), definite


def _faces(matrix: Array, data: Array, layout: Layout) -> list[Array | None]:
    """For each cone, a basis of the stacked signals X with A X = diag(s) Y for some s.

    The exact constraints make each sensor's matrix of products rank one, which confines Z to this span.
    Saying so changes no optimum, but without it the program has no interior and ADMM crawls.
    """
    if data.shape[1] == 1:
        return [None]
    left, values, right = np.linalg.svd(matrix)
    rank = int(np.count_nonzero(values > _NULL * values[0]))
    inverse, null = (adjoint(right[:rank]) / values[:rank]) @ adjoint(left[:, :rank]), adjoint(right[rank:])
    faces: list[Array | None] = []
    for group in layout.groups:
        columns = data.T[group, None]
        ranges = (inverse * columns).reshape(-1, len(matrix))
        if rank < len(matrix):  # only some s keep diag(s) Y inside A's range
            _, sizes, directions = np.linalg.svd((adjoint(left[:, rank:]) * columns).reshape(-1, len(matrix)))
            ranges = ranges @ adjoint(directions[np.count_nonzero(sizes > _NULL * np.abs(columns).max()) :])
        if not (ranges.any() or null.size):
            raise Infeasible
        spanned = scipy.linalg.orth(ranges, rcond=ROUNDING) if ranges.size else ranges
        faces.append(np.hstack([spanned, np.kron(np.eye(len(group)), null)]))
    return faces
