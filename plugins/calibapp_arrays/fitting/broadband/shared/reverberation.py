"""What is not direct sound: waves from all round, plus a share that is white.

Reflections are alike at nearby sensors and gain errors are not. Knowing that keeps the room from being read as a
taper, and makes closely spaced sensors much easier to calibrate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from calibapp.plugin import TINY, Array, power

_WHITE_SHARES = np.array([1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005])
_MOST_REMOVED = 0.7  # of a signature; past this a scene is all but diffuse, and the first-order rule fails


@dataclass(frozen=True, eq=False)
class Reverberation:
    """Its `covariance` (frequencies, sensors, sensors), with a mean diagonal of 1, and the inverse."""

    covariance: Array
    precision: Array

    def removed_from(self, signatures: Array, incoherence: Array) -> Array:
        """The direct sound's pattern a, from the leading eigenvector s of p a a^H + q C.

        The eigenvector leans towards C, alike for all sources on one side, so more places would not average that out.
        From the eigenvalue equation a is along (eigenvalue - q C) s, and q shows in the `incoherence`
        (frequencies, scenes), the share of the power that s leaves.
        """
        sensors, leaning = signatures.shape[2], signatures @ self.covariance.conj()
        along = np.einsum("fsm,fsm->fs", signatures.conj(), leaning).real / (power(signatures).sum(axis=2) + TINY)
        ratios = incoherence / np.maximum((1 - incoherence) * (sensors - along), 1e-4)
        ratios = np.minimum(ratios, _MOST_REMOVED / np.maximum(along, 1)).astype(np.float32)
        return signatures - ratios[..., None] * leaning


class DiffuseField:
    """Finds the white share, given the `coherence` (frequencies, sensors, sensors) of waves from all round."""

    def __init__(self, coherence: Array) -> None:
        values, vectors = np.linalg.eigh(coherence)
        self._values, self._vectors = np.maximum(values, 0), vectors

    def likeliest(self, steering: Array, signatures: Array, weights: Array) -> Reverberation:
        """From what the steering vectors leave of the signatures. `weights` are (frequencies, scenes)."""
        steering, signatures = steering @ self._vectors.conj(), signatures @ self._vectors.conj()
        spectra = (self._values[..., None] * (1 - _WHITE_SHARES) + _WHITE_SHARES).astype(np.float32)
        lengths = power(steering) @ (1 / spectra)
        energies = power(signatures) @ (1 / spectra) + TINY
        misfits = np.maximum(
            energies - power((steering.conj() * signatures) @ (1 / spectra)) / lengths, 1e-5 * energies
        )
        costs = (steering.shape[2] - 1) * np.log(misfits) + np.log(lengths) + np.log(spectra).sum(axis=1)[:, None]
        best = median_filter(np.argmin(np.einsum("fs,fsw->fw", weights, costs), axis=1), 5, mode="nearest")
        chosen = np.take_along_axis(spectra, best[:, None, None], axis=2)[..., 0][:, None]
        covariance, precision = (
            ((self._vectors * values) @ self._vectors.conj().swapaxes(1, 2)).astype(np.complex64)
            for values in (chosen, 1 / chosen)
        )
        return Reverberation(covariance, precision)


def diffuse_shares(steering: Array, coherence: Array) -> Array:
    """The share (frequencies, places) of diffuse sound that a beam on each place takes."""
    taken = np.sum((steering @ coherence.conj()) * steering.conj(), axis=2).real
    return taken / power(steering).sum(axis=2) / steering.shape[2]
