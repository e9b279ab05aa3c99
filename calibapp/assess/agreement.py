"""Whether the takes, positions and stretches of time of an input agree, and which one is odd.

Every way of cutting the input in two is tried: a run of time against the rest, or some takes against the others. The
two sides' mean errors are compared with their standard error,

    variance = scatter x (1 / n_one + 1 / n_other + shared),

where `shared` is how far the cut also parts the sources' places, times the share of the scatter that changes smoothly.
Rooms, echoes and coupling change with the place, so two sides of an array may differ by as much as single places do.
For the same reason, a cut counts only if it explains the errors better than the places do.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from calibapp.core.arrays import TINIEST, Array, power, rms
from calibapp.core.calibration import Calibration
from calibapp.core.checks import Check
from calibapp.core.evidence import DB_PER_NEPER, Estimate, Evidence, Fault, Stretches
from calibapp.core.sensors import list_names
from calibapp.core.unknowable import Unknowable

OUTVOTED = "outvoted"
_FEWEST_LEFT = 3  # sensors, once an unsteady one is out
_FEWEST = 4  # places, to measure their scatter on both sides of a cut
_MOST_EDGES = 32  # at which a run of time may start or end
_BY_CHANCE = 1e-3  # that any of the cuts passes its limit on sound data
_WEAK = 0.2  # of the median weight; such a place is mostly noise
_LEAST_SHARED = 0.1  # of the scatter: neighbours in time are never quite independent
_UNSEEN = 4  # a power. Where each side is nearly one place, neighbours cannot show how errors change with the place
_SHORTEST = 0.1  # of the input. A shorter stretch hardly moves the table, unless it is a whole take
_MAJORITY = 0.6  # of the takes, or else of the places
_NAMED = 0.4  # a sensor is named from this share of the largest difference
_CLEAR = 3  # or from so many sigmas
_ADVICE = "No one table serves both. Calibrate each on its own, or record again with nothing changed in between."

Span = tuple[int, float, float]  # a take, and a first and a last time in it


@dataclass(frozen=True)
class Agreement:
    """If the `check` failed, `odd` is the smaller side and `sensors` index those that differ there.

    `share` is that side's share of the votes. It `is_takes` if it is made of whole takes.
    """

    check: Check
    odd: tuple[Span, ...] = ()
    sensors: tuple[int, ...] = ()
    share: float = 0.0
    is_takes: bool = False


class Votes:
    """Follows a run's passes. What is odd is `left_out` of the next one, as long as the rest is a majority."""

    def __init__(self) -> None:
        self.left_out: tuple[Span, ...] = ()
        self.checks: tuple[Check, ...] = ()
        self._remaining = 1.0

    def weigh(self, estimate: Estimate, can_repeat: bool) -> Mapping[int, Fault]:
        """Test a pass's stretches, and give the faults that still stand."""
        evidence, sensors = estimate.evidence or Evidence(), len(estimate.calibration.sensors)
        self.checks = tuple(check for check in self.checks if check.name == OUTVOTED)
        if evidence.stretches is None or (found := agreement(evidence.stretches, estimate.calibration)) is None:
            return evidence.faults
        rest, is_one_sensor = self._remaining * (1 - found.share), len(found.sensors) == 1
        can_go = can_repeat and evidence.stretches.can_leave_out and rest >= _MAJORITY
        # An odd take makes sound sensors look faulty, and a faulty sensor makes a stretch of time look odd.
        blames_takes = found.is_takes and (can_go or not is_one_sensor)
        if found.check.passed or (not blames_takes and set(evidence.faults.values()) - {"reversed"}):
            self.checks += (found.check,)
            return evidence.faults
        if not blames_takes and is_one_sensor and sensors > _FEWEST_LEFT:
            self.checks += (_as_outvoted(found, 1 / sensors, "that channel is flagged"),)
            return {**evidence.faults, found.sensors[0]: "unstable"}
        if can_go:
            odd = _in_words(evidence.stretches, found.odd)
            self.left_out, self._remaining = self.left_out + found.odd, rest
            self.checks += (_as_outvoted(found, 1 - rest, f"{odd} is left out, and the table is not for it"),)
        else:
            self.checks += (found.check,)
        return {}


def _as_outvoted(found: Agreement, share: float, outcome: str) -> Check:
    return Check(OUTVOTED, share, 1 - _MAJORITY, True, f"{found.check.sentence} The rest outvote it, so {outcome}.")


@dataclass(frozen=True, eq=False)
class _Stays:
    """Stretches that follow each other at one place, as one. `first` and `last` are times."""

    errors: Array
    weights: Array
    places: Array
    takes: Array
    first: Array
    last: Array


