"""Finds how far each node's clock is ahead of the others', and any summer-time step in it.

A daily cycle fits as well at many shifts, and two sites may peak at different hours. So the mean cycle and the slow
trend are taken out, and what is left must match at the shift.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import TINIEST, Array, InputError, find_sensors, parse_number
from calibapp_networks.loading.periods import as_date

HOUR, DAY = 3600.0, 86400.0
_FARTHEST = 14.5 * HOUR
_FINEST, _MOST_STEPS = 300.0, 20_000
_ZONES, _SNAP = 900.0, 450.0  # zones are whole quarters of an hour apart
_LEAST = 1500.0  # seconds. A sensor's own slowness can delay it by less
_LEAST_MATCH = 0.5
_BETTER = 0.75  # of the share that is unexplained with no shift
_SIGMAS = 5.0
_PIVOTS = 4
_CURE = "Give hours that a clock is ahead, such as monitor=-5,east=1; or 0 to take all clocks as right."

Series = tuple[Array, Array]
_LONGEST_GIVEN = 1e4  # hours, over a year
_SAME_STEP = 1.5  # times; nodes whose intervals differ by less log at the same rate


@dataclass(frozen=True)
class Offset:
    """The clock is `before` seconds ahead until it shows `step`, and `after` from then on."""

    before: float = 0.0
    after: float = 0.0
    step: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.before or self.after)

    def removed(self, series: Series) -> Series:
        times = series[0] - np.where(series[0] < self.step, self.before, self.after)
        times, first = np.unique(times, return_index=True)
        return times, series[1][first]

    def in_words(self) -> str:
        one, other = (
            f"{abs(seconds) / HOUR:.3g} h {'ahead' if seconds > 0 else 'behind'}" if seconds else "right"
            for seconds in (self.before, self.after)
        )
        return one if self.before == self.after else f"{one} until about {as_date(self.step)}, and then {other}"


def given_offsets(text: str | None, names: Sequence[str], reference: int | None) -> dict[int, Offset]:
    """From the option. A bare number is the reference's."""
    found: dict[int, Offset] = {}
    for item in filter(str.strip, (text or "").split(",")):
        name, _, value = item.rpartition("=") if "=" in item else item.rpartition(":")
        hours = 0.0 if value.strip().lower() in ("none", "off") else parse_number(value.strip().removesuffix("h"))
        if hours is None or abs(hours) > _LONGEST_GIVEN or (hours and not name and reference is None):
            raise InputError("option clock_offset", f"{item!r} is not a node and a number of hours", _CURE)
        if not name:
            found |= dict.fromkeys(range(len(names)), Offset())
        for index in (
            find_sensors("clock_offset", name.strip(), names) if name else [] if reference is None else [reference]
        ):
            found[index] = Offset(hours * HOUR, hours * HOUR)
    return found


def find_offsets(series: Sequence[Series], steps: Sequence[float], reference: int | None) -> list[Offset]:
    """Against the clock that most nodes share. `steps` are the nodes' own intervals."""
    usable = [index for index, step in enumerate(steps) if 0 < step <= 3 * HOUR]
    if len(usable) < 2:
        return [Offset()] * len(series)
    start, end = (
        np.median([series[index][0][side] for index in usable]) + sign * _FARTHEST for side, sign in ((0, -1), (-1, 1))
    )
    step = next(
        size for size in (_FINEST, 600.0, 900.0, 1800.0, HOUR) if (end - start) / size <= _MOST_STEPS or size == HOUR
    )
    grid = start + step * np.arange(min(int((end - start) / step), 10 * _MOST_STEPS))
    signals = {index: _anomaly(series[index], steps[index], grid, step) for index in usable}
    # The pivot is a node that agrees with the others as they stand, so it is neither faulty nor the odd one out.
    tried = sorted(
        usable,
        key=lambda index: (
            index == reference,
            steps[index] > _SAME_STEP * min(steps[one] for one in usable),
            -len(series[index][0]),
        ),
    )[:_PIVOTS]
    pivot = max(
        tried, key=lambda one: (one != reference, sum(abs(signals[one] @ signals[other]) for other in usable[:24]))
    )
    found = [Offset()] * len(series)
    for index in usable:
        # A mean over an interval may be stamped at its start, which is taken, or at its end.
        lead = (steps[index] - steps[pivot]) / 2 * (not 1 / _SAME_STEP < steps[index] / steps[pivot] < _SAME_STEP)
        found[index] = Offset() if index == pivot else _offset(signals[index], signals[pivot], grid, lead)
    usual = Counter(
        found[index].before for index in usable if index != reference and found[index].before == found[index].after
    )
    common = max(usual, key=lambda seconds: (usual[seconds], seconds == 0), default=0.0)
    return [
        Offset(one.before - common, one.after - common, one.step) if index in usable else one
        for index, one in enumerate(found)
    ]


