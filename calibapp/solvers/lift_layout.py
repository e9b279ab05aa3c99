"""The two ways in which the paper lays out products of signals: one joint matrix, or a ring of pairs.

`rows` and `columns` give each block's two signals; `groups` lists the signals in each cone.
"""

import numpy as np
import scipy.linalg

from calibapp.core.arrays import Array, adjoint, unit


class JointLayout:
    """All L^2 blocks Z_kl = x_k x_l^H, in one LN x LN positive semi-definite matrix."""

    copies = 1

    def __init__(self, signals: int) -> None:
        self._signals = signals
        self.groups = [list(range(signals))]
        self.rows, self.columns = np.divmod(np.arange(signals**2), signals)

    def to_cones(self, blocks: Array) -> Array:
        """The matrices that must be positive semi-definite, stacked."""
        count, atoms = self._signals, blocks.shape[-1]
        return blocks.reshape(count, count, atoms, atoms).swapaxes(1, 2).reshape(1, count * atoms, -1)

    def from_cones(self, cones: Array) -> Array:
        """The blocks whose `to_cones` is nearest to `cones`."""
        count, atoms = self._signals, cones.shape[-1] // self._signals
        return cones.reshape(count, atoms, count, atoms).swapaxes(1, 2).reshape(-1, atoms, atoms)

    def hermitian(self, blocks: Array) -> Array:
        """The blocks less the anti-Hermitian part that rounding builds up and an eigensolver cannot see."""
        return (blocks + adjoint(blocks[self.columns * self._signals + self.rows])) / 2

    def read_out(self, cones: Array) -> Array:
        """The signals (N, L): the paper's R(Z, 0)."""
        return _rank_one(cones[0]).reshape(self._signals, -1).T


class RingLayout:
    """The blocks Z_ll and Z_l,l+1, in L matrices of 2N x 2N; each block appears twice among them."""

    copies = 2

    def __init__(self, signals: int) -> None:
        own = np.arange(signals)
        self.groups = [[index, (index + 1) % signals] for index in range(signals)]
        self.rows, self.columns = np.concatenate([own, own]), np.concatenate([own, np.roll(own, -1)])

    def to_cones(self, blocks: Array) -> Array:
        """The matrices that must be positive semi-definite, stacked."""
        own, cross = np.split(blocks, 2)
        return np.block([[own, cross], [adjoint(cross), np.roll(own, -1, axis=0)]])

    def from_cones(self, cones: Array) -> Array:
        """The blocks whose `to_cones` is nearest to `cones`, which are Hermitian."""
        atoms = cones.shape[-1] // 2
        own = (cones[:, :atoms, :atoms] + np.roll(cones[:, atoms:, atoms:], 1, axis=0)) / 2
        return np.concatenate([own, cones[:, :atoms, atoms:]])

    def hermitian(self, blocks: Array) -> Array:
        """The blocks less the anti-Hermitian part that rounding builds up and an eigensolver cannot see."""
        own, cross = np.split(blocks, 2)
        return np.concatenate([(own + adjoint(own)) / 2, cross])

    def read_out(self, cones: Array) -> Array:
        """The signals (N, L), each pair's phase chained to the pair before.

        The paper matches the phase of the shared signal's first non-zero entry. Matching the inner product
        is the same on exact data, and needs no threshold to say what is non-zero.
        """
        signals, ahead = [], None
        for cone in cones:
            own, following = np.split(_rank_one(cone), 2)
            turn = 1 if ahead is None else unit(np.array([np.vdot(own, ahead)]))[0]
            signals.append(turn * own)
            ahead = turn * following
        return np.stack(signals, axis=1)


Layout = JointLayout | RingLayout


def layout_for(ring: bool, signals: int) -> Layout:
    """A ring needs two signals."""
    return RingLayout(signals) if ring and signals > 1 else JointLayout(signals)


def _rank_one(cone: Array) -> Array:
    values, vectors = scipy.linalg.eigh(cone, subset_by_index=(len(cone) - 1, len(cone) - 1))
    return vectors[:, 0] * np.sqrt(max(values[0], 0))
