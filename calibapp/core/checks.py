"""One test of a result, as a record. The verdict is made from these alone."""

from dataclasses import dataclass
from typing import Literal

Question = Literal["input", "benefit", "match"]

QUESTIONS: dict[Question, str] = {"input": "1 Input", "benefit": "2 Benefit", "match": "3 Match"}


@dataclass(frozen=True)
class Check:
    """A `value` beside its `limit`. The `sentence` gives the finding, and `advice` what to do if it has not `passed`.

    `question` is which of the verdict's three it answers. A model's own checks are all of the input.
    """

    name: str
    value: float
    limit: float
    passed: bool
    sentence: str
    advice: str = ""
    question: Question = "input"


def at_most(name: str, value: float, limit: float, finding: str, fault: str, advice: str) -> Check:
    """A check that passes up to `limit`. If it fails, the sentence `fault` goes before the `finding`."""
    return _check(name, value, limit, value <= limit, finding, fault, advice)


def at_least(name: str, value: float, limit: float, finding: str, fault: str, advice: str) -> Check:
    """A check that passes from `limit` up. If it fails, the sentence `fault` goes before the `finding`."""
    return _check(name, value, limit, value >= limit, finding, fault, advice)


def _check(name: str, value: float, limit: float, passed: bool, finding: str, fault: str, advice: str) -> Check:
    if passed:
        return Check(name, float(value), float(limit), True, finding)
    return Check(name, float(value), float(limit), False, f"{fault} {finding}".strip(), advice)
