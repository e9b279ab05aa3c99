"""Each node against the reference, on days that its correction was not fitted to.

Covariates must earn their place there.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array

_FOLDS = 5
_DAY = 86400.0
_EARNED = 0.97  # of the held-out RMSE without the covariates


@dataclass(frozen=True, eq=False)
class Validation:
    """`scales` and `offsets` may differ from those given where covariates were kept.

    `terms` are by node index and name. `errors` (2, folds) are the nodes' RMSE in each fold, before and after.
    """

    scales: Array
    offsets: Array
    terms: dict[int, dict[str, dict[str, float]]]
    figures: dict[str, Array]
    errors: Array


def folds_of(times: Array, is_calendar: bool) -> Array:
    """Whole days take turns. A log of only a few days is cut into ten parts instead."""
    length = _DAY if is_calendar and np.ptp(times) > _FOLDS * _DAY else np.ptp(times) / (2 * _FOLDS) * (1 + 1e-9)
    return np.unique((times - times[0]) // length, return_inverse=True)[1] % _FOLDS


def validate(
    values: Array,
    reference: int,
    folds: Array,
    fitted: Callable[[Array], tuple[Array, Array]],
    covariates: Mapping[str, Array],
) -> Validation:
    """`fitted` gives the scales and offsets from the chosen times. `values` are (nodes, times), with NaN for gaps."""
    truth, (scales, offsets), after = values[reference], fitted(folds >= 0), np.empty(values.shape)
    for fold in np.unique(folds):
        scale, offset = fitted(folds != fold)
        after[:, folds == fold] = values[:, folds == fold] * scale[:, None] + offset[:, None]
    terms = {}
    for node in range(len(values)) if covariates else ():
        own = {
            name: rows[node]
            for name, rows in covariates.items()
            if np.isfinite(rows[node] + values[node]).sum() > np.isfinite(values[node]).sum() / 2
        }
        if node != reference and own and (found := _with_covariates(values[node], own, truth, folds, after[node])):
            after[node], scales[node], offsets[node], terms[node] = found
    figures: dict[str, Array] = {}
    for when, readings in (("before", values), ("after", after)):
        columns = np.array([_agreement(row, truth) for row in readings]).T
        figures |= {
            f"{name}_{when}": column for name, column in zip(("slope", "intercept", "r2", "rmse"), columns, strict=True)
        }
    squares = (np.delete(np.array([values, after]), reference, axis=1) - truth) ** 2
    seen = np.isfinite(squares).all(axis=0)
    errors = [np.sqrt(squares[:, seen & (folds == fold)].mean(axis=1)) for fold in np.unique(folds[seen.any(axis=0)])]
    return Validation(scales, offsets, terms, figures, np.transpose(errors))


def _agreement(readings: Array, truth: Array) -> tuple[float, float, float, float]:
    """The slope, intercept and R squared of the readings against the truth, and their RMS difference."""
    both = np.isfinite(readings + truth)
    if both.sum() < 3 or not np.ptp(truth[both]) or not np.ptp(readings[both]):
        return np.nan, np.nan, np.nan, np.nan
    (own, crossed), (_, other) = np.cov(readings[both], truth[both])
    slope = crossed / other
    return (
        slope,
        readings[both].mean() - slope * truth[both].mean(),
        slope * crossed / own,
        np.sqrt(np.mean((readings - truth)[both] ** 2)),
    )


def _with_covariates(
    readings: Array, covariates: dict[str, Array], truth: Array, folds: Array, plain: Array
) -> tuple[Array, float, float, dict[str, dict[str, float]]] | None:
    """Least squares, with covariates added one by one while each lowers the held-out error.

    They are taken about their means.
    """
    both = np.isfinite(readings + truth)
    if len(np.unique(folds[both])) < 2:
        return None
    centres = {name: float(np.nanmean(row[both])) for name, row in covariates.items() if np.isfinite(row[both]).any()}

    def tried(names: list[str]) -> tuple[float, Array, Array]:
        design = np.column_stack(
            [readings, np.ones(len(readings)), *(np.nan_to_num(covariates[name] - centres[name]) for name in names)]
        )
        predicted = np.full(len(readings), np.nan)
        for fold in np.unique(folds):
            train = both & (folds != fold)
            predicted[folds == fold] = design[folds == fold] @ np.linalg.lstsq(design[train], truth[train])[0]
        return float(np.mean((predicted - truth)[both] ** 2)), predicted, np.linalg.lstsq(design[both], truth[both])[0]

    chosen: list[str] = []
    best, least = None, min(tried([])[0], float(np.mean((plain - truth)[both] ** 2)))
    while left := {name: tried([*chosen, name]) for name in centres if name not in chosen}:
        name = min(left, key=lambda name: left[name][0])
        if left[name][0] > _EARNED**2 * least:
            break
        chosen, best, least = [*chosen, name], left[name], left[name][0]
    if best is None:
        return None
    scale, offset, *sizes = best[2].tolist()
    return (
        best[1],
        scale,
        offset,
        {name: {"coefficient": size, "centre": centres[name]} for name, size in zip(chosen, sizes, strict=True)},
    )
