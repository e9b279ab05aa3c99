"""Turns snapshots and cross-spectral matrices into scenes: sets of sources that stand still."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np

from calibapp.plugin import ROUNDING, TINIEST, Array, power
from calibapp_arrays.loading.anchors import Anchor

_MOST_SCENES = 160
_CUTS = 33
_REFITS = 6  # each leaves at most half of the noise's pull
_UNEVEN = 2.0  # times the usual level; a louder channel would be a pattern by itself
_SCRAP = 0.15  # of the usual run's length, and of all runs together
_HERMITIAN = 1e-5  # of the largest entry: rounding in single precision, or in text
_SILENT = 1e-4  # of the median scene's power
# Eigenvalues count from so many times the Marchenko-Pastur edge of the noise, and this share of the largest (25 dB).
_OVER_EDGE = 2.0
_FAINTEST = 0.003
_NEXT_TO_NOTHING = 0.02  # what standing sources leave is at most this share of the power
_GAP = 2.5  # or so many times weaker than they are


@dataclass(frozen=True, eq=False)
class Scene:
    """`columns` (sensors, rank) span a scene. It starts at snapshot `first` of `take` and lasts `length`.

    `noise` is the variance of an entry of the columns, relative to their power. `known` are the listed sources in it.
    """

    columns: Array
    take: int
    first: int
    length: int
    noise: float = 0.0
    known: tuple[Anchor, ...] = ()


def is_cross_spectral(values: Array) -> bool:
    """Whether `values` are Hermitian matrices with a positive diagonal."""
    if values.shape[-1] != values.shape[-2]:
        return False
    return bool(np.abs(values - values.conj().swapaxes(-1, -2)).max() <= _HERMITIAN * np.abs(values).max())


def from_cross_spectrum(matrix: Array, take: int, index: int) -> Scene:
    """The strong part of one cross-spectral matrix."""
    scale = np.sqrt(np.maximum(matrix.diagonal().real, 0))
    scale = scale + 1e-9 * scale.max() if scale.min() > 0 or scale.max() > 0 else scale + 1
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    rank = max(_rank(values[::-1], 10**6), 1)
    return Scene(scale[:, None] * vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0)), take, index, 1)


def from_snapshots(snapshots: Array, take: int, numbers: Array, anchors: Sequence[Anchor]) -> list[Scene]:
    """Runs of snapshots that share their sources become one scene each; others stand alone.

    `numbers` are the snapshots' places in the take, from 0. No scene reaches past the time of a listed source.
    """
    scale = np.sqrt(power(snapshots).mean(axis=1, keepdims=True))
    scale = scale + 1e-9 * scale.max() + TINIEST
    even, shortest = snapshots / scale, max(1, snapshots.shape[1] // (2 * _MOST_SCENES))
    edges = [edge for one in anchors if one.take == take for edge in (one.start - 1, np.floor(one.end))]
    scenes = []
    for start, end in pairwise(np.unique([0, len(numbers), *np.searchsorted(numbers, edges)]).astype(int)):
        for columns, first, length in _joined(even, scale, _runs(even[:, start:end], scale, start, shortest)):
            if columns.any():
                left = power(even[:, first : first + length]).sum() / length / power(columns).sum() - 1
                span = int(numbers[first + length - 1] - numbers[first] + 1)
                scenes.append(Scene(scale * columns, take, int(numbers[first]), span, max(left, 0) / length))
    return scenes


def with_known(scenes: Sequence[Scene], anchors: Sequence[Anchor]) -> list[Scene]:
    """Each scene with the listed sources that were on throughout it."""
    return [
        replace(
            scene,
            known=tuple(
                one
                for one in anchors
                if one.take == scene.take and one.start <= scene.first + 1 and scene.first + scene.length <= one.end
            ),
        )
        for scene in scenes
    ]


def thinned(scenes: list[Scene]) -> list[Scene]:
    """A bounded number of `scenes`, evenly through time and without the nearly silent ones. Known sources stay."""
    energies = np.array([power(scene.columns).sum() for scene in scenes])
    heard = [scene for scene, energy in zip(scenes, energies, strict=True) if energy > _SILENT * np.median(energies)]
    known = np.flatnonzero([bool(scene.known) for scene in heard])
    chosen = [
        some[np.linspace(0, len(some) - 1, _MOST_SCENES).round().astype(int)]
        for some in (np.arange(len(heard)), known)
        if len(some)
    ]
    return [heard[index] for index in np.unique(np.concatenate(chosen))]


def _runs(block: Array, scale: Array, first: int, shortest: int) -> Iterator[tuple[Array, int, int]]:
    count, cut = block.shape[1], _likeliest_change(block)
    if count >= 4 and (columns := _standing(block, scale, cut)) is not None:
        yield columns, first, count
    elif count <= shortest:
        strongest = int(power(block).sum(axis=0).argmax())
        yield block[:, [strongest]], first + strongest, 1
    else:
        yield from _runs(block[:, :cut], scale, first, shortest)
        yield from _runs(block[:, cut:], scale, first + cut, shortest)


def _likeliest_change(block: Array) -> int:
    """Where the covariances before and after differ most, for their lengths. It is in the middle half, to be quick."""
    count = block.shape[1]
    if count < 4:
        return count // 2
    cuts = np.unique(np.linspace(count / 4, 3 * count / 4, _CUTS).round().astype(int))
    phases = block / (np.linalg.norm(block, axis=0) + TINIEST)
    sums = np.cumsum([part @ part.conj().T for part in np.split(phases, cuts, axis=1)], axis=0)
    surplus = sums[:-1] - cuts[:, None, None] / count * sums[-1]
    return int(cuts[np.argmax(power(surplus).sum(axis=(1, 2)) / (cuts * (count - cuts)))])


def _joined(snapshots: Array, scale: Array, runs: Iterable[tuple[Array, int, int]]) -> list[tuple[Array, int, int]]:
    """Neighbouring runs as one, where a cut fell among sources that stood still."""
    joined: list[tuple[Array, int, int]] = []
    for columns, first, length in runs:
        if joined and min(length, joined[-1][2]) > 1 and joined[-1][1] + joined[-1][2] == first:
            earlier, start, _ = joined[-1]
            both = _standing(snapshots[:, start : first + length], scale, first - start)
            if both is not None and both.shape[1] <= min(columns.shape[1], earlier.shape[1]):
                joined[-1] = both, start, first + length - start
                continue
        joined.append((columns, first, length))
    # A cut that just misses a change leaves scraps, which are mostly noise.
    lengths = np.array([length for *_, length in joined])
    is_scrap = lengths < _SCRAP * np.median(np.repeat(lengths, lengths))
    return list(compress(joined, ~is_scrap)) if lengths @ is_scrap < _SCRAP * lengths.sum() else joined


def _standing(block: Array, scale: Array, cut: int) -> Array | None:
    """Noise may be alike after the channels were evened out by `scale`, or before. The fewer sources are believed."""
    evened = _patterns(block, cut)
    if evened is not None and evened.shape[1] == 1:
        return evened
    recorded = _patterns(block * scale / scale.max(), cut)
    if (
        recorded is None
        or (evened is not None and evened.shape[1] <= recorded.shape[1])
        or scale.max() > _UNEVEN * np.median(scale)
    ):
        return evened
    return recorded / scale * scale.max()


def _patterns(block: Array, cut: int) -> Array | None:
    """The leading columns, if a few patterns explain `block` alike before and after the `cut`."""
    sensors, count = block.shape
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(block @ block.conj().T))
    rank = _rank(values[: min(sensors, count)], count)
    if not 1 <= rank <= min(count // 4, max(1, (sensors + 1) // 3)):
        return None
    rest = np.maximum(values[rank : min(sensors, count)], ROUNDING * values[0])
    # Sources that change also have strong patterns, but those fade into the rest without a gap.
    flat = rest[0] < 2 * (1 + np.sqrt(min(sensors, count) / max(sensors, count))) ** 2 * rest.mean()
    if rest.sum() > _NEXT_TO_NOTHING * values.sum() and not (
        flat and values[rank - 1] > _GAP * rest[0] and count >= 16
    ):
        return None
    early, late = block[:, :cut], block[:, cut:]
    for one, other in ((early, late), (late, early)):
        patterns = np.linalg.eigh(one @ one.conj().T)[1][:, -rank:]
        missed = 1 - power(patterns.conj().T @ other).sum() / (power(other).sum() + TINIEST)
        if missed > (1.1 + 4 * rank / min(cut, count - cut)) * rest.sum() / values.sum() + _FAINTEST:
            return None
    columns = vectors[:, :rank] * np.sqrt(values[:rank] / count)
    is_noisy = sensors > 2 and rest.sum() > _NEXT_TO_NOTHING * values.sum()
    return _without_own_noise(columns, block @ block.conj().T / count) if is_noisy else columns


def _without_own_noise(columns: Array, covariance: Array) -> Array:
    """The `columns` refitted to the cross-correlations alone, as own noise pulls a level towards the others."""
    rank = columns.shape[1]
    for _ in range(_REFITS):
        np.fill_diagonal(covariance, power(columns).sum(axis=1))
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(covariance))
        columns = vectors[:, :rank] * np.sqrt(np.maximum(values[:rank], 0))
    return columns


def _rank(values: Array, count: int) -> int:
    """How many of the falling eigenvalues stand clear of the noise."""
    lower = np.maximum(values[len(values) // 2 :], 0)
    edge = _OVER_EDGE * np.median(lower) * (1 + np.sqrt(len(values) / max(count, len(values)))) ** 2
    return int(np.sum(values > max(edge, _FAINTEST * values[0])))
