"""Turns snapshots and cross-spectral matrices into scenes: sets of sources that stand still."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, power

MOST_SOURCES = 8
_MOST_SCENES = 160


@dataclass(frozen=True, eq=False)
class Scene:
    """`columns` (sensors, rank) span a scene. It starts at snapshot `first` of `take` and lasts `length`."""

    columns: Array
    take: int
    first: int
    length: int


def is_cross_spectral(values: Array) -> bool:
    """Whether `values` are Hermitian matrices with a positive diagonal."""
    if values.shape[-1] != values.shape[-2]:
        return False
    return bool(np.abs(values - values.conj().swapaxes(-1, -2)).max() <= 1e-5 * np.abs(values).max())


def from_cross_spectrum(matrix: Array, take: int, index: int) -> Scene:
    """The strong part of one cross-spectral matrix."""
    scale = np.sqrt(np.maximum(matrix.diagonal().real, 0))
    scale = scale + 1e-9 * scale.max() if scale.min() > 0 or scale.max() > 0 else scale + 1
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    rank = int(np.clip(_rank(values[::-1], 10**6), 1, MOST_SOURCES))
    return Scene(scale[:, None] * vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0)), take, index, 1)


def from_snapshots(snapshots: Array, take: int) -> list[Scene]:
    """Runs of snapshots that share their sources become one scene each; others stand alone."""
    scale = np.sqrt(power(snapshots).mean(axis=1, keepdims=True))
    scale = scale + 1e-9 * scale.max() + 1e-300
    shortest = max(1, snapshots.shape[1] // (2 * _MOST_SCENES))
    return [
        Scene(scale * columns, take, first, length)
        for columns, first, length in _runs(snapshots / scale, 0, shortest)
        if columns.any()
    ]


def thinned(scenes: list[Scene]) -> list[Scene]:
    """A bounded number of `scenes`, evenly through time and without the nearly silent ones."""
    energies = np.array([power(scene.columns).sum() for scene in scenes])
    heard = [scene for scene, energy in zip(scenes, energies, strict=True) if energy > 1e-4 * np.median(energies)]
    return [heard[index] for index in np.unique(np.linspace(0, len(heard) - 1, _MOST_SCENES).round().astype(int))]


def _runs(block: Array, first: int, shortest: int) -> Iterator[tuple[Array, int, int]]:
    count = block.shape[1]
    if count >= 4 and (columns := _standing(block)) is not None:
        yield columns, first, count
    elif count <= shortest:
        strongest = int(power(block).sum(axis=0).argmax())
        yield block[:, [strongest]], first + strongest, 1
    else:
        yield from _runs(block[:, : count // 2], first, shortest)
        yield from _runs(block[:, count // 2 :], first + count // 2, shortest)


def _standing(block: Array) -> Array | None:
    """The leading columns, if a few patterns explain both halves of `block` alike."""
    sensors, count = block.shape
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(block @ block.conj().T))
    rank = _rank(values[: min(sensors, count)], count)
    if not 1 <= rank <= min(count // 4, max(1, (sensors + 1) // 3), MOST_SOURCES):
        return None
    rest = np.maximum(values[rank : min(sensors, count)], 1e-12 * values[0])
    # Sources that change also have strong patterns, but those fade into the rest without a gap.
    flat = rest[0] < 2 * (1 + np.sqrt(min(sensors, count) / max(sensors, count))) ** 2 * rest.mean()
    if rest.sum() > 0.02 * values.sum() and not (flat and values[rank - 1] > 4 * rest[0] and count >= 16):
        return None
    early, late = np.array_split(block, 2, axis=1)
    for one, other in ((early, late), (late, early)):
        patterns = np.linalg.eigh(one @ one.conj().T)[1][:, -rank:]
        missed = 1 - power(patterns.conj().T @ other).sum() / (power(other).sum() + 1e-300)
        if missed > (1.1 + 8 * rank / count) * rest.sum() / values.sum() + 0.003:
            return None
    return vectors[:, :rank] * np.sqrt(values[:rank] / count)


def _rank(values: Array, count: int) -> int:
    """How many of the falling eigenvalues stand clear of the noise."""
    lower = np.maximum(values[len(values) // 2 :], 0)
    edge = 2.5 * np.median(lower) * (1 + np.sqrt(len(values) / max(count, len(values)))) ** 2
    return int(np.sum(values > max(edge, 0.003 * values[0])))
