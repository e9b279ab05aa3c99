"""Finds a zero that drifts or jumps, from a node's difference from the others over time."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINIEST, Array, rms

_FEWEST_READINGS = 100
_MOST_CHANGES = 3
_SHORTEST = 0.05  # of the readings, on either side of a jump
_BLOCKS = 20  # whose means show how far the difference wanders anyway
_SIGMAS = 7.0  # the best of many moments is tried, and so few blocks give the wander only roughly
_MATTERS = 0.1  # of the signal's swing; a smaller change leaves a few hundredths of it
_DISTINCT = 0.2  # of a change's variance, which the signal's own level must leave unexplained
_ALIKE = 2.5  # times the scatter on the other side. A node that was moved, or has failed, scatters more
_DRIFT = 0  # in place of the reading at which a jump comes


@dataclass(frozen=True)
class ZeroChange:
    """The node's zero rose by `size` between the times `start` and `end`, evenly if it `is_drift`."""

    start: float
    end: float
    size: float
    is_drift: bool

    def still_to_come(self, times: Array) -> Array:
        """What to add to readings at `times`, so that they read as the node does now."""
        return np.interp(times, [self.start, self.end], [self.size, 0.0])


def zero_changes(times: Array, levelled: Array, signal: Array, over_scatter: float) -> list[ZeroChange]:
    """Those of one node, in the `signal`'s unit. Each is at least `over_scatter` times the RMS difference left."""
    both = np.isfinite(levelled + signal)
    if both.sum() < _FEWEST_READINGS or not np.ptp(signal[both]):
        return []
    times, errors, swing = times[both], (levelled - signal)[both], signal[both].std()
    # A wrong gain, or a response that bends, also changes the difference as the signal changes.
    powers, strengths, _ = np.linalg.svd(np.vander((signal[both] - signal[both].mean()) / swing, 3), False)
    basis = powers[:, strengths > 1e-6 * strengths[0]]
    means = _block_means(left := _outside(basis, errors))
    scatter = np.sqrt(max(left.var() - means.var(), 0))
    if np.ptp(means) < max(_MATTERS * swing, over_scatter * scatter) / 2:  # far short of what is needed below
        return []
    places: list[int] = []
    while len(places) < _MOST_CHANGES and (place := _best_change(times, errors, basis, places)) is not None:
        places.append(place)
    while places:
        shapes = _outside(basis, _shapes(times, places))
        sizes = np.linalg.lstsq(shapes, _outside(basis, errors))[0]
        left = _outside(basis, errors) - shapes @ sizes
        sigmas = _wander(left) * np.sqrt(np.linalg.pinv(shapes.T @ shapes).diagonal())
        needed = np.maximum(_SIGMAS * sigmas, max(over_scatter * rms(left), _MATTERS * swing))
        margins = np.abs(sizes) / needed
        if margins.min() >= 1:
            scatters = [piece.std() for piece in np.split(left, sorted(set(places) - {_DRIFT}))]
            if max(scatters) > _ALIKE * min(scatters) + _MATTERS * swing / _ALIKE:
                return []
            return [_change(times, place, float(size)) for place, size in sorted(zip(places, sizes, strict=True))]
        del places[int(margins.argmin())]
    return []


def _change(times: Array, place: int, size: float) -> ZeroChange:
    first, last = (0, -1) if place == _DRIFT else (place - 1, place)
    return ZeroChange(float(times[first]), float(times[last]), size, place == _DRIFT)


def _shapes(times: Array, places: list[int]) -> Array:
    """(readings, changes), each rising from 0 to 1."""
    ramp, order = (times - times[0]) / np.ptp(times), np.arange(len(times))
    return np.reshape([ramp if place == _DRIFT else order >= place for place in places], (-1, len(times))).T


def _outside(basis: Array, values: Array) -> Array:
    return values - basis @ (basis.T @ values)


def _best_change(times: Array, errors: Array, basis: Array, places: list[int]) -> int | None:
    """The further change that explains most."""
    count, basis = len(times), np.linalg.qr(np.hstack([basis, _shapes(times, places)]))[0]
    left, after, ramp = _outside(basis, errors), np.arange(count, 0, -1.0), _shapes(times, [_DRIFT])[:, 0]
    matches = np.cumsum(left[::-1])[::-1]
    energies, whole = after - np.sum(np.cumsum(basis[::-1], axis=0)[::-1] ** 2, axis=1), after * (1 - after / count)
    matches[_DRIFT], energies[_DRIFT], whole[_DRIFT] = ramp @ left, ramp @ _outside(basis, ramp), count * ramp.var()
    is_free = np.abs(np.arange(count)[:, None] - [0, count, *places]).min(axis=1) >= _SHORTEST * count
    is_free[_DRIFT] = True
    explained = is_free * (energies > _DISTINCT * whole) * matches**2 / np.maximum(energies, TINIEST)
    return int(explained.argmax()) if explained.any() else None


def _block_means(values: Array) -> Array:
    blocks = np.arange(len(values)) * _BLOCKS // len(values)
    return np.bincount(blocks, values) / np.bincount(blocks)


def _wander(left: Array) -> float:
    """The size of the white noise whose long means would scatter as those of `left` do."""
    means = _block_means(left)
    memory = np.clip(means[1:] @ means[:-1] / (means @ means + TINIEST), 0, 0.9)
    return float(rms(means) * np.sqrt(len(left) / _BLOCKS * (1 + memory) / (1 - memory)))
