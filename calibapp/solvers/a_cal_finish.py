"""Exact A-Cal's optimum from the atoms that ADMM has found, with the dual point that proves it.

On those atoms diag(t) Y = A Z is overdetermined. Its solution is optimal if some multipliers P have A^H P equal to Z's
signs where Z is not 0 and at most 1 elsewhere, and the same sum(conj(Y) P) for every sensor. ADMM's multipliers nearly
do so long before it converges, and the least change that meets the equalities needs the same matrix as t does.
"""

import math

import numpy as np
import scipy.linalg

from calibapp.core.arrays import TINY, Array, adjoint
from calibapp.solvers.fidelity import Scales

_GAP = 1e-4  # by which A^H P may pass 1, and so the duality gap that is proved
_SPARE = 3  # atoms; a signal's weakest are the last that ADMM takes up
_NEGLIGIBLE = 1e-5  # of the largest entry: what single precision leaves in place of 0


def finished(
    data: Array,
    matrix: Array,
    conjugates: Array,
    merit: Array,
    used: int,
    multipliers: Array,
    scales: Scales,
    tolerance: float,
) -> tuple[Array, Array, float] | None:
    """The corrections, the signals and their relative residual; or None unless they are proved optimal.

    The arrays are complex, and `conjugates` is A^H. Each signal gets its atoms of highest `merit`: as many as the
    fullest has `used`, and a few more. `multipliers` are ADMM's, with the same sum(conj(Y) P) for every sensor.
    """
    sensors, count = data.shape
    size = min(used + _SPARE, len(merit))
    if scales == "fixed" or size * count > sensors * (count - 1):
        return None
    chosen = np.argpartition(merit.T, -size)[:, -size:]
    try:
        fit = _Fit(data, conjugates[chosen], scales)
    except np.linalg.LinAlgError:
        return None
    corrections = fit.corrections()
    signals, amplitudes = np.zeros(merit.shape, data.dtype), fit.amplitudes(corrections)
    places = chosen, np.arange(count)[:, None]
    signals[places] = amplitudes
    left = corrections[:, None] * data - matrix @ signals
    residual = math.sqrt(np.vdot(left, left).real / np.vdot(data, data).real)
    if not residual <= tolerance:
        return None

    magnitudes, slopes = np.abs(amplitudes), (conjugates @ multipliers)[places]
    is_active = magnitudes > _NEGLIGIBLE * magnitudes.max()
    wanted = np.where(is_active, amplitudes / (magnitudes + TINY), slopes / np.maximum(np.abs(slopes), 1))
    slopes = conjugates @ (multipliers + fit.least_change(wanted - slopes))
    bound = np.vdot(signals, slopes).real / max(np.abs(slopes).max(), 1)
    return (corrections, signals, residual) if bound >= (1 - _GAP) * magnitudes.sum() else None


class _Fit:
    """Least squares for t and Z. `own` is (signals, slots, sensors): each signal's atoms, conjugated."""

    def __init__(self, data: Array, own: Array, scales: Scales) -> None:
        self._data, self._is_real, sensors = data, scales == "real", len(data)
        # LAPACK directly: on small problems NumPy's batched routines take twice as long.
        factorise, invert = scipy.linalg.get_lapack_funcs(("potrf", "trtri"), (own,))
        self._whiteners = own @ adjoint(own)
        for gram in self._whiteners:
            gram[:] = invert(_checked(*factorise(gram, True)), True, False, True)[0]
        self._bases = self._whiteners @ own  # orthonormal rows
        self._matches = (self._bases * data.T[:, None]).reshape(-1, sensors)

        # t is the normal matrix's null vector. With a constant added, it is the solution for a right side of ones.
        square = scipy.linalg.get_blas_funcs("herk", (own,))
        levels = np.vecdot(data, data).real
        system = self._restricted(levels.sum() / sensors**2 - square(1, self._matches.T).T)
        system.flat[:: sensors + 1] += levels
        factorise, self._solve = scipy.linalg.get_lapack_funcs(("potrf", "potrs"), (system,))
        self._factor = _checked(*factorise(system, lower=True, clean=False))

    def corrections(self) -> Array:
        """t, with mean 1."""
        found = self._solved(np.ones_like(self._factor[0]))
        return found * (len(found) / found.sum())

    def amplitudes(self, corrections: Array) -> Array:
        """Z on the atoms, as (signals, slots)."""
        whitened = (self._matches @ corrections).reshape(len(self._bases), 1, -1)
        return (whitened.conj() @ self._whiteners)[:, 0].conj()

    def least_change(self, lack: Array) -> Array:
        """The change of P that adds `lack` to A^H P on the atoms, and alike to every sensor's sum(conj(Y) P)."""
        weights = (self._whiteners @ lack[..., None]).ravel()
        shift = self._solved((weights.conj() @ self._matches).conj())
        weights = (weights + self._matches @ shift).reshape(len(self._bases), 1, -1)
        return adjoint((weights.conj() @ self._bases)[:, 0]) - shift[:, None] * self._data

    def _solved(self, right_side: Array) -> Array:
        return self._solve(self._factor, self._restricted(right_side), lower=True)[0]

    def _restricted(self, values: Array) -> Array:
        return values.real if self._is_real else values


def _checked(factor: Array, failed: int) -> Array:
    if failed:
        raise np.linalg.LinAlgError
    return factor
