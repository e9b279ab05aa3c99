"""Stage 5: whether the input is what it claims to be, and the levels and phases with their sigma."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import Check, Evidence, Fault, Resolved
from calibapp_arrays.fitting.broadband.listening.heard import Heard
from calibapp_arrays.fitting.broadband.refining.fitted import Fitted
from calibapp_arrays.fitting.broadband.starting.posing import Posed
from calibapp_arrays.fitting.broadband.weighing.diffuse import MOST_WHITE, WORST_MISFIT, fit_diffuse
from calibapp_arrays.fitting.broadband.weighing.evidence import geometry_evidence, stretches
from calibapp_arrays.fitting.broadband.weighing.placement import position_checks
from calibapp_arrays.fitting.broadband.weighing.uncertainty import resolved_levels, resolved_phases
from calibapp_arrays.physics.ambiguity import free_shapes

_DIFFUSE = "The recording looks like diffuse noise. To calibrate from that, set the option scene=diffuse."


@dataclass(frozen=True, eq=False)
class Weighed:
    """`level` and `phase` are over the fitted band, for the sound sensors."""

    evidence: Evidence
    level: Resolved
    phase: Resolved
    is_shrunk: bool


def weigh(heard: Heard, fitted: Fitted, may_shrink: bool) -> Weighed:
    """Shrinking rests on sigma, which a wrong input undermines, so it needs every check to pass."""
    evidence, tilt, wavenumbers = _evidence(heard, fitted), fitted.tilted.tilt, heard.wavenumbers
    shrink = may_shrink and all(check.passed for check in evidence.checks)
    level = resolved_levels(fitted.refined, fitted.levels, tilt, wavenumbers, shrink)
    phase = resolved_phases(fitted.refined, tilt, wavenumbers, fitted.levels.shadow, shrink)
    return Weighed(evidence, level, phase, shrink)


def _evidence(heard: Heard, fitted: Fitted) -> Evidence:
    """A fault in the wiring causes the others, so it stands alone. No sensor is blamed while a check has failed."""
    evidence, start = geometry_evidence(fitted.refined), fitted.start
    if heard.wiring.failed:
        return replace(evidence, checks=heard.wiring.checks, group_count=None)
    checks = (*heard.wiring.checks, *fitted.tilted.checks, *evidence.checks)
    checks += position_checks(fitted.posed.rig, fitted.refined.positions)
    if not all(check.passed for check in checks):
        return replace(evidence, checks=_as_ambient(heard, fitted.posed, checks))
    each = stretches(fitted.refined, fitted.levels, heard.wavenumbers, heard.files)
    errors = np.zeros((len(each.errors), len(start.sound)), complex)
    errors[:, start.sound] = each.errors
    reversals: dict[int, Fault] = dict.fromkeys(np.flatnonzero(start.coarse.signs < 0).tolist(), "reversed")
    return replace(evidence, checks=checks, faults=reversals | start.faults, stretches=replace(each, errors=errors))


def _as_ambient(heard: Heard, posed: Posed, checks: tuple[Check, ...]) -> tuple[Check, ...]:
    """`checks`, with other advice if the recording looks like diffuse noise."""
    background, kept, wavenumbers = heard.survey.background, posed.kept, posed.wavenumbers
    if background is None or (covariance := background.covariance) is None:
        return checks
    parts, noise = covariance[None][:, :, kept][..., kept], np.asarray(heard.scenes.of_sensors(kept).noise)
    shapes = free_shapes(posed.aperture, near=False)
    fit = fit_diffuse(parts, posed.aperture.coherence(wavenumbers), noise, wavenumbers, shapes)
    if fit.misfit > WORST_MISFIT or fit.white > MOST_WHITE:
        return checks
    return tuple(check if check.passed else replace(check, advice=_DIFFUSE) for check in checks)
