"""What is said and shown of a broadband fit, beside its table."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    Array,
    Calibration,
    Comparison,
)
from calibapp_arrays.fitting.broadband.refining.fitted import Fitted
from calibapp_arrays.fitting.broadband.refining.places import count_places
from calibapp_arrays.fitting.broadband.refining.refinement import Refined
from calibapp_arrays.fitting.broadband.tabulating.table import Table
from calibapp_arrays.fitting.broadband.weighing.placement import with_positions
from calibapp_arrays.fitting.tilt.pointing import with_pointing
from calibapp_arrays.physics.maps import beam_maps

_SHOWN = 0.05  # of the strongest place's leverage; weaker places are mostly echoes
_PLANE = 0.005  # the array's radius over the sources' distance, under which their waves are called plane
_BODY = "Levels change with direction more than in free air. If there is a housing, set the option body or manifold."
_FAR = "Sources were taken to be in the far field, which fixes the phase curvature."


def described(
    fitted: Fitted, calibration: Calibration, refined_table: Table, shown: Table
) -> tuple[Calibration, tuple[str, ...]]:
    """With all that is said and shown of the fit, and the verdict's caveats.

    Both tables are over the fitted band. The one that is `shown` may be the backend's own.
    """
    rig, refined, sound, has_body = fitted.posed.rig, fitted.refined, fitted.start.sound, bool(fitted.levels.shadow)
    calibration = replace(
        calibration,
        comparisons=(_maps(refined, refined_table.corrections[sound], fitted.posed.wavenumbers),),
        ambiguities=() if refined.is_curved else (_FAR,),
        notes=fitted.posed.notes + fitted.tilted.notes + ((_BODY,) if has_body else ()),
        diagnostics={**calibration.diagnostics, **_diagnostics(fitted)},
    )
    if not has_body:  # a body makes the array seem larger than it is
        calibration = with_positions(
            calibration, rig, refined.positions, rig.positions[fitted.posed.kept[sound]], sound
        )
    unapplied = _advances(refined.fit.logs.T, refined.scenes.frequencies, rig.speed)
    unapplied -= _advances(shown.logs[sound], shown.frequencies, rig.speed)
    calibration, caveats = with_pointing(
        calibration, fitted.tilted.tilt, unapplied, fitted.posed.wavenumbers[-1], rig.speed
    )
    return _for_all(calibration, sound), caveats


def _maps(refined: Refined, corrections: Array, wavenumbers: Array) -> Comparison:
    shown = int(np.argmax(refined.fit.leverages))
    some = np.unique(np.linspace(len(wavenumbers) // 2, len(wavenumbers) - 1, 10).astype(int))
    scene, q = refined.scenes.signatures[some, shown], refined.fit.places[shown, -1]
    return beam_maps(refined.aperture, scene, corrections[:, some].T, wavenumbers[some], q)


def _diagnostics(fitted: Fitted) -> dict[str, object]:
    rig, refined = fitted.posed.rig, fitted.refined
    groups, leverages = refined.fit.groups, refined.fit.leverages
    totals = np.bincount(groups, leverages)
    leaders = [np.argmax(leverages * (groups == group)) for group in np.flatnonzero(totals >= _SHOWN * totals.max())]
    return {
        "field": "near" if abs(np.median(refined.fit.places[:, -1])) * refined.aperture.radius > _PLANE else "far",
        "propagation": rig.propagation.name,
        "speed": rig.speed,
        "sample_rate": rig.sample_rate,
        "scenes": len(refined.scenes),
        "sources_per_scene": fitted.start.sources,
        "places": count_places(refined),
        "directions": np.pad(refined.fit.places[leaders, :-1], ((0, 0), (0, 1)))[:, :2].round(3).tolist(),
        "explained": refined.fit.explained,
        "position_spread": refined.positions.spread,
    }


def _advances(logs: Array, frequencies: Array, speed: float) -> Array:
    """The path (sensors,) in metres that best gives the phases of `logs` (sensors, frequencies)."""
    return speed * logs.imag @ frequencies / (2 * np.pi * frequencies @ frequencies)


def _for_all(calibration: Calibration, sound: Array) -> Calibration:
    """With a row in `unknowable` for each sensor that was set aside; a neighbour stands in."""
    assert calibration.unknowable is not None
    return replace(calibration, unknowable=calibration.unknowable.of_sensors(np.maximum(np.cumsum(sound) - 1, 0)))
