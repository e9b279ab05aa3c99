"""What else a node answers to, found against the reference. Each term must earn its place on held-out days.

reference = scale x ((reading - zero) x swelling(centre) / swelling(humidity) + sum(slope x (other - centre)))
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from calibapp.plugin import Array
from calibapp_networks.physics.swelling import swelling

_EARNED = 0.97  # of the held-out RMSE without the term
_GROWTHS = (0.005, 3.0)  # from soot to twice sea salt

_Term = tuple[str, bool]  # a covariate's name, and whether it acts by swelling


@dataclass(frozen=True, eq=False)
class Adjusted:
    """A node's `values` as they would be with each covariate at its centre.

    `held_out` are the same, each by a fit that did not see its fold. `terms` are by name, in the node's own unit.
    """

    values: Array
    held_out: Array
    terms: dict[str, dict[str, float]]


def adjusted(
    readings: Array, truth: Array, covariates: Mapping[str, Array], humidity: str | None, folds: Array
) -> Adjusted | None:
    """None if no term helps. `truth` is NaN where nothing is to be fitted, and `humidity` names that covariate."""
    both = np.isfinite(readings + truth)
    present = {name: row for name, row in covariates.items() if np.isfinite(row[both]).sum() > both.sum() / 2}
    if len(np.unique(folds[both])) < 2:
        return None
    model = _Model(readings, truth, present, both)

    def tried(terms: list[_Term]) -> tuple[float, Array]:
        held_out, errors = readings.copy(), np.zeros(len(readings))
        for fold in np.unique(folds):
            values, predicted, _ = model.fitted(terms, both & (folds != fold))
            held_out[folds == fold], errors[folds == fold] = values[folds == fold], (predicted - truth)[folds == fold]
        return float(np.sqrt(np.mean(errors[both] ** 2))), held_out

    offered = [(name, False) for name in present]
    if humidity is not None and humidity in present:
        offered.append((humidity, True))
    chosen: list[_Term] = []
    least, held_out = tried(chosen)
    while left := {term: tried([*chosen, term]) for term in offered if term not in chosen}:
        best = min(left, key=lambda term: left[term][0])
        if not left[best][0] < _EARNED * least:
            break
        chosen, (least, held_out) = [*chosen, best], left[best]
    if not chosen:
        return None
    values, _, terms = model.fitted(chosen, both)
    return Adjusted(values, held_out, terms)


class _Model:
    def __init__(self, readings: Array, truth: Array, covariates: Mapping[str, Array], used: Array) -> None:
        self._readings, self._truth = readings, truth
        self._centres = {name: float(np.nanmean(row[used])) for name, row in covariates.items()}
        self._others = {name: np.nan_to_num(row, nan=self._centres[name]) for name, row in covariates.items()}

    def fitted(self, terms: list[_Term], used: Array) -> tuple[Array, Array, dict[str, dict[str, float]]]:
        """The adjusted readings, the reference as they predict it, and the terms, from the `used` times."""
        linear = [name for name, swells in terms if not swells]
        humidity = next((name for name, swells in terms if swells), None)

        def solved(growth: float) -> tuple[Array, Array]:
            dried = np.ones(len(self._readings))
            if humidity is not None:
                dried = swelling(self._centres[humidity], growth) / swelling(self._others[humidity], growth)
            others = [self._others[name] - self._centres[name] for name in linear]
            design = np.column_stack([self._readings * dried, dried, *others])
            sizes = np.linalg.lstsq(design[used], self._truth[used])[0]
            return design @ sizes, sizes

        def misfit(log_growth: float) -> float:
            return float(np.sum((solved(np.exp(log_growth))[0] - self._truth)[used] ** 2))

        growth = 0.0
        if humidity is not None:
            growth = float(np.exp(minimize_scalar(misfit, bounds=np.log(_GROWTHS), options={"xatol": 0.01}).x))
        predicted, (scale, offset, *slopes) = solved(growth)
        scale = scale or np.inf
        found = {name: {"coefficient": 0.0, "centre": self._centres[name]} for name, _ in terms}
        for name, slope in zip(linear, slopes, strict=True):
            found[name]["coefficient"] = float(slope / scale)
        if humidity is not None:
            found[humidity] |= {"growth": growth, "zero": float(-offset / scale)}
        return (predicted - offset) / scale, predicted, found
