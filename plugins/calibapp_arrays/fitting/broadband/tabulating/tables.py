"""The tables that a broadband fit gives: the refined one, the same over the whole band, and the backend's own."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    Evidence,
    Monitor,
    Resolved,
    refinement_added,
)
from calibapp_arrays.fitting.broadband.listening.outer_scenes import OuterScenes
from calibapp_arrays.fitting.broadband.refining.fitted import Fitted
from calibapp_arrays.fitting.broadband.refining.refinement import Refined
from calibapp_arrays.fitting.broadband.starting.start import Start
from calibapp_arrays.fitting.broadband.tabulating.outer_fit import fit_outwards
from calibapp_arrays.fitting.broadband.tabulating.table import Table, together
from calibapp_arrays.fitting.broadband.tabulating.whole_band import table_rows, whole_part
from calibapp_arrays.physics.ambiguity import unknowable

_SUSPECT_SIGMA = 0.3  # nepers and radians, for a sensor that fits nothing


def refined_table(fitted: Fitted, level: Resolved, phase: Resolved, is_shrunk: bool) -> Table:
    """The refined table. A sensor that was set aside has the coarse fit's values."""
    coarse, refined, sound = fitted.start.coarse, fitted.refined, fitted.start.sound
    logs = coarse.logs.T.copy()
    sigma, open_sigma = np.full(logs.shape, _SUSPECT_SIGMA * (1 + 1j)), np.zeros_like(logs)
    logs[sound], sigma[sound] = level.values + 1j * phase.values, level.sigma + 1j * phase.sigma
    open_sigma[sound] = 1j * np.outer(fitted.tilted.tilt.open_sigma, fitted.posed.wavenumbers)
    method = _method(fitted.start, refined, is_shrunk)
    return Table(fitted.refined.scenes.frequencies, logs, coarse.signs, sigma, open_sigma, method)


def widened(
    outer: OuterScenes, fitted: Fitted, table: Table, evidence: Evidence, monitor: Monitor
) -> tuple[Table, Evidence]:
    """Over all frequencies that the recording supports."""
    assert evidence.level and evidence.phase
    sound, inner, speed = fitted.start.sound, table.frequencies, fitted.posed.rig.speed
    outer = outer.like(fitted.refined.scenes, fitted.posed.kept[sound])
    levels, phases = fit_outwards(fitted.refined, outer, (evidence.level, evidence.phase), speed, monitor)
    rows = table_rows(inner, levels, (min(outer.zones.min(), inner[0]), max(outer.zones.max(), inner[-1])))
    level = whole_part(evidence.level, inner, levels, rows, is_phase=False)
    phase = whole_part(evidence.phase, inner, phases, rows, is_phase=True)
    # A sensor that was set aside keeps what it has at the nearest end of the fitted band.
    nearest = np.minimum(np.searchsorted(inner, rows), len(inner) - 1)
    logs, sigma, open_sigma = (values[:, nearest] for values in (table.logs, table.sigma, table.open_sigma))
    logs[sound] = level.resolved.values + 1j * phase.resolved.values
    sigma[sound] = level.resolved.sigma + 1j * phase.resolved.sigma
    of_tilt = 2j * np.pi / speed * np.outer(fitted.tilted.tilt.open_sigma, rows)
    open_sigma[sound] = together(level.open_sigma + 1j * phase.open_sigma, of_tilt)
    method = f"{table.method} Outside that band the sources were held, and the gains fitted half an octave at a time."
    evidence = replace(evidence, level=level.resolved, phase=phase.resolved)
    return Table(rows, logs, table.signs, sigma, open_sigma, method), evidence


def _method(start: Start, refined: Refined, is_shrunk: bool) -> str:
    use = "With one source at a time, the refined table gains nothing from it."
    if start.sources > 1:
        use = f"Its gains separated {start.sources:.1f} sources in each scene."
    positions = " and positions" if refined.positions.spread else ""
    shrunk = " and shrunk by their uncertainty" if is_shrunk else ""
    return (
        f"That was at {start.frequencies} frequencies. {use} "
        f"Refined with all {len(refined.scenes.frequencies)} frequencies together: sources moved off the grid "
        f"({'near' if refined.is_curved else 'far'} sources, {refined.aperture.propagation.name}), phases"
        f"{positions} refitted against diffuse reverberation, levels taken "
        f"from the power at each sensor, and both smoothed{shrunk}."
    )


def unrefined(fitted: Fitted, refined: Table) -> Table:
    """The backend's own answer. Its distance from the refined one widens its sigma."""
    own, blind = fitted.start.own, unknowable(fitted.posed.aperture, fitted.posed.near)
    logs = blind.without(own.logs.T)
    apart = np.log((own.signs * refined.signs)[:, None] * np.exp(logs - refined.logs))
    of_tilt = apart - blind.without(apart)
    sigma, open_sigma = together(refined.sigma, apart - of_tilt), together(refined.open_sigma, 1j * of_tilt.imag)
    method = (
        f"That was at each of {fitted.start.frequencies} frequencies, after evening out the sensors' mean powers, "
        "against source positions found from all frequencies. Its answers were smoothed across the band, and have "
        "no tilt. The refinement set only the verdict."
    )
    return Table(refined.frequencies, logs, own.signs, sigma, open_sigma, method)


def what_refining_added(own: Table, refined: Table, fitted: Fitted) -> str:
    """Apart from the tilt and the curvature, which no backend sees."""
    logs = unknowable(fitted.posed.aperture, fitted.posed.near).without(refined.logs)
    return refinement_added(own.corrections, refined.signs[:, None] * np.exp(logs))
