"""A rank-one point that meets a lift's exact constraints, from its rough signals.

ADMM shows which atoms the signals use long before it converges. On those atoms the equations diag(s) Y = A X are
linear and overdetermined. Whether their solution is the lift's optimum is for the dual to say.
"""

import numpy as np
import scipy.linalg

from calibapp.core.arrays import TINY, Array, adjoint, power, rms

_PASSES = 4  # of choosing atoms; where more would be needed, ADMM's next steps are the surer way
_EXACT = 1e-6  # of the data, or of the largest entry: what data in single precision leaves in place of 0


def exact_candidate(data: Array, matrix: Array, rough: Array, free_amplitudes: bool) -> tuple[Array, Array] | None:
    """Sparse signals X and corrections s with diag(s) `data` = `matrix` X and mean |s|^2 = 1, if any are near."""
    (sensors, count), atoms = data.shape, matrix.shape[1]
    size = min(atoms, sensors * (count - 1) // (2 * count))  # leaves twice the equations that s needs
    if not size:
        return None
    merit = np.abs(rough)
    for _ in range(_PASSES):
        signals, corrections = _fit(data, matrix, np.argsort(-merit, axis=0)[:size])
        residual = corrections[:, None] * data - matrix @ signals
        if rms(residual) < _EXACT * rms(corrections[:, None] * data):
            if not free_amplitudes and rms(np.abs(corrections) - 1) > _EXACT:
                return None
            return signals * (np.abs(signals) > _EXACT * np.abs(signals).max()), corrections
        # The stronger half stays, and the atoms that best match the residual replace the rest.
        merit = np.abs(adjoint(matrix) @ residual)
        np.put_along_axis(merit, np.argsort(-np.abs(signals), axis=0)[: (size + 1) // 2], np.inf, axis=0)
    return None


def _fit(data: Array, matrix: Array, chosen: Array) -> tuple[Array, Array]:
    """The least-squares X and s on the `chosen` atoms (slots, signals)."""
    own = matrix.T[chosen.T].swapaxes(1, 2)
    gram = adjoint(own) @ own
    gram += _EXACT**2 * power(matrix).sum(axis=0).max() * np.eye(len(chosen))  # two atoms may be alike
    matches = adjoint(own) * data.T[:, None]
    to_signals, levels = np.linalg.solve(gram, matches), power(data).sum(axis=1) + TINY
    explained = adjoint(matches.reshape(-1, len(data))) @ to_signals.reshape(-1, len(data))
    last = len(data) - 1
    corrections = scipy.linalg.eigh(explained, np.diag(levels), subset_by_index=(last, last))[1][:, 0]
    corrections /= rms(corrections)
    signals = np.zeros((matrix.shape[1], data.shape[1]), to_signals.dtype)
    np.put_along_axis(signals, chosen, (to_signals @ corrections).T, axis=0)
    return signals, corrections
