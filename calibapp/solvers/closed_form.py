"""Calibration without sparsity, when there are more equations than unknowns."""

import numpy as np
import scipy.linalg

from calibapp.core.arrays import ROUNDING, Array, adjoint, power

_RANK_TOLERANCE = 1e-10


def is_overdetermined(sensors: int, rank: int, signals: int) -> bool:
    """The paper's bound M(L-1) >= NL-1, with the matrix's rank for N."""
    return sensors > rank and sensors * (signals - 1) >= rank * signals - 1


def range_basis(matrix: Array) -> Array:
    """Orthonormal columns that span what `matrix` can produce."""
    return scipy.linalg.orth(matrix, rcond=_RANK_TOLERANCE)


def closed_form(measurements: Array, basis: Array, real_corrections: bool = False) -> tuple[Array, float]:
    """Solve diag(t) Y = A Z for the corrections t, in the least-squares sense.

    Y is `measurements`, and `basis` spans A's range. With P the projector off that range, the misfit is
    t^H H t for H = P o (conj(Y) Y^T). The paper fixes the scale by sum(t) = c. Fixing sum(P_ii |t_i|^2)
    gives the same answer on exact data, also works when the phases cancel in the sum, and leaves white
    noise no way to bias t.

    Also returns the second-lowest misfit as a share of the mean: near 0, another t fits as well.
    """
    outside = np.eye(len(basis)) - basis @ adjoint(basis)
    misfit = outside * (measurements.conj() @ measurements.T)
    scale = 1 / np.sqrt(np.maximum(outside.diagonal().real, ROUNDING))
    misfit = scale[:, None] * (misfit.real if real_corrections else misfit) * scale
    values, vectors = scipy.linalg.eigh(misfit, subset_by_index=(0, 1))
    return scale * vectors[:, 0], float(values[1] / power(measurements).sum(axis=1).mean())
