"""Writes a file of pulses again, focused."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Calibration, InputError, Inputs, Settings, headroom_factor, write_changed
from calibapp_isar.loading.pulses import read_pulses
from calibapp_isar.physics.alignment import band_centre, shifted_back


def write_pulses(calibration: Calibration, inputs: Inputs, settings: Settings, target: Path) -> tuple[str, ...]:
    """A file that was one of several finds its own pulses by name."""
    if len(inputs.recordings) > 1:
        raise InputError(inputs.recordings[-1].path, "several files were given", "Name a folder as the output.")
    pulses, rows = (
        read_pulses(inputs.recordings[0], settings),
        {name: row for row, name in enumerate(calibration.sensors)},
    )
    own = [rows[name] for name in pulses.names() if name in rows] or list(rows.values())
    if len(own) != len(pulses.samples) or calibration.corrections.shape[1] != 1:
        raise InputError(
            pulses.file.path,
            f"it has {len(pulses.samples)} pulses and the calibration has {len(calibration.sensors)}",
            "Use the calibration that was made from it.",
        )
    stored = values = pulses.file.arrays[pulses.name]
    if "range_shift" in calibration.summary:
        profiles, shifts = pulses.profiles(), np.nan_to_num(calibration.summary["range_shift"][own])
        moved = pulses.stored(shifted_back(profiles, shifts, band_centre(profiles)))
        values = np.where(np.isnan(stored), stored, moved)
    factors = calibration.corrections[own] * headroom_factor(settings)
    focused = values * (factors.T if pulses.axis == 1 else factors)
    return write_changed(pulses.file, {pulses.name: focused.astype(stored.dtype)}, settings, target)
