"""Model `isar`: a sensor is a pulse, a signal is a range bin, and the image is sparse."""

from pathlib import Path

import numpy as np

from calibapp.plugin import (
    ARRAY_EXTENSIONS,
    SAMPLE_OPTIONS,
    VARIABLE,
    Calibration,
    InputError,
    Inputs,
    Model,
    Monitor,
    Option,
    Settings,
    Simulation,
    Task,
    Variables,
    headroom_factor,
    write_changed,
)
from calibapp_isar import simulate
from calibapp_isar.alignment import band_centre, shifted_back
from calibapp_isar.pulses import is_pulse_data, read_aperture, read_pulses
from calibapp_isar.task import IsarTask

_OF_OTHER_MODELS = ("matrix", "pmic", "positions")


class IsarModel(Model):
    summary = "Radar autofocus: one phase per pulse, from range profiles or frequency samples."
    opens_on = "comparison"
    options = (
        VARIABLE,
        Option(
            "pulse_axis", "text", None, "The axis that runs over pulses: 0 for rows, 1 for columns", choices=("0", "1")
        ),
        Option(
            "fast_time",
            "text",
            None,
            "What the other axis holds; range, unless it plainly holds frequencies",
            choices=("range", "frequency"),
        ),
        Option("align", "bool", False, "Line up the range profiles first"),
        Option("amplitudes", "bool", False, "Find each pulse's amplitude too"),
        *SAMPLE_OPTIONS,
    )
    sensor_noun = "Pulse"
    simulation_options = simulate.OPTIONS
    output_extensions, keeps_format = ARRAY_EXTENSIONS, True

    def claims(self, inputs: Inputs, given: Settings) -> bool:
        file = inputs.recordings[0]
        if (
            not isinstance(file, Variables)
            or inputs.geometry
            or given.get("frequency")
            or "transmitters" in file.arrays
        ):
            return False
        told = given.get("pulse_axis") is not None or bool(given.get("fast_time"))
        foreign = any(name.lower() in _OF_OTHER_MODELS for name in file.arrays)
        return told or (not foreign and any(map(is_pulse_data, file.arrays.values())))

    def prepare(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
        return IsarTask(read_aperture(inputs, settings), settings["amplitudes"], settings["align"], monitor)

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> tuple[str, ...]:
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

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        return simulate.simulate(folder, settings, seed)
