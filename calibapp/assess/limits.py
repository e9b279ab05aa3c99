"""Judges each sensor, as it was before correction, against the limits of a specification.

A sensor's *deviation* is its response over the median sensor's. It is inside a limit if 2.5 sigma more would be too,
outside if as much less would be too, and undecided in between. That is a guard band, as in ISO 14253-1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict

import numpy as np

from calibapp.assess.agreement import OUTVOTED
from calibapp.assess.limit_table import Limit
from calibapp.assess.majority import Deviations, deviations
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.core.evidence import FLAG_MEANINGS
from calibapp.core.sensors import list_names

_GUARD = 2.5  # sigmas. With 2, over 1% of the units that are outside a limit pass
_VOICE_BAND = (200.0, 8000.0)  # Hz, which specifications for microphones cover. Below it even healthy ones differ
_EDGE_SLACK = 1.1  # a table's first and last rows lie a little inside the band that was asked for
_BROKEN = ("dead", "noise-only", "reversed")  # outside any limit. The other flags mean that nothing was measured
_MOST_NAMED = 3
_RECORD_MORE = "Record for longer, from more directions; for microphones, play bursts."
_Part = Literal["db", "deg"]
_WORDS: dict[_Part, tuple[str, str]] = {"db": ("level", "dB"), "deg": ("phase", "degrees")}


class LimitFindings(TypedDict):
    limits: str  # "pass", "fail" or "undecided"
    outside_limits: list[str]
    undecided_limits: list[str]
    not_judged: list[str]
    worst_sensor: str
    limit_reasons: list[str]


@dataclass(frozen=True, eq=False)
class _Judged:
    """One part, the levels or the phases, at each sensor's most telling frequency. Arrays are (sensors,).

    `bands` are (low, high, limit), as far as they could be judged. `gaps` say what could not.
    """

    part: _Part
    value: Array
    sigma: Array
    limit: Array
    frequency: Array
    bands: list[tuple[float, float, float]]
    gaps: list[str]

    @property
    def is_outside(self) -> Array:
        return np.abs(self.value) - _GUARD * self.sigma > self.limit

    @property
    def is_inside(self) -> Array:
        return np.abs(self.value) + _GUARD * self.sigma <= self.limit

    @property
    def share(self) -> Array:
        """How much of its limit each sensor uses."""
        return np.nan_to_num(np.abs(self.value) / self.limit)


@dataclass(frozen=True)
class UnderTest:
    """What the result does not show of the unit. A reference `instrument` is not under test, and has no vote.

    `unused` are sensors of the geometry whose channels were not chosen. The data may have been `corrected` before.
    """

    instrument: str | None = None
    unused: tuple[str, ...] = ()
    corrected: bool = False


def judged_by_limits(result: Calibration, limits: Sequence[Limit], unit: UnderTest) -> Calibration:
    """`result`, which has a row for every sensor and no reference yet, with the outcome among its findings."""
    status, names = np.array(result.status), np.array(result.sensors)
    is_tested = (status != "excluded") & (names != unit.instrument)
    is_measured = is_tested & np.array([not result.is_left_out(index) for index in range(len(names))])
    found = deviations(result, is_measured)
    wanted = [part for part in _WORDS if any(getattr(one, part) for one in limits)]
    wanted = [part for part in wanted if _could_differ(result, part)] or wanted
    parts = [_judged(result, found, part, limits) for part in wanted]

    is_broken, doubts = is_tested & np.isin(status, _BROKEN), _doubts(result, parts)
    is_trusted = result.verdict in ("apply", "not-needed")
    is_outside = is_broken | (is_trusted & np.any([part.is_outside for part in parts], axis=0))
    is_open = is_tested & ~is_outside & (bool(doubts) | ~np.all([part.is_inside for part in parts], axis=0))
    shares = np.where(is_broken, np.inf, np.max([part.share for part in parts], axis=0))
    order = np.lexsort((-shares, ~is_open, ~is_outside, ~is_tested))
    worst = [_about(result, parts, int(index)) for index in order[: np.clip(is_outside.sum(), 1, _MOST_NAMED)]]

    not_judged, count = [*names[status == "excluded"].tolist(), *unit.unused], int(is_tested.sum())
    first = [f"Not judged, since you left them out: {list_names(not_judged)}."] if not_judged else []
    if unit.corrected:
        first.append("The recording was corrected before, so this judges the unit with its table applied.")
    if is_outside.any():
        outcome, said = "fail", [*worst, *first]
        if (more := int(is_outside.sum()) - len(worst)) > 0:
            said.insert(len(worst), f"{more} more of the {count} sensors {'is' if more == 1 else 'are'} outside too.")
    elif doubts:
        outcome, said = "undecided", [*doubts, *first]
    elif is_open.any():
        near = f"{is_open.sum()} of {count} sensors are too near a limit for this recording to decide."
        outcome, said = "undecided", [near, *worst, _RECORD_MORE, *first]
    else:
        inside = f"{'The other' if not_judged else 'All'} {count} sensors are within {_scope(result, parts)}."
        outcome, said = "pass", [*first, inside, f"Nearest a limit: {worst[0]}"]

    findings = LimitFindings(
        limits=outcome,
        outside_limits=names[is_outside].tolist(),
        undecided_limits=names[is_open].tolist(),
        not_judged=not_judged,
        worst_sensor=result.sensors[order[0]],
        limit_reasons=said,
    )
    return replace(
        result,
        findings={**result.findings, **findings},
        summary={**result.summary, **{f"off_{part.part}": part.value for part in parts}},
        diagnostics={
            **result.diagnostics,
            "limits": {part.part: {"sigma": part.sigma, "limit": part.limit, "bands": part.bands} for part in parts},
        },
    )


def _judged(result: Calibration, found: Deviations, part: _Part, limits: Sequence[Limit]) -> _Judged:
    values, sigmas = (found.db, found.sigma_db) if part == "db" else (found.deg, found.sigma_deg)
    known = np.zeros(1) if result.frequencies is None else result.frequencies
    bands, gaps = [], []
    for one in limits:
        if (limit := getattr(one, part)) is None:
            continue
        low, high = one.band or _usual_band(result, sigmas, limit)
        if len(known) > 1 and (known[0] > _EDGE_SLACK * low or _EDGE_SLACK * known[-1] < high):
            gaps.append(
                f"A {_WORDS[part][0]} limit is set from {low:g} to {high:g} Hz, but the recording shows only "
                f"{known[0]:.0f} to {known[-1]:.0f} Hz. Record sound that covers the band, or narrow it."
            )
        if low <= known[-1] and high >= known[0]:
            bands.append((max(low, float(known[0])), min(high, float(known[-1])), limit))
    if not bands:
        gaps.append(f"No band of the {_WORDS[part][0]} limits holds a frequency of this recording. Check the table.")
    if np.isfinite(values).any() and not np.nan_to_num(sigmas, nan=1).any() and _could_differ(result, part):
        gaps.append(f"This calibration does not measure {_WORDS[part][0]}. Remove that limit.")

    grid = np.union1d(known, [edge for band in bands for edge in band[:2]])
    allowed = np.full(len(grid), np.inf)
    for low, high, limit in bands:
        within = (grid >= low) & (grid <= high)
        allowed[within] = np.minimum(allowed[within], limit)
    values, sigmas = (np.array([np.interp(grid, known, row) for row in table]) for table in (values, sigmas))
    # Where a sensor is surely outside, if it is anywhere. Otherwise, where it is least surely inside.
    least, most = (np.nan_to_num(np.abs(values) + side * _GUARD * np.nan_to_num(sigmas)) for side in (-1, 1))
    least, most = least / allowed, most / allowed
    at = np.where(least.max(axis=1) > 1, least.argmax(axis=1), most.argmax(axis=1))
    rows = np.arange(len(values))
    return _Judged(part, values[rows, at], sigmas[rows, at], allowed[at], grid[at], bands, gaps)


def _could_differ(result: Calibration, part: _Part) -> bool:
    """A real gain has no phase to measure."""
    return part == "db" or np.iscomplexobj(result.corrections)


def _usual_band(result: Calibration, sigmas: Array, limit: float) -> tuple[float, float]:
    """The fitted band, and on either side as much of the voice band as is known well within the `limit`."""
    frequencies = np.zeros(1) if result.frequencies is None else result.frequencies
    low, high = result.diagnostics.get("fitted_band", frequencies[[0, -1]])
    measured = sigmas[np.isfinite(sigmas).all(axis=1)]
    typical = np.median(measured, axis=0) if len(measured) else np.full(len(frequencies), np.inf)
    is_vague = 2 * _GUARD * typical > limit
    below = frequencies[is_vague & (frequencies < low)].max(initial=-np.inf)
    above = frequencies[is_vague & (frequencies > high)].min(initial=np.inf)
    known = frequencies[(frequencies > below) & (frequencies < above)]
    return float(min(low, max(known[0], _VOICE_BAND[0]))), float(max(high, min(known[-1], _VOICE_BAND[1])))


def _doubts(result: Calibration, parts: Sequence[_Judged]) -> list[str]:
    """What keeps every sensor from passing."""
    if result.verdict is None:
        return ["Limits need the uncertainty, which was not assessed. Calibrate again with the assessment on."]
    if result.verdict == "unreliable":
        return ["The calibration is unreliable, so it cannot show whether the sensors are inside the limits."]
    doubts = list(dict.fromkeys(gap for part in parts for gap in part.gaps))
    # A table can do without the part of a recording that differs. A unit that changes must not pass.
    if any(check.name == OUTVOTED for check in result.checks):
        doubts.append(
            "Part of the recording differs from the rest: the unit changed, or these are two. Record it again."
        )
    if silent := [name for name in result.diagnostics.get("intermittent", ()) if name in result.sensors]:
        doubts.append(f"Silent for part of the recording: {list_names(silent)}. Check the wiring, and record again.")
    return doubts


def _about(result: Calibration, parts: Sequence[_Judged], sensor: int) -> str:
    """A sentence on the sensor's worst deviation."""
    name, flag = result.sensors[sensor], result.status[sensor]
    if flag in _BROKEN or result.is_left_out(sensor):
        return f"Sensor {name} {'has reversed polarity' if flag == 'reversed' else FLAG_MEANINGS[flag]}."
    worst = max(parts, key=lambda part: (part.is_outside[sensor], not part.is_inside[sensor], part.share[sensor]))
    value, unit = worst.value[sensor], _WORDS[worst.part][1]
    digits, reach = 2 if worst.part == "db" else 1, _GUARD * worst.sigma[sensor]
    if abs(value) < reach:
        size = f"within {abs(value) + reach:.{digits}f} {unit} of the majority"
    else:
        sides = ("high", "low") if worst.part == "db" else ("ahead", "behind")
        size = f"{abs(value):.{digits}f} ± {reach:.{digits}f} {unit} {sides[0] if value > 0 else sides[1]}"
    where = f" at {worst.frequency[sensor]:.0f} Hz" if result.corrections.shape[1] > 1 else ""
    return f"Sensor {name} is {size}{where}; the limit is {worst.limit[sensor]:g} {unit}."


def _scope(result: Calibration, parts: Sequence[_Judged]) -> str:
    """Such as "1 dB (200 to 7200 Hz) and 5 degrees (200 to 3100 Hz) of the majority"."""
    words = []
    for part in parts:
        lows, highs, limits = zip(*part.bands, strict=True)
        size = f"{min(limits):g}" if min(limits) == max(limits) else f"{min(limits):g} to {max(limits):g}"
        span = f" ({min(lows):.0f} to {max(highs):.0f} Hz)" if result.corrections.shape[1] > 1 else ""
        words.append(f"{size} {_WORDS[part.part][1]}{span}")
    scope = f"{' and '.join(words)} of the majority"
    if parts[-1].part == "deg" and result.unknowable and result.unknowable.tilt is not None:
        scope += ", apart from any tilt that all their phases share"
    return scope
