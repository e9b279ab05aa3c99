"""Judges each sensor, as it was before correction, against the limits of a specification.

A sensor's *deviation* is its response over the median sensor's. It is inside a limit if two sigma more would be too,
outside if two sigma less would be too, and undecided in between. That is the guard band of ISO 14253-1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from calibapp.assess.limit_table import Limit
from calibapp.assess.majority import Deviations, deviations
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.core.evidence import FLAG_MEANINGS
from calibapp.core.sensors import list_names

_GUARD = 2.0  # sigmas
_VOICE_BAND = (200.0, 8000.0)  # Hz, which specifications for microphones cover. Below it even healthy ones differ
_EDGE_SLACK = 1.1  # a table's first and last rows lie a little inside the band that was asked for
_BROKEN = ("dead", "noise-only", "reversed")  # outside any limit. The other flags mean that nothing was measured
_MOST_NAMED = 3
_Part = Literal["db", "deg"]
_WORDS: dict[_Part, tuple[str, str]] = {"db": ("level", "dB"), "deg": ("phase", "degrees")}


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


def judged_by_limits(result: Calibration, limits: Sequence[Limit], instrument: str | None) -> Calibration:
    """`result`, which has a row for every sensor and no reference yet, with the outcome among its findings.

    A reference `instrument` is not under test, and has no vote.
    """
    status, names = np.array(result.status), np.array(result.sensors)
    is_tested = (status != "excluded") & (names != instrument)
    is_measured = is_tested & np.array([not result.is_left_out(index) for index in range(len(names))])
    found = deviations(result, is_measured)
    parts = [_judged(result, found, part, limits) for part in _WORDS if any(getattr(one, part) for one in limits)]

    is_broken = is_tested & np.isin(status, _BROKEN)
    doubts = _doubts(result, parts)
    is_trusted = result.verdict in ("apply", "not-needed")
    is_outside = is_broken | (is_trusted & np.any([part.is_outside for part in parts], axis=0))
    is_open = is_tested & ~is_outside & (bool(doubts) | ~np.all([part.is_inside for part in parts], axis=0))
    outcome = "fail" if is_outside.any() else "undecided" if is_open.any() else "pass"

    shares = np.where(is_broken, np.inf, np.max([part.share for part in parts], axis=0))
    order = np.lexsort((-shares, ~is_open, ~is_outside, ~is_tested))
    said = [_about(result, parts, int(index)) for index in order[: np.clip(is_outside.sum(), 1, _MOST_NAMED)]]
    if outcome == "fail":
        if (more := int(is_outside.sum()) - len(said)) > 0:
            said.append(f"{more} more of the {is_tested.sum()} sensors {'is' if more == 1 else 'are'} outside too.")
    elif outcome == "pass":
        said = [f"All {is_tested.sum()} sensors are within {_scope(result, parts)}.", f"Nearest a limit: {said[0]}"]
    elif doubts:
        said = doubts
    else:
        near = f"{is_open.sum()} of {is_tested.sum()} sensors cannot be told to be inside the limits or outside."
        said = [near, *said, "Record for longer, from more directions; for microphones, play bursts."]
    if (status == "excluded").any():
        said.append(f"Not judged, as they were excluded: {list_names(names[status == 'excluded'].tolist())}.")

    return replace(
        result,
        findings={
            **result.findings,
            "limits": outcome,
            "outside_limits": names[is_outside].tolist(),
            "undecided_limits": names[is_open].tolist(),
            "worst_sensor": result.sensors[order[0]],
            "limit_reasons": said,
        },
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
        return ["Without a verdict nothing is known of the uncertainty. Calibrate again, and let it be assessed."]
    if result.verdict == "unreliable":
        return ["The calibration is unreliable, so it cannot show whether the sensors are inside the limits."]
    return list(dict.fromkeys(gap for part in parts for gap in part.gaps))


def _about(result: Calibration, parts: Sequence[_Judged], sensor: int) -> str:
    """A sentence on the sensor's worst deviation."""
    name, flag = result.sensors[sensor], result.status[sensor]
    if flag in _BROKEN or result.is_left_out(sensor):
        return f"Sensor {name} {'has reversed polarity' if flag == 'reversed' else FLAG_MEANINGS[flag]}."
    worst = max(parts, key=lambda part: (part.is_outside[sensor], not part.is_inside[sensor], part.share[sensor]))
    value, unit = worst.value[sensor], _WORDS[worst.part][1]
    if worst.part == "db":
        size = f"{abs(value):.2f} ± {_GUARD * worst.sigma[sensor]:.2f} dB {'high' if value > 0 else 'low'}"
    else:
        size = f"{abs(value):.1f} ± {_GUARD * worst.sigma[sensor]:.1f} degrees {'ahead' if value > 0 else 'behind'}"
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
