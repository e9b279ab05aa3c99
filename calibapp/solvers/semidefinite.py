"""Projection onto the positive semi-definite cone, for a matrix that changes little between calls."""

import numpy as np
import scipy.linalg

from calibapp.core.arrays import Array, adjoint

_SPARE = 6  # directions tracked beyond the positive ones, to see the next ones coming
_WORTH_TRACKING = 0.2  # of the matrix's size


class ConeProjector:
    """Tracks the leading eigenvectors while few eigenvalues are positive, and factors afresh otherwise.

    With `face`, a matrix of orthonormal columns, the result's range is kept within their span.
    """

    def __init__(self, face: Array | None = None) -> None:
        self._face = face
        self._basis: Array | None = None

    def forget(self) -> None:
        """Make the next projection exact."""
        self._basis = None

    def __call__(self, matrix: Array) -> Array:
        """The nearest positive semi-definite matrix."""
        face = None if self._face is None else self._face.astype(matrix.dtype, copy=False)
        if face is not None:
            matrix = adjoint(face) @ (matrix @ face)
        if self._basis is None:
            values, vectors = scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
        else:
            values, vectors = _rayleigh_ritz(matrix, self._basis)
        positive = int(np.count_nonzero(values > 0))
        tracked = positive + _SPARE
        self._basis = vectors[:, -tracked:] if tracked <= _WORTH_TRACKING * len(matrix) else None
        kept = vectors[:, len(values) - positive :]
        if face is not None:
            kept = face @ kept
        return (kept * values[len(values) - positive :]) @ adjoint(kept)


def _rayleigh_ritz(matrix: Array, basis: Array) -> tuple[Array, Array]:
    """Eigenpairs within the span of `basis` and its residuals."""
    image = matrix @ basis
    residuals = image - basis @ (adjoint(basis) @ image)
    span = scipy.linalg.qr(np.hstack([basis, residuals]), mode="economic", check_finite=False)[0]
    values, vectors = scipy.linalg.eigh(adjoint(span) @ (matrix @ span), driver="evd", check_finite=False)
    return values, span @ vectors
