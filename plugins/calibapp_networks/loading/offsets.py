"""Finds how far each node's clock is ahead of the others', and any summer-time step in it.

A daily cycle fits as well at many shifts, and two sites may peak at different hours. So the mean cycle and the slow
trend are taken out, and what is left must match at the shift, beyond chance.
A probe that is merely slow, as in soil or water, is late too. But it is blurred, which a clock cannot do.

A bench test is too short for that. There a node that matches the others poorly must all but repeat them at the shift.

Columns of one table share a clock. Only one that all but repeats the others some whole hours later is compared so.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import TINIEST, Array, InputError, find_sensors, parse_number
from calibapp_networks.loading.periods import as_date

HOUR = 3600.0
DAY = 86400.0
_FARTHEST = 14.5 * HOUR
_FINEST = 300.0
_MOST_STEPS = 20_000
_ZONES = 900.0  # seconds; time zones are whole quarters of an hour apart
_SNAP = 450.0
_LEAST = 1500.0  # seconds. A sensor's own slowness can delay it by less
_LEAST_MATCH = 0.5
_BETTER = 0.75  # of the share that is unexplained with no shift
_REPEATS = 0.1  # the same, for a column of the same table
_SIGMAS = 4.0  # for the match at the best of some hundred shifts, and half of that for its gain over no shift
_MOST_SHIFTED = 0.75  # a correlation with no shift, over which such a column may merely be slow
_TIME_CONSTANTS = (1.0, 1.5, 2.0)  # times the shift; a slow probe matches best at less than its time constant
_SUREST = 0.999  # no real pair matches better, and near 1 the transform has no end
_BENCH = 6 * HOUR  # a log that is shorter has no daily cycle to mislead, and too few slow swings to beat chance
_BENCH_MATCH = 0.99  # probes in one bath match better, and two courses that only look alike do not
_BENCH_SHARE = 0.7  # of the shorter log must overlap at the shift; any two short ramps match
_BENCH_READINGS = (100, 2000)  # the fewest that show a course, and the most that are worth comparing
_BENCH_SHIFTS = 100  # are tried over the whole range, and as many again around the best
FIND = "find"
_PIVOTS = 4
_MOST_PARTNERS = 50
_CURE = "Give hours that a clock is ahead, such as monitor=-5,east=1; 0 to take all clocks as right; or find."

Series = tuple[Array, Array]
_LONGEST_GIVEN = 1e4  # hours, over a year
_SAME_STEP = 1.5  # times; nodes whose intervals differ by less log at the same rate


@dataclass(frozen=True)
class Offset:
    """The clock is `before` seconds ahead until it shows `step`, and `after` from then on.

    One that `is_lag` is of a column that has the others' clock. `leaves` is the misfit with it over that without.
    """

    before: float = 0.0
    after: float = 0.0
    step: float = 0.0
    leaves: float = field(default=1.0, compare=False)
    is_lag: bool = False

    def __bool__(self) -> bool:
        return bool(self.before or self.after)

    def removed(self, series: Series) -> Series:
        times = series[0] - np.where(series[0] < self.step, self.before, self.after)
        times, first = np.unique(times, return_index=True)
        return times, series[1][first]

    def shown(self, time: float) -> float:
        return time + (self.before if time + self.before < self.step else self.after)

    def plus(self, seconds: float) -> Offset:
        return replace(self, before=self.before + seconds, after=self.after + seconds)

    def sentence(self, name: str, is_given: bool) -> str:
        if self.is_lag:
            return (
                f"Column {name} repeats the others only if its stamps are taken as {self._in_words()}, so it was "
                "compared that way. Check how the table was merged; --set clock_offset=0 takes it as it stands."
            )
        given = ", as given" if is_given else ""
        return f"The clock of {name} is {self._in_words()}{given}. That was allowed for; the logs' own times stay."

    def _in_words(self) -> str:
        one, other = (
            f"{_duration(abs(seconds))} {'ahead' if seconds > 0 else 'behind'}" if seconds else "right"
            for seconds in (self.before, self.after)
        )
        return one if self.before == self.after else f"{one} until about {as_date(self.step)}, and then {other}"


def _duration(seconds: float) -> str:
    """Rounded as the verdict rounds it."""
    if seconds >= HOUR:
        return f"{round(seconds / HOUR, 2):g} h"
    return f"{seconds / 60:.2g} min" if seconds >= 60 else f"{seconds:.2g} s"


def given_offsets(text: str | None, names: Sequence[str], reference: int | None) -> dict[int, Offset]:
    """From the option. A bare number is the reference's."""
    found: dict[int, Offset] = {}
    if (text or "").strip().lower() == FIND:
        return found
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


