"""Stage 6: the tables, as the estimate that calibapp judges."""

from dataclasses import replace

from calibapp.plugin import Calibration, Estimate, Evidence, Monitor, Run, rms
from calibapp_arrays.fitting.broadband.listening.heard import Heard
from calibapp_arrays.fitting.broadband.refining.fitted import Fitted
from calibapp_arrays.fitting.broadband.tabulating.describing import described
from calibapp_arrays.fitting.broadband.tabulating.table import Table
from calibapp_arrays.fitting.broadband.tabulating.tables import refined_table, unrefined, what_refining_added, widened
from calibapp_arrays.fitting.broadband.weighing.weighed import Weighed

_FEWEST_PLACES = 2.0  # outside the fitted band, only their scatter shows what is the room's


def tabulate(heard: Heard, fitted: Fitted, weighed: Weighed, run: Run, monitor: Monitor) -> Estimate:
    """The refined table, widened where that can be done, beside the backend's own. Unrefined, only the latter."""
    refined, evidence = refined_table(fitted, weighed.level, weighed.phase, weighed.is_shrunk), weighed.evidence
    table = shown = own = unrefined(fitted, refined)
    if run.refine:
        table, shown, evidence = refined, refined, replace(evidence, level=weighed.level, phase=weighed.phase)
    if weighed.is_shrunk and heard.outer and (evidence.group_count or 0) > _FEWEST_PLACES:
        table, evidence = widened(heard.outer, fitted, table, evidence, monitor)
    table = replace(table, method=f"{table.method} {what_refining_added(own, refined, fitted)}")
    calibration, evidence = with_lags(heard, run, table, evidence)
    calibration, caveats = described(fitted, calibration, refined, shown)
    estimate = as_estimate(run, calibration, replace(evidence, caveats=caveats))
    return replace(estimate, unrefined=with_lags(heard, run, own, evidence)[0]) if run.refine else estimate


def with_lags(heard: Heard, run: Run, table: Table, evidence: Evidence) -> tuple[Calibration, Evidence]:
    """The table for the kept sensors, with their lags put back."""
    frequencies = heard.scenes.frequencies
    table = table.with_lags(heard.lags[run.kept], heard.wiring.lags.sigma[run.kept])
    sensors = tuple(heard.rig.sensors[index] for index in run.kept)
    calibration = table.as_calibration(sensors, (float(frequencies[0]), float(frequencies[-1])))
    evidence = replace(evidence, open_sigma=(rms(table.open_sigma.real), rms(table.open_sigma.imag)))
    diagnostics = {**calibration.diagnostics}
    if silent := [heard.rig.sensors[index] for index in run.kept if heard.is_intermittent[index]]:
        diagnostics["intermittent"] = silent
    return replace(calibration, findings=heard.wiring.findings, diagnostics=diagnostics), evidence


def as_estimate(run: Run, calibration: Calibration, evidence: Evidence) -> Estimate:
    """Without sigma or evidence, if the run is not to be assessed."""
    if run.assess:
        return Estimate(calibration, evidence, phase_fixed=True)
    return Estimate(replace(calibration, sigma_db=None, sigma_deg=None, advice=()), phase_fixed=True)
