"""What is reported of nodes beside a reference: their agreement with it before and after, on held-out days."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import DB_PER_NEPER, TINY, Array, Benefit, Calibration, list_names
from calibapp_networks.fitting.cleaning.cleaned import Cleaned
from calibapp_networks.fitting.reporting import performance
from calibapp_networks.fitting.shared.fit import NetworkFit, row_rms
from calibapp_networks.fitting.shared.groups import folds_of
from calibapp_networks.loading.readings import Readings

_WORSE = 1.02  # times the RMSE with no correction; a fit to fewer days loses about so much by chance
_NEGLIGIBLE = 0.05  # of the RMSE, which differs by more from one week to the next


def against_reference(
    readings: Readings, reference: int, clean: Cleaned, fit: NetworkFit, parents: Array, result: Calibration
) -> tuple[Calibration, Benefit]:
    """`result` with the figures, and whether the table helps. `parents` are the nodes that each was compared with."""
    assert fit.refit is not None
    folds, before, after = folds_of(readings.times, readings.is_calendar), clean.raw, np.empty(clean.raw.shape)
    for fold in np.unique(folds):
        gains, offsets = fit.refit(folds == fold)
        after[:, folds == fold] = clean.held_out[:, folds == fold] / gains[:, None] + offsets[:, None]
    # A node that never met the reference is held against the corrected node that carried it.
    is_direct = np.isfinite(before + before[reference]).any(axis=1)
    truth = np.where(is_direct[:, None], before[reference], after[parents])
    is_worse = row_rms(after - truth) > _WORSE * row_rms(before - truth) + TINY
    is_worse[[reference, *clean.terms, *clean.changes]] = False
    result, after[is_worse] = _left_alone(result, is_worse), before[is_worse]
    figures: dict[str, Array] = {}
    between: dict[str, float] = {}
    for when, values in (("before", before), ("after", after)):
        columns = np.transpose([performance.agreement(*pair) for pair in zip(values, truth, strict=True)])
        figures |= {f"{name}_{when}": column for name, column in zip(performance.FIGURES, columns, strict=True)}
        between |= {
            f"{name}_{when}": size for name, size in performance.precision(np.delete(values, reference, 0)).items()
        }
    findings: dict[str, object] = {"precision": between} if np.isfinite(between["sd_after"]) else {}
    if targets := performance.against_targets(readings, before, after, reference):
        findings["epa_targets"] = targets
    notes = [
        f"{list_names([readings.names[node] for node in np.flatnonzero(~is_direct & (parents == carrier))])}: never "
        f"beside the reference, so calibrated and scored against {readings.names[carrier]}, as corrected."
        for carrier in np.unique(parents[~is_direct])
    ]
    result = replace(
        result,
        summary={**figures, **result.summary},
        findings={**result.findings, **findings},
        notes=(*result.notes, *notes),
    )
    squares = np.delete(np.array([before, after]) - truth, reference, axis=1) ** 2
    seen = np.isfinite(squares).all(axis=0)
    errors = [np.sqrt(squares[:, seen & (folds == fold)].mean(axis=1)) for fold in np.unique(folds[seen.any(axis=0)])]
    was, now = np.transpose(errors)
    return result, Benefit("the RMSE from the reference", was, now, readings.unit, _NEGLIGIBLE * was.mean())


def _left_alone(result: Calibration, nodes: Array) -> Calibration:
    """`result` with no correction for the `nodes`, which is a mask."""
    assert result.sigma_db is not None and result.offsets is not None
    if not nodes.any():
        return result
    dropped = DB_PER_NEPER * np.log(np.abs(result.corrections)) * nodes[:, None]
    names = list_names([result.sensors[node] for node in np.flatnonzero(nodes)])
    return replace(
        result,
        corrections=np.where(nodes[:, None], 1, result.corrections),
        offsets=np.where(nodes, 0, result.offsets),
        sigma_db=np.hypot(result.sigma_db, dropped),
        notes=(*result.notes, f"{names}: left as they are, since a correction did worse on held-out days."),
    )