def find_offsets(
    series: Sequence[Series], steps: Sequence[float], reference: int | None, clocks: Sequence[Hashable]
) -> list[Offset]:
    """Against the clock that most nodes share. `steps` are the nodes' own intervals; equal `clocks` are one."""
    usable = [index for index, step in enumerate(steps) if 0 < step <= 3 * HOUR]
    if len(usable) < 2:
        return [Offset()] * len(series)
    # A stray stamp must not stretch the grid, but nodes that take turns must all be on it.
    spans = np.array(
        [series[index][0][[len(series[index][0]) // 100, -1 - len(series[index][0]) // 100]] for index in usable]
    )
    start, end = spans.min() - 2 * _FARTHEST, spans.max() + 2 * _FARTHEST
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
    found, seen = {pivot: Offset()}, np.array([signals[index] != 0 for index in usable], np.float32)
    shared = dict(zip(usable, seen @ seen.T, strict=True))
    # A node that hardly met the pivot goes by the one that it met most, of those that are done.
    for index in sorted(set(usable) - {pivot}, key=lambda index: -shared[index][usable.index(pivot)]):
        met = {other: shared[index][usable.index(other)] for other in list(found)[:_MOST_PARTNERS]}
        other = pivot if 2 * met[pivot] >= max(met.values()) else max(met, key=met.__getitem__)
        if clocks[index] == clocks[other] and abs(signals[index] @ signals[other]) > _MOST_SHIFTED:
            found[index] = Offset().plus(found[other].after)
            continue
        # A mean over an interval may be stamped at its start, which is taken, or at its end.
        lead = (steps[index] - steps[other]) / 2 * (not 1 / _SAME_STEP < steps[index] / steps[other] < _SAME_STEP)
        found[index] = _offset(signals[index], signals[other], grid, lead).plus(found[other].after)
    for clock in {clocks[index] for index in usable}:
        found |= _of_one_clock({index: one for index, one in found.items() if clocks[index] == clock}, pivot)
    if np.ptp(spans) < _BENCH and not any(found.values()):
        return _bench_offsets(series, usable, reference, clocks)
    usual = Counter(one.before for index, one in found.items() if index != reference and one.before == one.after)
    common = max(usual, key=lambda seconds: (usual[seconds], seconds == 0), default=0.0)
    return [found[index].plus(-common) if index in found else Offset() for index in range(len(series))]


def _bench_offsets(
    series: Sequence[Series], usable: list[int], reference: int | None, clocks: Sequence[Hashable]
) -> list[Offset]:
    """Against the node that agrees with most others as they stand. Columns that share a clock are left as they are."""

    def agreement(one: int) -> float:
        return float(np.nansum([_match_at(series[one], series[other], 0.0) for other in usable[:_MOST_PARTNERS]]))

    pivot = max([index for index in usable if index != reference][:_PIVOTS], key=agreement)
    counts = Counter(clocks)
    return [
        _bench_offset(own, series[pivot]) if index in usable and counts[clocks[index]] == 1 else Offset()
        for index, own in enumerate(series)
    ]


def _bench_offset(own: Series, pivot: Series) -> Offset:
    as_it_is = _match_at(own, pivot, 0.0)
    if not as_it_is < _MOST_SHIFTED:  # nor if they never met, since nodes may take turns through one programme
        return Offset()
    needed = _BENCH_SHARE * min(np.ptp(own[0]), np.ptp(pivot[0]))
    low, high = own[0][0] + needed - pivot[0][-1], own[0][-1] - needed - pivot[0][0]
    for _ in range(2):
        shifts, apart = np.linspace(low, high, _BENCH_SHIFTS, retstep=True)
        matches = np.nan_to_num([_match_at(own, pivot, shift) for shift in shifts])
        best, shift = matches.max(), float(shifts[matches.argmax()])
        low, high = shift - apart, shift + apart
    is_clock = best > _BENCH_MATCH and 1 - best**2 < _REPEATS * (1 - as_it_is**2)
    return Offset(shift, shift) if is_clock else Offset()


def _match_at(own: Series, pivot: Series, shift: float) -> float:
    """The correlation if `own` is so many seconds ahead; NaN if they hardly overlap."""
    first, last = np.searchsorted(own[0], pivot[0][[0, -1]] + shift)
    if last - first < _BENCH_READINGS[0]:
        return np.nan
    some = slice(first, last, (last - first) // _BENCH_READINGS[1] + 1)
    one, other = own[1][some], np.interp(own[0][some] - shift, *pivot)
    return float(np.corrcoef(one, other)[0, 1]) if np.ptp(one) and np.ptp(other) else np.nan


def _of_one_clock(found: dict[int, Offset], pivot: int) -> dict[int, Offset]:
    """The columns of one table get the offset that most of them show."""
    counts = Counter((one.before, one.after) for one in found.values())
    usual = found.get(pivot)
    if usual is None:
        usual = max(found.values(), key=lambda one: (counts[one.before, one.after], not one))
    if len(counts) == 1:
        return found
    repeats = {
        index: one
        for index, one in found.items()
        if one.leaves < _REPEATS
        and not (one.before - usual.before) % HOUR
        and one.after - one.before in (-HOUR, 0, HOUR)
    }
    is_lag = any((one.before, one.after) != (usual.before, usual.after) for one in repeats.values())
    return {index: replace(repeats.get(index, usual), is_lag=is_lag) for index in found}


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
    matches = np.clip(crossed(own, pivot) / np.sqrt(np.maximum(energies, 0.01 * energies.max() + TINIEST)), -1, 1)
    best, unshifted = int(matches.argmax()), float(np.abs(matches[np.abs(lags * step) <= abs(lead) + step / 2]).max())
    # Fisher's transform of a correlation has a variance of 1 / (independent readings - 3).
    independent = crossed(own != 0, pivot != 0)[best] / max(float(crossed(own, own) @ crossed(pivot, pivot)), 1)
    shifted, as_it_is = np.arctanh(np.array([matches[best], unshifted]) * _SUREST) * np.sqrt(max(independent - 3, 0))
    if matches[best] < _LEAST_MATCH or shifted < _SIGMAS:
        return Offset()
    whole, leaves = _snapped(lags[best] * step + lead, step), (1 - matches[best] ** 2) / (1 - unshifted**2 + TINIEST)
    is_far = abs(lags[best] * step) - abs(lead) > min(_LEAST, 0.8 * step + _LEAST / 2)
    is_plain = is_far and leaves < _BETTER and shifted - as_it_is > _SIGMAS / 2
    is_clock = is_plain and not _is_slowness(own, pivot, int(lags[best]))
    steady = Offset(whole, whole, leaves=float(leaves)) if is_clock else Offset()
    return _with_step(own, pivot, grid, lags[best], lead) or steady


def _is_slowness(own: Array, pivot: Array, lag: int) -> bool:
    """Whether the later signal is more like a first-order response to the earlier than like a shifted copy of it."""
    late, early = (own, pivot) if lag > 0 else (pivot, own)
    steps = abs(lag)
    both = (late != 0) & (early != 0) & (np.roll(early, steps) != 0)

    def match(signal: Array) -> float:
        return float(late[both] @ signal[both] / (np.linalg.norm(signal[both]) + TINIEST))

    def slowed(time_constant: float) -> Array:
        decay = np.exp(-np.arange(len(early)) / time_constant)
        size = scipy.fft.next_fast_len(2 * len(early), real=True)
        return scipy.fft.irfft(scipy.fft.rfft(early, size) * scipy.fft.rfft(decay, size), size)[: len(early)]

    # Slowing also averages noise away, so the copy may be smoothed too.
    copies = (np.roll(uniform_filter1d(early, width | 1), steps) for width in (1, steps, 2 * steps))
    return max(match(slowed(factor * steps)) for factor in _TIME_CONSTANTS) > max(map(match, copies))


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
    moment, leaves = float(grid[both][split + day // 2]), float(totals.min() / costs[:, -1].min())
    return Offset(first, first + (-HOUR if is_back else HOUR), moment, leaves)
