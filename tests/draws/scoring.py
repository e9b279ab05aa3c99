"""What a verdict was worth, given the truth."""

from dataclasses import dataclass, replace

import numpy as np

from tests import rooms

# RMS relative errors of a gain: the most that `apply` may leave, that `not-needed` may pass over, and that is accurate.
WORST_LEFT, WORST_IGNORED, ACCURATE = 0.3, 0.15, 0.1


@dataclass(frozen=True)
class Outcome:
    """`before` and `after` are errors in the field's own measure, and `covered` the share of values within 2 sigma."""

    kind: str
    verdict: str
    before: float
    after: float
    covered: float
    misleads: bool
    is_accurate: bool
    is_solved: bool
    said: str


def kind_of(rng, shares):
    return str(rng.choice(list(shares), p=np.array(list(shares.values())) / sum(shares.values())))


def size(logs):
    return float(np.sqrt(np.mean(np.abs(logs) ** 2)))


def working(result):
    return np.flatnonzero([not result.is_left_out(index) for index in range(len(result.sensors))])


def coverage(result, left, rows):
    """Of the log errors `left` in the sensors `rows`. A part that the model does not estimate has no sigma."""
    parts = ((8.686 * left.real, result.sigma_db[rows]), (np.degrees(left.imag), result.sigma_deg[rows]))
    within = [np.abs(errors) <= 2 * sigma for errors, sigma in parts if sigma.any()]
    return float(np.mean(within)) if within else np.nan


def by_gains(kind, result, gains, unknowable=lambda errors, rows: rooms.remaining(errors + 0j, 1)):
    """`gains` are (sensors, frequencies). By default only the overall level and phase are removed."""
    rows = working(result)
    left = unknowable((result.corrections * gains)[rows], rows)
    before, after = size(unknowable(gains[rows], rows)), size(left)
    harms = {"apply": after > min(before, WORST_LEFT), "not-needed": before > WORST_IGNORED}
    misleads = bool(harms.get(result.verdict, False))
    is_accurate = after < min(ACCURATE, before / 3)
    is_solved = result.verdict != "unreliable" and not misleads
    covered = coverage(result, left, rows)
    return Outcome(kind, result.verdict, before, after, covered, misleads, is_accurate, is_solved, result.reasons[0])


def must_name(outcome, result, *words):
    """For an input that no one table fits: the user must be refused, or told what is wrong. No table is accurate."""
    named = any(word in " ".join(result.reasons + result.notes + result.advice) for word in words)
    misleads = outcome.misleads or not (named or result.verdict == "unreliable")
    return replace(outcome, misleads=misleads, is_accurate=False, is_solved=named and not misleads)
