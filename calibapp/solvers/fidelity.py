"""The step that ties a convex program to its data, shared by A-Cal and the lifts."""

from typing import Literal

import numpy as np
import scipy.linalg

from calibapp.core.arrays import ROUNDING, Array, adjoint

Scales = Literal["fixed", "real", "complex"]
_SINGLE_TOLERANCE = 1e-5  # the least reciprocal condition number for single precision
_NO_MEAN = 1e-9  # the length of the allowed scales' sums: none of them can average 1


class Infeasible(Exception):
    """No point meets the exact constraints."""


class NeedsDouble(Exception):
    """The matrices are too ill-conditioned for the single precision in which they were given."""


class Fidelity:
    """Moves V to the nearest Z with B(Z) = diag(t) data and mean(t) = 1, for a linear map B.

    With G = (B B^H + slack I)^-1, the move is B^H applied to the multipliers G (diag(t) data - B(V)), and
    t solves one system with the matrix H = G o (conj(data) data^T), inverted here once. A positive `slack`
    turns the equation into a squared penalty of weight 1 / slack. A positive `tether` also pulls t towards
    a given point, which lets ADMM put a barrier on it. With `scales` "fixed", t is 1.
    With slack, `gram` may be a stack, one B B^H for each column of the data.
    """

    def __init__(self, gram: Array, data: Array, scales: Scales, slack: float = 0.0, tether: float = 0.0) -> None:
        self._data, self._scales = data, scales
        loaded = gram + slack * np.eye(len(data), dtype=gram.real.dtype) if slack else gram
        self._inverse: Array
        self._inverse, null = _invert(loaded) if gram.ndim == 2 else (np.linalg.inv(loaded), None)
        if scales == "fixed":
            if null is not None and np.linalg.norm(adjoint(null) @ data) > 1e-4 * np.linalg.norm(data):
                raise Infeasible
            return
        products = data.conj() @ data.T
        if gram.ndim == 2:
            system = self._restrict(self._inverse * products)
        else:
            system = self._restrict(np.einsum("ml,lmn,nl->mn", data.conj(), self._inverse, data))
        self._tether = tether and tether * float(np.mean(system.diagonal().real))
        if tether:
            system[np.diag_indices_from(system)] += self._tether
        if null is None:
            solver = _invert(system)[0]
        else:  # only some t keep diag(t) data inside B's range
            values, vectors = np.linalg.eigh(self._restrict((null @ adjoint(null)) * products))
            allowed = vectors[:, values < 1e-8 * np.mean(products.diagonal().real)]
            if np.linalg.norm(allowed.sum(axis=0)) < _NO_MEAN:
                raise Infeasible
            solver = allowed @ _invert(adjoint(allowed) @ system @ allowed)[0] @ adjoint(allowed)
        towards_mean = solver.sum(axis=1)
        total = towards_mean.sum().real
        self._base = towards_mean * (len(data) / total)
        self._solver = solver - towards_mean[:, None] * (towards_mean.conj() / total)

    @property
    def tether(self) -> float:
        """The weight of |t - anchor|^2 beside |Z - V|^2."""
        return self._tether

    def __call__(self, predicted: Array, anchor: Array | None = None) -> tuple[Array, Array]:
        """The multipliers and t, given B(V)."""
        if self._scales == "fixed":
            return self._weighted(self._data - predicted), np.ones(len(predicted))
        right_side = np.vecdot(self._data, self._weighted(predicted))
        if anchor is not None:
            right_side = right_side + self._tether * anchor
        scales = self._base + self._solver @ self._restrict(right_side)
        return self._weighted(scales[:, None] * self._data - predicted), scales

    def _weighted(self, values: Array) -> Array:
        return self._inverse @ values if self._inverse.ndim == 2 else (self._inverse @ values.T[..., None])[..., 0].T

    def _restrict(self, values: Array) -> Array:
        return values.real if self._scales == "real" else values


def _invert(matrix: Array) -> tuple[Array, Array | None]:
    """The pseudo-inverse of a positive semi-definite matrix, and its null space if it has one."""
    is_single = matrix.real.dtype == np.float32
    if (inverse := _definite_inverse(matrix)) is not None:
        condition = float(inverse.diagonal().real.sum() * matrix.diagonal().real.max())  # within a factor of its size
        if 0 < condition < 1 / (_SINGLE_TOLERANCE if is_single else ROUNDING):
            return inverse, None
    if is_single:
        raise NeedsDouble
    values, vectors = np.linalg.eigh(matrix)
    kept = values > ROUNDING * values[-1]
    inverse = (vectors[:, kept] / values[kept]) @ adjoint(vectors[:, kept])
    return inverse, None if kept.all() else vectors[:, ~kept]


def _definite_inverse(matrix: Array) -> Array | None:
    factorise, invert = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (matrix,))
    factor, failed = factorise(matrix, lower=True)
    if failed:
        return None
    lower = invert(factor, lower=True, overwrite_c=True)[0]
    lower.flat[:: len(lower) + 1] /= 2
    return lower + adjoint(lower)