def agreement(stretches: Stretches, result: Calibration) -> Agreement | None:
    """None if there is too little to compare. The `result` has the sensors that the errors are of."""
    stays = _stays(stretches)
    if len(stays.takes) < _FEWEST:
        return None
    cuts, floors = _cuts(stays)
    parted = _parted(stays, cuts)
    differences = _means(cuts, stays.weights, stays.errors) - _means(~cuts, stays.weights, stays.errors)
    inverse_counts = sum((side @ stays.weights**2) / (side @ stays.weights) ** 2 for side in (cuts, ~cuts))
    is_takes = np.array([not set(stays.takes[cut]) & set(stays.takes[~cut]) for cut in cuts])
    scores, limits = np.zeros(len(cuts)), _limits(stays, is_takes)
    for part in (np.real, np.imag):
        scatter = _scatter(stays, part(stays.errors), cuts)
        smooth = 1 - _roughness(stays, part(stays.errors), cuts) / (scatter + TINIEST)
        variances = scatter * (inverse_counts + np.maximum(parted * np.maximum(smooth, parted**_UNSEEN), floors))
        sizes = np.sqrt(np.mean(part(differences) ** 2, axis=1))
        score = sizes / np.sqrt(variances + (stretches.tolerance / limits) ** 2)
        scores = np.maximum(scores, score * _beats_a_trend(stays, part(stays.errors), cuts))
    best = int(np.argmax(excess := scores / limits))
    if excess[best] <= 1:
        sentence = f"The takes and stretches of time agree: the most unlike are {scores[best]:.1f} sigma apart."
        return Agreement(Check("agreement", float(scores[best]), float(limits[best]), True, sentence))

    # A cut that nearly follows the takes is theirs: only a stay at its edge is in doubt.
    if np.any(excess * is_takes > max(1, excess[best] / 2)):
        best = int(np.argmax(excess * is_takes))
    votes = 1 / np.bincount(stays.takes)[stays.takes] if is_takes[best] else stays.weights
    shares = votes / votes.sum()
    odd = min(cuts[best], ~cuts[best], key=lambda side: (round(shares @ side, 6), not side[-1]))
    spans = _spans(stays, odd)
    others = _in_words(stretches, _spans(stays, ~odd)) if is_takes[best] else "the rest"
    # Between takes, the whole board may have changed, though one channel stands out.
    clear = _CLEAR * rms(differences[best]) / scores[best] if is_takes[best] else np.inf
    what, named, amount = _who_differs(differences[best], result, clear)
    names = list_names([result.sensors[one] for one in named])
    sentence = (
        f"In {_in_words(stretches, spans)} the {what} of channel(s) {names} "
        f"differ by up to {amount} from those in {others}."
    )
    check = Check("agreement", float(scores[best]), float(limits[best]), False, sentence, _ADVICE)
    return Agreement(check, spans, tuple(named.tolist()), round(float(shares @ odd), 6), bool(is_takes[best]))


def _who_differs(difference: Array, result: Calibration, clear: float) -> tuple[str, Array, str]:
    """What differs most, the sensors in which it does against the majority, and by how much."""
    logs = (result.unknowable or Unknowable()).without(difference[:, None], robust=True)[:, 0]
    levels, phases = np.abs(logs.real), np.abs(logs.imag)
    named = np.flatnonzero(np.abs(logs) >= min(_NAMED * np.abs(logs).max(), clear))
    if result.offsets is not None:
        return "readings", named, f"{levels.max():.0%} of the signal's swing"
    if rms(phases) > rms(levels):
        return "phases", named, f"{np.degrees(phases.max()):.0f} degrees"
    return "levels", named, f"{DB_PER_NEPER * levels.max():.1f} dB"


def _stays(stretches: Stretches) -> _Stays:
    used = np.flatnonzero(stretches.weights > _WEAK * np.median(stretches.weights))
    used = used[np.lexsort((stretches.times[used], stretches.takes[used]))]
    takes, times = stretches.takes[used], stretches.times[used]
    weights = stretches.weights[used].astype(float)  # in single precision, TINIEST would guard no division
    is_new = (np.diff(takes, prepend=-1) != 0) | (np.diff(stretches.groups[used], prepend=-1) != 0)
    members, first = np.cumsum(is_new) == np.arange(1, is_new.sum() + 1)[:, None], np.flatnonzero(is_new)
    if not len(used):
        return _Stays(*[np.zeros(0)] * 6)
    totals = members @ weights
    errors, places = (_means(members, weights, values[used]) for values in (stretches.errors, stretches.places))
    # A long stay is still one place.
    capped = np.minimum(totals / np.quantile(totals, 0.75), 1)
    return _Stays(errors, capped, places, takes[first], times[first], np.maximum.reduceat(times, first))


