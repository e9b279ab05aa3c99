"""Each signal's working set for a later round of a lift: one atom for each source, placed between the grid's.

A lift has an unknown for each pair of atoms. With two or three atoms of the grid for each source, three sources
already give more unknowns than a line of 32 has equations.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibapp.core.arrays import TINY, Array, adjoint, power, rms

_NEIGHBOURS = 4  # enough to show both directions of a plane's grid
_ALIKE = 0.6  # the least correlation with a neighbour; further off, phase differences wrap
_DIRECTIONS = 2  # in which an atom can move
_FLAT = 0.1  # of the first direction's length: a line's grid has no second one
_MOVES = 2  # Gauss-Newton steps after each new source; the later sources' steps refine it further
_DAMPING = 1e-3  # of the mean curvature, for sources that nearly coincide
_PATIENCE = 2  # further sources that are tried after the last that paid
_LOADING = 1e-6  # of the mean of a Gram matrix's diagonal, so that it stays invertible if two atoms are equal
_LONGEST_MOVE = 0.5  # about half the grid's spacing, within which the step's linear model holds
_PRICE = 0.85  # of a source, times log(sensors x atoms): over what noise gains at its best atom. Tuned on seeds 0-4
_LEAST_MISFIT = 0.01  # below 40 dB, further sources only fit the errors of the first ones
_MOST_SOURCES = 14  # the cost of a step grows as their cube
_SENSORS_PER_SOURCE = 2.3  # each source takes one and a half sensors' data; the rest must show the gains


def most_sources(sensors: int, atoms: int) -> int:
    """The largest working set."""
    return max(1, min(_MOST_SOURCES, atoms, int(sensors / _SENSORS_PER_SOURCE)))


@dataclass(frozen=True, eq=False)
class Sources:
    """Slots that a signal does not need have atoms and amplitudes of 0."""

    atoms: Array  # (signals, sensors, slots)
    amplitudes: Array  # (signals, slots)
    misfit: float  # RMS noise, relative to the data


class SourceFinder:
    """Orthogonal matching pursuit, in which atoms move. Only the matrix is known, so its neighbours show the way."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._conjugates = matrix, adjoint(matrix / (np.linalg.norm(matrix, axis=0) + TINY))

    def __call__(self, data: Array) -> Sources:
        """In each signal, the sources that lower its misfit by more than their price in log likelihood."""
        (sensors, count), signals = data.shape, data.T[..., None]
        most = most_sources(*self._matrix.shape)
        amplitudes = np.zeros((count, most), data.dtype)
        atoms, left = np.zeros((count, sensors, most), data.dtype), np.zeros(count)
        trial, slopes = atoms[..., :0], np.zeros((count, sensors, 0, _DIRECTIONS))
        residual, best, used = signals, np.full(count, np.inf), 0
        price = _PRICE * math.log(sensors * len(self._conjugates))
        floor = _LEAST_MISFIT**2 * power(data).mean(axis=0) + TINY
        for size in range(1, most + 1):
            peaks = power(self._conjugates @ residual[..., 0].T).argmax(axis=0)
            trial = np.concatenate([trial, self._matrix.T[peaks, :, None]], axis=2)
            slopes = np.concatenate([slopes, self._slopes(peaks)[:, :, None]], axis=2)
            for _ in range(_MOVES if np.iscomplexobj(trial) else 0):
                trial = _moved(signals, trial, slopes)
            sizes = _least_squares(trial, signals)
            residual = signals - trial @ sizes
            noise = power(residual).sum(axis=(1, 2)) / (sensors - size)
            score = sensors * np.log(noise + floor) + price * size
            pays = score < best
            atoms[pays, :, :size], amplitudes[pays, :size] = trial[pays], sizes[pays, :, 0]
            best[pays], left[pays], used = score[pays], noise[pays], size if pays.any() else used
            if size >= used + _PATIENCE:
                break
        misfit = max(math.sqrt(left.mean()) / rms(data), _LEAST_MISFIT)
        return Sources(atoms[..., :used], amplitudes[:, :used], misfit)

    def _slopes(self, peaks: Array) -> Array:
        """(peaks, sensors, directions): the changes of phase that lead towards each peak's neighbours."""
        own = self._conjugates[peaks].conj()
        likeness = own @ self._conjugates.T
        near = np.argsort(-np.abs(likeness), axis=1)[:, : _NEIGHBOURS + 1]
        likeness = np.take_along_axis(likeness, near, axis=1)[..., None]
        turns = np.angle(self._conjugates[near] * own[:, None] * likeness.conj()) * (np.abs(likeness) > _ALIKE)
        values, vectors = np.linalg.eigh(turns @ turns.swapaxes(1, 2))
        slopes = turns.swapaxes(1, 2) @ (vectors * (values > _FLAT**2 * values[:, -1:])[:, None])
        return np.pad(slopes, ((0, 0), (0, 0), (_DIRECTIONS, 0)))[..., -_DIRECTIONS:]

    def on_grid(self, atoms: Array, amplitudes: Array) -> Array:
        """The signals (grid's atoms, signals), with each source shared among the atoms that are most like it."""
        count, sensors, slots = atoms.shape
        sources = (atoms * amplitudes[:, None]).swapaxes(1, 2).reshape(-1, sensors)
        near = np.argsort(-power(sources @ self._conjugates.T), axis=1)[:, :_NEIGHBOURS]
        shares = _least_squares(self._matrix.T[near].swapaxes(1, 2), sources[..., None], _DAMPING)[..., 0]
        signals = np.zeros((len(self._conjugates), count), shares.dtype)
        np.add.at(signals, (near, np.repeat(np.arange(count), slots)[:, None]), shares)
        return signals


def _least_squares(basis: Array, targets: Array, damping: float = _LOADING) -> Array:
    gram = adjoint(basis) @ basis
    load = damping * np.einsum("lkk->l", gram).real / gram.shape[-1] + TINY
    return np.linalg.solve(gram + load[:, None, None] * np.eye(gram.shape[-1]), adjoint(basis) @ targets)


def _moved(signals: Array, atoms: Array, slopes: Array) -> Array:
    """`atoms` after one Gauss-Newton step along their `slopes`, with the amplitudes projected out."""
    count, sensors, size = atoms.shape
    sizes = _least_squares(atoms, signals)
    changes = (1j * slopes * (atoms * sizes.swapaxes(1, 2))[..., None]).reshape(count, sensors, -1)
    changes -= atoms @ _least_squares(atoms, changes)
    basis, residual = (np.concatenate([one.real, one.imag], axis=1) for one in (changes, signals - atoms @ sizes))
    moves = np.clip(_least_squares(basis, residual, _DAMPING), -_LONGEST_MOVE, _LONGEST_MOVE).reshape(
        count, 1, size, -1
    )
    return atoms * np.exp(1j * np.sum(slopes * moves, axis=-1))
