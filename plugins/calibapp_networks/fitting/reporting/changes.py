"""The parts of a result that no fixed table holds, as findings and in words."""

from typing import Literal, TypedDict

import numpy as np

from calibapp.plugin import Array
from calibapp_networks.fitting.cleaning.cleaned import Cleaned
from calibapp_networks.fitting.cleaning.zeros import ZeroChange
from calibapp_networks.loading.readings import Readings

_MOST_NAMED = 6


class ZeroFinding(TypedDict):
    kind: Literal["drift", "jump"]
    start: str | float  # as the node's own log gives times
    end: str | float
    size: float


class ChangeFindings(TypedDict, total=False):
    """Both are by node. A covariate's term holds its `coefficient` and the numbers of its curve."""

    covariates: dict[str, dict[str, dict[str, float]]]
    zero_changes: dict[str, list[ZeroFinding]]


def findings(readings: Readings, clean: Cleaned, gains: Array) -> ChangeFindings:
    """Coefficients and sizes are in the corrected unit, and a growth curve's `zero` is in the node's own."""
    whole = ChangeFindings()
    for node, terms in sorted(clean.terms.items()):
        scale, shift = readings.conversions[node]
        own = {name: term | {"coefficient": float(term["coefficient"] / gains[node])} for name, term in terms.items()}
        for term in (term for term in own.values() if "zero" in term):
            term["zero"] = float((term["zero"] - shift) / scale)
        whole.setdefault("covariates", {})[readings.names[node]] = own
    for node, found in clean.changes.items():
        whole.setdefault("zero_changes", {})[readings.names[node]] = [
            ZeroFinding(
                kind="drift" if one.is_drift else "jump",
                start=readings.stamp(node, one.start),
                end=readings.stamp(node, one.end),
                size=float(one.size / gains[node]),
            )
            for one in found
        ]
    return whole


def sentences(readings: Readings, clean: Cleaned) -> tuple[str, ...]:
    """When each zero changed, and by how much."""
    if not clean.changes:
        return ()
    said = [
        f"The zero of {readings.names[node]} {' and '.join(_in_words(readings, one) for one in own)}."
        for node, own in list(clean.changes.items())[:_MOST_NAMED]
    ]
    if len(clean.changes) > _MOST_NAMED:
        said.append(f"Those of {len(clean.changes) - _MOST_NAMED} more nodes changed too.")
    said.append("The table is for the end of the log; corrected data gets the right zero for each time.")
    return (" ".join(said),)


def drift(ratios: Array, when: Array) -> Array:
    """The change of gain from the start of the logs to their end, by a straight line through the windows' `ratios`."""
    known = np.isfinite(ratios)
    return np.array(
        [
            np.polyfit(when[some], row[some], 1)[0] if some.sum() > 1 else np.nan
            for row, some in zip(ratios, known, strict=True)
        ]
    )


def _in_words(readings: Readings, change: ZeroChange) -> str:
    amount = f"{change.size:+.3g} {readings.unit}".strip()
    if change.is_drift:
        return f"drifted by {amount} from {readings.when(change.start)} to {readings.when(change.end)}"
    return f"jumped by {amount} at {readings.when(change.end)}"
