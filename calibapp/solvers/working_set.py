"""Each signal's few atoms, for a lift on a grid of steering vectors.

A lift cannot see a phase tilt, so on a grid it fits every shift of the whole scene alike and returns their mixture.
Starting from the atoms of one shift settles that, and keeps the cones small. Atoms then enter wherever the optimality
conditions fail on the full grid.
"""

import numpy as np

from calibapp.core.arrays import TINY, Array, adjoint, power, unit
from calibapp.solvers.lift_program import LiftProgram

_REFERENCES = 3  # signals that are tried as one source alone
_MOST_SHIFTS = 128
_PEAKS = 3  # per signal, to start from
_PLAINLY_BETTER = 0.8  # of the unexplained power, for a signal's phases to be preferred to none
_GROWTH = 3  # slots
_UNUSED = 1e-2  # of a signal's strongest atom, in power


def first_atoms(data: Array, matrix: Array, size: int) -> Array:
    """(signals, size): the peaks of each signal's beam map, and their neighbours.

    Large phase errors blur the maps, but leave the products of two signals alone. So the maps are also tried
    with the phases of a signal that has much the same level at every sensor, as one source does.
    """
    atoms, even = (
        matrix / np.linalg.norm(matrix, axis=0),
        data / np.sqrt(power(data).mean(axis=1, keepdims=True) + TINY),
    )
    even = even / (np.linalg.norm(even, axis=0) + TINY)
    peaks, strengths, left = _pursuit(even, atoms)
    for reference in np.argsort(np.abs(even).std(axis=0))[:_REFERENCES]:
        tried = _pursuit(even * _best_shift(even, atoms, even[:, reference])[:, None], atoms)
        if tried[2] < _PLAINLY_BETTER * left:
            peaks, strengths, left = tried
    likeness = np.abs(atoms.T[peaks].conj() @ atoms)
    # A strong peak's neighbours come before a weak peak, which may be a sidelobe.
    merit = np.max(likeness**8 * np.sqrt(strengths)[..., None], axis=1)
    return np.argsort(-merit, axis=1)[:, :size]


def violations(program: LiftProgram, matrix: Array, chosen: Array) -> Array:
    """(signals, atoms): what mixing an atom into a signal would gain in fit, over what it would cost in l1.

    At an optimum of the full grid's program none is over 1. The `chosen` atoms get -1.
    """
    layout, blocks = program.layout, program.blocks
    leading = np.linalg.eigh(blocks[layout.rows == layout.columns])[1][..., -1]
    rows = np.einsum("bn,bnk->bk", leading[layout.rows].conj(), blocks)
    columns = np.einsum("bnk,bk->bn", blocks, leading[layout.columns])
    gradients, costs = np.zeros((len(leading), len(matrix)), blocks.dtype), np.full(len(leading), TINY)
    np.add.at(gradients, layout.rows, program.duals.T.conj() * np.einsum("bmk,bk->bm", program.right.conj(), rows))
    np.add.at(gradients, layout.columns, program.duals.T * np.einsum("bmn,bn->bm", program.left, columns).conj())
    np.add.at(costs, layout.rows, np.abs(rows).sum(axis=1))
    np.add.at(costs, layout.columns, np.abs(columns).sum(axis=1))
    ratios = np.abs(gradients @ matrix) / costs[:, None]
    np.put_along_axis(ratios, chosen, -1, axis=1)
    return ratios


def exchanged(program: LiftProgram, chosen: Array, outside: Array, limit: float, most: int) -> Array:
    """`chosen`, with unused atoms replaced by those whose violation in `outside` is over `limit`.

    Where one finds no room, all signals get more slots, up to `most`.
    """
    own = program.blocks[program.layout.rows == program.layout.columns]
    usage = np.diagonal(own, axis1=1, axis2=2).real
    is_unused, entrants = (
        usage <= _UNUSED * usage.max(axis=1, keepdims=True),
        np.argsort(-outside, axis=1, kind="stable"),
    )
    is_full = np.any(~is_unused.any(axis=1) & (outside.max(axis=1) > limit))
    added = min(_GROWTH, most - chosen.shape[1]) * is_full
    chosen, signals = np.hstack([chosen, entrants[:, :added]]), np.arange(len(chosen))
    for slot, entrant in zip(np.argsort(usage, axis=1).T, entrants.T[added:], strict=False):
        enters = is_unused[signals, slot] & (outside[signals, entrant] > limit)
        chosen[signals[enters], slot[enters]] = entrant[enters]
    return chosen


def _pursuit(data: Array, atoms: Array) -> tuple[Array, Array, float]:
    """Orthogonal matching pursuit: each signal's peaks, their sizes, and the power left by all but the last."""
    peaks, residual = np.zeros((data.shape[1], 0), int), data
    for _ in range(min(_PEAKS, atoms.shape[1])):
        left = float(power(residual).sum())
        peaks = np.column_stack([peaks, power(adjoint(atoms) @ residual).argmax(axis=0)])
        basis = atoms.T[peaks].swapaxes(1, 2)
        amplitudes = np.linalg.pinv(basis, rcond=1e-3) @ data.T[..., None]
        residual = data - (basis @ amplitudes)[..., 0].T
    return peaks, np.abs(amplitudes[..., 0]), left


def _best_shift(data: Array, atoms: Array, reference: Array) -> Array:
    """The phases that put `reference` at the atom from which the grid covers the other signals best."""
    turns = unit(atoms[:, :: -(-atoms.shape[1] // _MOST_SHIFTS)]).T * unit(reference).conj()
    scores = [power(adjoint(atoms) @ (turn[:, None] * data)).max(axis=0).sum() for turn in turns]
    return turns[int(np.argmax(scores))]