def _anomaly(series: Series, own_step: float, grid: Array, step: float) -> Array:
    """On the grid, without the daily cycle and the trend; of length 1, and 0 in gaps."""
    times, values = series
    low, high = np.quantile(values[:: len(values) // 2000 + 1], [0.01, 0.99])
    values = np.clip(values, low, high)
    if own_step < step / 2:
        values = uniform_filter1d(values, int(step / own_step) | 1)
    after = np.clip(np.searchsorted(times, grid), 1, len(times) - 1)
    seen = (times[after] - times[after - 1] < 3 * max(own_step, step)) & (grid >= times[0]) & (grid <= times[-1])
    even, day = np.interp(grid, times, values) * seen, round(DAY / step)
    even = (even - uniform_filter1d(even, day) / np.maximum(uniform_filter1d(seen * 1.0, day), 1e-9)) * seen
    turns = 2 * np.pi * np.outer(grid[seen] / DAY, [1, 2, 3][: int(np.clip(seen.sum() / day, 1, 3))])
    cycle = np.hstack([np.cos(turns), np.sin(turns)])
    even[seen] -= cycle @ np.linalg.lstsq(cycle.T @ cycle, cycle.T @ even[seen])[0]
    return even / (np.linalg.norm(even) + TINIEST)


def _offset(own: Array, pivot: Array, grid: Array, lead: float) -> Offset:
    step, size = float(grid[1] - grid[0]), scipy.fft.next_fast_len(2 * len(grid), real=True)
    lags = np.arange(-int(_FARTHEST / step), int(_FARTHEST / step) + 1)

    def crossed(one: Array, other: Array) -> Array:
        return scipy.fft.irfft(scipy.fft.rfft(one, size) * scipy.fft.rfft(other, size).conj(), size)[lags]

    energies = crossed(own**2, pivot != 0) * crossed(own != 0, pivot**2)
    matches = crossed(own, pivot) / np.sqrt(np.maximum(energies, 0.01 * energies.max() + TINIEST))
    best, unshifted = int(matches.argmax()), float(np.abs(matches[np.abs(lags * step) <= abs(lead) + step / 2]).max())
    chance = np.sqrt(max(float(crossed(own, own) @ crossed(pivot, pivot)), 1) / max(int(np.count_nonzero(own)), 1))
    if matches[best] < max(_LEAST_MATCH, min(_SIGMAS * chance, 0.97)):
        return Offset()
    whole = _snapped(lags[best] * step + lead, step)
    is_plain = 1 - matches[best] ** 2 < _BETTER * (1 - unshifted**2) and abs(lags[best] * step) - abs(lead) > min(
        _LEAST, 0.8 * step + _LEAST / 2
    )
    steady = Offset(whole, whole) if is_plain else Offset()
    return _with_step(own, pivot, grid, lags[best], lead) or steady


def _snapped(seconds: float, step: float) -> float:
    """To a zone's half or quarter hour, if it is near one."""
    near = [zone * round(seconds / zone) for zone in (2 * _ZONES, _ZONES)]
    return float(near[0] if abs(near[0] - seconds) <= max(_SNAP + 150, step / 2) else near[1])


def _with_step(own: Array, pivot: Array, grid: Array, lag: int, lead: float) -> Offset | None:
    """Two shifts an hour apart, one before some moment and one after, if that fits much better than one."""
    step = grid[1] - grid[0]
    hour, day = round(HOUR / step), round(DAY / step)
    lags = lag + np.arange(-hour, hour + 1)
    moved = np.array([np.roll(pivot, one) for one in lags])
    both = (own != 0) & moved.all(axis=0)
    if both.sum() < 3 * day:
        return None
    costs = np.cumsum(
        (own[both] / np.linalg.norm(own[both]) - moved[:, both] / np.linalg.norm(moved[hour, both])) ** 2, axis=1
    )
    early, late = costs[:, day // 2 : -day // 2], costs[:, -1:] - costs[:, day // 2 : -day // 2]
    totals = np.stack([early[:-hour] + late[hour:], early[hour:] + late[:-hour]])
    is_back, place, split = np.unravel_index(totals.argmin(), totals.shape)
    if totals.min() > _BETTER * costs[:, -1].min():
        return None
    first = _snapped(lags[place + hour * is_back] * step + lead, step)
    return Offset(first, first + (-HOUR if is_back else HOUR), float(grid[both][split + day // 2]))