def _cuts(stays: _Stays) -> tuple[Array, Array]:
    """Masks (cuts, stays) of one side, and the least that each cut's sides are taken to share."""
    count, takes = len(stays.takes), np.unique(stays.takes)
    edges, order = np.unique(np.linspace(0, count, _MOST_EDGES).round()), np.arange(count)
    runs = [(start <= order) & (order < end) for start, end in combinations(edges[1:], 2)]
    runs = [run for run in runs if max(2, _SHORTEST * count) <= run.sum() <= count - max(2, _SHORTEST * count)]
    members = stays.takes == takes[:, None]
    runs += list(members) if len(takes) > 1 else []
    # Odd takes need not be neighbours. Sorting them by their errors parts even sound ones, by about their scatter.
    means = _means(members, stays.weights, np.hstack([stays.errors.real, stays.errors.imag]))
    ranked = np.argsort(np.linalg.svd(means - means.mean(axis=0), full_matrices=False)[0][:, 0])
    sorted_cuts = [members[ranked[:size]].any(axis=0) for size in range(2, len(takes) - 1)]
    return np.array(runs + sorted_cuts), np.repeat([_LEAST_SHARED, 1.0], [len(runs), len(sorted_cuts)])


def _limits(stays: _Stays, is_takes: Array) -> Array:
    """From the tail of the F distribution. The sensors' errors go together, so they count as only two values.

    Mix-ups mostly come between takes, so those few cuts do not pay for the search through all the others.
    """
    spare, tried = len(stays.takes) - 2, np.where(is_takes, is_takes.sum(), len(is_takes))
    return np.sqrt(spare * ((tried / _BY_CHANCE) ** (1 / spare) - 1))


def _means(members: Array, weights: Array, values: Array) -> Array:
    return (members * weights) @ values / (members @ weights)[:, None]


def _between(sides: list[Array], weights: Array, values: Array) -> Array:
    """For each cut, the weighted sum of squares that the means of its `sides` explain."""
    centred = values - weights @ values / weights.sum()
    return sum(((side @ weights) * power(_means(side, weights, centred)).sum(axis=1) for side in sides), np.zeros(1))


def _total(weights: Array, values: Array) -> float:
    return float(weights @ power(values - weights @ values / weights.sum()).sum(axis=1))


def _parted(stays: _Stays, cuts: Array) -> Array:
    """The share of the places' variance that lies between each cut's sides."""
    return _between([cuts, ~cuts], stays.weights, stays.places) / (_total(stays.weights, stays.places) + TINIEST)


def _scatter(stays: _Stays, errors: Array, cuts: Array) -> Array:
    """The variance of a stay's error about its side's mean, for each cut.

    A third take that differs too would swell that. So where takes cover the same places, their own scatter is used.
    """
    weights, count, total = stays.weights, len(errors), _total(stays.weights, errors)
    scale = count / weights.sum() / errors.shape[1]
    within_sides = np.maximum(total - _between([cuts, ~cuts], weights, errors), 0) * scale / (count - 2)
    members = stays.takes == np.unique(stays.takes)[:, None]
    if count < 2 * len(members) + 2:
        return within_sides
    within_takes = max(total - _between([members], weights, errors).sum(), 0) * scale / (count - len(members))
    parted = _between([members], weights, stays.places).sum() / (_total(weights, stays.places) + TINIEST)
    return np.clip(within_takes, parted * within_sides, within_sides)


def _beats_a_trend(stays: _Stays, errors: Array, cuts: Array) -> Array:
    """Whether a step at each cut leaves less, for its one unknown, than a steady change with the place does."""
    weights, count = stays.weights, len(errors)
    design = np.sqrt(weights)[:, None] * np.column_stack([np.ones(count), stays.places])
    slopes, _, rank, _ = np.linalg.lstsq(design, np.sqrt(weights)[:, None] * errors)
    trend = power(np.sqrt(weights)[:, None] * errors - design @ slopes).sum()
    step = _total(weights, errors) - _between([cuts, ~cuts], weights, errors)
    return step * (count - rank) <= trend * (count - 2)


def _roughness(stays: _Stays, errors: Array, cuts: Array) -> Array:
    """The variance that differences between neighbours in time show, on either side of each cut."""
    weights = np.minimum(stays.weights[1:], stays.weights[:-1]) * (cuts[:, 1:] == cuts[:, :-1])
    return weights @ np.mean(np.diff(errors, axis=0) ** 2, axis=1) / (2 * weights.sum(axis=1) + TINIEST)


def _spans(stays: _Stays, side: Array) -> tuple[Span, ...]:
    """A stretch reaches to the neighbouring stays, since it is not known where between them the change came."""
    spans = []
    for take in np.unique(stays.takes[side]):
        own = np.flatnonzero(stays.takes == take)
        for run in np.split(own, np.flatnonzero(np.diff(side[own])) + 1):
            start = -np.inf if run[0] == own[0] else np.nextafter(stays.last[run[0] - 1], np.inf)
            end = np.inf if run[-1] == own[-1] else np.nextafter(stays.first[run[-1] + 1], -np.inf)
            if side[run[0]]:
                spans.append((int(take), float(start), float(end)))
    return tuple(spans)


def _in_words(stretches: Stretches, spans: tuple[Span, ...]) -> str:
    words = []
    for take, start, end in spans:
        after = f" after {stretches.when(start)}" if np.isfinite(start) else ""
        before = f" before {stretches.when(end)}" if np.isfinite(end) else ""
        words.append(stretches.files[take] + after + before)
    return list_names(words)
