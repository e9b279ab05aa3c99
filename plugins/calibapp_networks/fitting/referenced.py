"""What is reported of nodes beside a reference: their agreement with it before and after, on held-out days."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import Array, Benefit, Calibration, Evidence, Run, list_names
from calibapp_networks.fitting import views
from calibapp_networks.fitting.held_out import folds_of, validate
from calibapp_networks.fitting.moments import Moments
from calibapp_networks.fitting.solution import NetworkFit
from calibapp_networks.loading.readings import Readings

_NEGLIGIBLE = 0.05  # of the RMSE, which differs by more from one week to the next


def against_reference(
    readings: Readings, run: Run, times: Array, found: Moments, fit: NetworkFit, result: Calibration, evidence: Evidence
) -> tuple[Calibration, Evidence]:
    """`result` with the figures and any covariates' terms, and `evidence` with whether the table helps."""
    reference, values = run.reference, np.where(found.seen, found.filled + found.means[:, None], np.nan)
    assert reference is not None

    def fitted(chosen: Array) -> tuple[Array, Array]:
        if chosen.all():
            assert result.offsets is not None
            return result.corrections[:, 0].copy(), result.offsets.copy()
        gains = fit.refit(np.cov(found.filled[:, chosen]) + 1e-9 * np.diag(found.covariance.diagonal()))
        scales, means = gains[reference] / gains, found.means + found.filled[:, chosen].mean(axis=1)
        return scales, means[reference] - scales * means

    covariates = {name: rows[run.kept][:, times] for name, rows in readings.covariates.items()}
    checked = validate(values, reference, folds_of(readings.times[times], readings.is_calendar), fitted, covariates)
    terms = {result.sensors[node]: own for node, own in checked.terms.items()}
    notes = tuple(
        f"The covariate {name} improved held-out days for {list_names(helped)}, and is kept there."
        if (helped := [node for node, own in terms.items() if name in own])
        else f"The covariate {name} did not improve held-out days, and is not used."
        for name in covariates
    )
    scatter = views.scatter(values, reference, checked.scales, checked.offsets, readings.unit)
    result = replace(
        result,
        corrections=checked.scales[:, None],
        offsets=checked.offsets,
        summary={**checked.figures, **result.summary},
        comparisons=(scatter, *result.comparisons),
        findings={"covariates": terms} if terms else {},
        notes=result.notes + notes,
    )
    before, after = checked.errors
    benefit = Benefit("the RMSE from the reference", before, after, readings.unit, _NEGLIGIBLE * before.mean())
    return result, replace(evidence, benefit=benefit, groups="days" if readings.is_calendar else "stretches of time")
