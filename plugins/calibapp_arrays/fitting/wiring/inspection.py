"""All the wiring tests on one array's channels, and what they found in the user's terms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TypedDict

import numpy as np

from calibapp.plugin import Array, Check, Fault, at_most
from calibapp_arrays.fitting.wiring.channels import copies
from calibapp_arrays.fitting.wiring.clocks import Lags, find_drift, find_lags, steady_blocks
from calibapp_arrays.fitting.wiring.order import Order, find_order, has_moved
from calibapp_arrays.fitting.wiring.timing import CLEAR, Timing
from calibapp_arrays.physics.aperture import Aperture

_FEWEST = 3  # channels
_MOST_SWAPPED = 1 / 3  # of the channels; fewer are left out, and the rest calibrated
_WORST_TILT = 0.4  # radians at the top of the band
_WIDEST_SWING = 0.01  # seconds, an array 3.4 m across; delays that swing more with no geometry are chance peaks


class ClockDrift(TypedDict):
    channels: list[int]  # from 1
    ppm: float


class WiringFindings(TypedDict, total=False):
    channel_order: list[int]  # what the option channels should be
    lag_samples: list[int]  # for each channel
    clock_drift: ClockDrift


@dataclass(frozen=True, eq=False)
class Inspection:
    """`faults` are by channel index.

    `remarks`, each with its advice, are on what was corrected or left out, and `untested` on what could not be seen.
    """

    lags: Lags
    faults: dict[int, Fault] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    remarks: tuple[tuple[str, str], ...] = ()
    untested: tuple[str, ...] = ()
    findings: WiringFindings = field(default_factory=WiringFindings)

    @property
    def failed(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if not check.passed)

    def with_check(self, check: Check) -> Inspection:
        return replace(self, checks=(*self.checks, check))

    @classmethod
    def clean(cls, channels: int) -> Inspection:
        return cls(Lags(np.zeros(channels, int), np.zeros(channels)))


def as_ranges(numbers: Array | list[int]) -> str:
    """Channel numbers as the option takes them: 1-4,8."""
    runs = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(map(str, run)) for run in runs)


def inspect(
    timing: Timing,
    numbers: Array,
    aperture: Aperture | None,
    speed: float,
    rate: float,
    highest: float,
    files: Sequence[str],
) -> Inspection:
    """`numbers` are the physical channels, from 1, `highest` is the top of the band, and `files` name the takes."""
    if not len(timing.times):
        return Inspection.clean(len(numbers))
    unusable = copies(timing.products)
    faults: dict[int, Fault] = {index: "duplicate" for index, kind in unusable.items() if kind == "duplicate"}
    found = replace(Inspection.clean(len(numbers)), faults=faults)
    used = np.array(
        [index for index in np.flatnonzero(np.quantile(timing.heights, 0.75, axis=0) > CLEAR) if index not in unusable],
        int,
    )
    if len(used) < _FEWEST or not len((timing := timing.of_channels(used)).times):
        return replace(
            found, untested=("The channels share no clear sound, so their order and clocks were not tested.",)
        )
    # With no geometry, the array is as wide as the delays swing.
    swing = float(np.subtract(*np.quantile(timing.delays, [0.85, 0.15], axis=0)).max())
    transit = 2 * aperture.radius * aperture.propagation.stretch / speed if aperture else max(2 * swing, 1e-3)
    steady = steady_blocks(timing, transit, rate)
    if len(files) > 1:
        found = found.with_check(_lags_of_takes(timing, transit, rate, files))
    if found.failed or not steady.any():
        return found
    timing, shapes, tilts, order = timing.of_blocks(steady), np.zeros((len(used), 0)), 0, None
    if aperture:
        points = aperture.points[used] - aperture.points[used].mean(axis=0)
        points = points[:, np.ptp(points, axis=0) > 1e-3 * aperture.radius]
        bulge = [] if aperture.is_round or not aperture.can_range else [aperture.squares[used]]
        shapes, tilts = np.column_stack([aperture.propagation.stretch * points, *bulge]) / speed, points.shape[1]
        if not has_moved(speed * timing.delays, points):
            found = replace(found, untested=("The source stays in one place, so the channel order was not tested.",))
        elif len(used) > points.shape[1] + 1:
            order = find_order(speed * timing.delays, points)
            found = _with_order(found, order, used, numbers)
    if not order and (aperture or swing < _WIDEST_SWING):
        if drift := find_drift(timing, shapes if aperture else _moves(timing), numbers[used]):
            return _with_drift(found, numbers[used], *drift)
        found = found.with_check(Check("clocks", 0.0, 0.0, True, "No channels drift against the others."))
    search = bool(aperture and not order)
    lags = find_lags(
        timing.delays, shapes[:, : None if search else 0], tilts * search, numbers[used], transit, rate, search
    )
    return _with_lags(found, lags, used, numbers, rate, highest) if lags.samples.any() else found


def _moves(timing: Timing) -> Array:
    """With no geometry: the patterns in which delays change, other than steadily."""
    trend = np.column_stack([timing.takes[:, None] == np.unique(timing.takes), timing.times])
    rest = timing.delays - trend @ np.linalg.lstsq(trend, timing.delays)[0]
    _, sizes, patterns = np.linalg.svd(rest - rest.mean(axis=1, keepdims=True), full_matrices=False)
    return patterns[:3][sizes[:3] > 0.1 * sizes[0]].T


def _lags_of_takes(timing: Timing, transit: float, rate: float, files: Sequence[str]) -> Check:
    """Two interfaces start anew with each take."""
    usual = {}
    for take in np.unique(timing.takes):
        own = timing.delays[timing.takes == take] * (np.median(timing.heights[timing.takes == take], axis=0) > CLEAR)
        if len(own) > 2 and np.quantile(np.abs(own - np.median(own, axis=0)).max(axis=1), 0.7) < 2 * transit:
            usual[files[take]] = np.median(own, axis=0)
    gaps = {(one, other): rate * np.abs(usual[one] - usual[other]).max() for one, other in combinations(usual, 2)}
    (one, other), gap = max(gaps.items(), key=lambda item: item[1], default=(files[:2], 0.0))
    finding = f"The channels' lags differ by up to {gap:.0f} samples between {one} and {other}."
    advice = "Start all interfaces together, or calibrate each take alone."
    return at_most("lags", gap, 3 * transit * rate + 2, finding, "No one table serves all takes.", advice)


def _with_order(found: Inspection, order: Order | None, used: Array, numbers: Array) -> Inspection:
    most = _MOST_SWAPPED * len(numbers)
    if order is None:
        return found.with_check(Check("channel order", 0.0, most, True, "The channels are in the geometry's order."))
    right = numbers.copy()
    right[used] = numbers[used[order.channels]]
    moved = np.flatnonzero(right != numbers)
    reason = f"The channels are not in the geometry's order: the sound fits {as_ranges(right)}."
    if order.rivals:
        reason += " The array is symmetric, so turned or mirrored orders fit as well; this one changes least."
    tap = " Tap one microphone to see that the array is not turned or mirrored." if order.rivals else ""
    advice = f"Set the option channels={as_ranges(right)}, or mend the cables.{tap}"
    found = found.with_check(at_most("channel order", len(moved), most, reason, "", advice))
    found = replace(found, findings=found.findings | WiringFindings(channel_order=right.tolist()))
    if found.failed:
        return found
    return replace(found, faults=found.faults | dict.fromkeys(moved.tolist(), "misplaced"), remarks=((reason, advice),))


def _with_drift(found: Inspection, numbers: Array, group: Array, drift: float) -> Inspection:
    reason = (
        f"Channels {as_ranges(np.sort(numbers[group]))} are on another clock, which runs {1e6 * abs(drift):.1f} ppm "
        f"{'fast' if drift > 0 else 'slow'}. No fixed table fits that."
    )
    advice = "Lock the interfaces to one clock, or calibrate each one's channels on their own."
    findings = WiringFindings(clock_drift=ClockDrift(channels=np.sort(numbers[group]).tolist(), ppm=1e6 * drift))
    return replace(found.with_check(at_most("clocks", 1e6 * abs(drift), 0, reason, "", advice)), findings=findings)


def _with_lags(found: Inspection, lags: Lags, used: Array, numbers: Array, rate: float, highest: float) -> Inspection:
    samples, sigma = np.zeros(len(numbers), int), np.zeros(len(numbers))
    samples[used], sigma[used] = lags.samples, lags.sigma
    groups = "; ".join(
        f"{as_ranges(np.sort(numbers[samples == lag]))} by {lag} sample{'s' if lag > 1 else ''} "
        f"({1000 * lag / rate:.3g} ms)"
        for lag in np.unique(samples[samples > 0])
    )
    advice = "A table corrects this for as long as the lag stays; check it again after a restart."
    found = replace(
        found,
        lags=Lags(samples, sigma),
        remarks=(*found.remarks, (f"Some channels lag the others: {groups}.", advice)),
        findings=found.findings | WiringFindings(lag_samples=samples.tolist()),
    )
    finding = f"The lag is known within {2e6 * lags.worst:.1f} µs."
    advice = "Carry the source all round the array and near its plane, or give one direction with the option sources."
    tilt = 2 * np.pi * highest * lags.worst
    check = at_most(
        "lag",
        tilt,
        _WORST_TILT,
        finding,
        "A channel's lag cannot be told well enough from a move of the source.",
        advice,
    )
    return found if found.failed or not highest else found.with_check(check)
