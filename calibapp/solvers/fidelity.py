"""The step that ties a convex program to its data, shared by A-Cal and the lifts."""

from typing import Literal

import numpy as np
import scipy.linalg

from calibapp.core.arrays import Array, adjoint

Scales = Literal["fixed", "real", "complex"]
_RANK_TOLERANCE = 1e-12


class Infeasible(Exception):
    """No point meets the exact constraints."""


class Fidelity:
    """Moves V to the nearest Z with B(Z) = diag(t) data and mean(t) = 1, for a linear map B.

    With G = (B B^H + slack I)^-1, the move is B^H applied to the multipliers G (diag(t) data - B(V)), and
    t solves one system with the matrix H = G o (conj(data) data^T), inverted here once. A positive `slack`
    turns the equation into a squared penalty of weight 1 / slack. A positive `tether` also pulls t towards
    a given point, which lets ADMM put a barrier on it. With `scales` "fixed", t is 1.
    """

    def __init__(self, gram: Array, data: Array, scales: Scales, slack: float = 0.0, tether: float = 0.0) -> None:
        self._data, self._scales = data, scales
        self._inverse, null = _invert(gram + slack * np.eye(len(gram)))
        if scales == "fixed":
            if null is not None and np.linalg.norm(adjoint(null) @ data) > 1e-4 * np.linalg.norm(data):
                raise Infeasible
            return
        products = data.conj() @ data.T
        system = self._restrict(self._inverse * products)
        self._tether = tether * float(np.mean(system.diagonal().real))
        system[np.diag_indices_from(system)] += self._tether
        if null is None:
            solver = _invert(system)[0]
        else:  # only some t keep diag(t) data inside B's range
            values, vectors = np.linalg.eigh(self._restrict((null @ adjoint(null)) * products))
            allowed = vectors[:, values < 1e-8 * np.mean(products.diagonal().real)]
            if np.linalg.norm(allowed.sum(axis=0)) < 1e-9:
                raise Infeasible
            solver = allowed @ _invert(adjoint(allowed) @ system @ allowed)[0] @ adjoint(allowed)
        towards_mean = solver.sum(axis=1)
        total = towards_mean.sum().real
        self._base = towards_mean * (len(gram) / total)
        self._solver = solver - np.outer(towards_mean, towards_mean.conj() / total)

    @property
    def tether(self) -> float:
        """The weight of |t - anchor|^2 beside |Z - V|^2."""
        return self._tether

    def __call__(self, predicted: Array, anchor: Array | None = None) -> tuple[Array, Array]:
        """The multipliers and t, given B(V)."""
        if self._scales == "fixed":
            return self._inverse @ (self._data - predicted), np.ones(len(predicted))
        pull = np.einsum("ml,ml->m", self._data.conj(), self._inverse @ predicted)
        if anchor is not None:
            pull = pull + self._tether * anchor
        scales = self._base + self._solver @ self._restrict(pull)
        return self._inverse @ (scales[:, None] * self._data - predicted), scales

    def _restrict(self, values: Array) -> Array:
        return values.real if self._scales == "real" else values


def _invert(matrix: Array) -> tuple[Array, Array | None]:
    """The pseudo-inverse of a positive semi-definite matrix, and its null space if it has one."""
    factorise, condition, invert = scipy.linalg.get_lapack_funcs(("potrf", "pocon", "potri"), (matrix,))
    factor, failed = factorise(matrix, lower=True)
    if not failed and condition(factor, np.abs(matrix).sum(axis=0).max(), uplo="L")[0] > _RANK_TOLERANCE:
        lower = invert(factor, lower=True, overwrite_c=True)[0]
        return lower + adjoint(np.tril(lower, -1)), None
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _RANK_TOLERANCE * values[-1]
    inverse = (vectors[:, kept] / values[kept]) @ adjoint(vectors[:, kept])
    return inverse, None if kept.all() else vectors[:, ~kept]
