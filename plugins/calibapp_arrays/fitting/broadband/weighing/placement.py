"""What is said of the positions that the fit found."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import Array, Calibration, Check, at_most, rms
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.position_fit import PositionFit

_WORST_FOUND = 0.012  # of the array's spread, in a coordinate's sigma. Tuned on `benchmarks built`


def position_checks(rig: Rig, found: PositionFit) -> tuple[Check, ...]:
    """With no geometry, everything rests on the positions being well determined."""
    if rig.is_measured:
        return ()
    size = rms(np.linalg.norm(found.positions - found.positions.mean(axis=0), axis=1))
    sigma = found.sigma if found.spread else size
    finding, fault = (
        f"The positions are found within {1000 * sigma:.1f} mm.",
        "The sensors' positions cannot be found well enough from this recording.",
    )
    advice = "Give a geometry, even a rough one; or carry the source all round the array, nearer, and high and low."
    return (at_most("geometry", sigma, _WORST_FOUND * size, finding, fault, advice),)


def with_positions(calibration: Calibration, rig: Rig, found: PositionFit, given: Array, sound: Array) -> Calibration:
    """With the positions that were found for the `sound` sensors, if any were."""
    if not found.spread:
        return calibration
    positions, moved = np.full((len(sound), 3), np.nan), np.full(len(sound), np.nan)
    positions[sound], moved[sound] = found.positions, 1000 * np.linalg.norm(found.positions - given, axis=1)
    calibration = replace(calibration, found_positions=positions)
    if not rig.is_measured:
        note = "The positions were found from the sound. A flat array's size may be off by a percent or two."
        unknown = "How the array is turned, and whether it is mirrored, cannot be known from the sound."
        return replace(calibration, notes=(*calibration.notes, note), ambiguities=(*calibration.ambiguities, unknown))
    note = (
        f"The sensors seem {1000 * found.spread:.1f} mm off their given coordinates, more than the position tolerance "
        f"of {1000 * rig.tolerance:.3g} mm. The table is for the positions as found; export those too."
    )
    notes = (*calibration.notes, note) if found.spread > rig.tolerance else calibration.notes
    return replace(calibration, notes=notes, summary={**calibration.summary, "moved_mm": moved})
