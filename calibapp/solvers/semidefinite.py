"""Projection onto the positive semi-definite cone, for a matrix that changes little between calls."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.linalg

from calibapp.core.arrays import Array, adjoint

_SPARE = 6  # directions tracked beyond the positive ones, to see the next ones coming
_WORTH_TRACKING = 0.3  # of the matrix's size


def nearest_definite(matrices: Array) -> Array:
    """The nearest positive semi-definite matrix to each of a stack."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[:, None]) @ adjoint(vectors)


class ConeProjector:
    """Tracks the leading eigenvectors while few eigenvalues are positive, and factors afresh otherwise.

    With `face`, a matrix of orthonormal columns, the result's range is kept within their span.
    """

    def __init__(self, face: Array | None = None) -> None:
        self._faces = lru_cache(1)(
            lambda dtype: (None, None) if face is None else (face.astype(dtype), adjoint(face).astype(dtype))
        )
        self._basis: Array | None = None

    def forget(self) -> None:
        """Make the next projection exact."""
        self._basis = None

    def __call__(self, matrix: Array) -> Array:
        """The nearest positive semi-definite matrix."""
        face, back = self._faces(matrix.dtype)
        if self._basis is None:
            within = matrix if face is None else back @ (matrix @ face)
            values, vectors = scipy.linalg.eigh(within, driver="evd", check_finite=False)
        elif face is None:
            values, vectors = _rayleigh_ritz(matrix.__matmul__, self._basis)
        else:
            values, vectors = _rayleigh_ritz(lambda few: back @ (matrix @ (face @ few)), self._basis)
        positive = int(np.count_nonzero(values > 0))
        tracked = positive + _SPARE
        self._basis = vectors[:, -tracked:] if tracked <= _WORTH_TRACKING * len(vectors) else None
        kept = vectors[:, len(values) - positive :]
        if face is not None:
            kept = face @ kept
        return (kept * values[len(values) - positive :]) @ adjoint(kept)


def _rayleigh_ritz(multiply: Callable[[Array], Array], basis: Array) -> tuple[Array, Array]:
    """Eigenpairs within the span of `basis` and its residuals."""
    image = multiply(basis)
    residuals = image - basis @ (adjoint(basis) @ image)
    span = scipy.linalg.qr(np.hstack([basis, residuals]), mode="economic", check_finite=False)[0]
    values, vectors = scipy.linalg.eigh(adjoint(span) @ multiply(span), driver="evd", check_finite=False)
    return values, span @ vectors
