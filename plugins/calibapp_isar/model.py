"""Model `isar`: a sensor is a pulse, a signal is a range bin, and the image is sparse."""

from pathlib import Path

import numpy as np

from calibapp.plugin import (
    ARRAY_EXTENSIONS,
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
    write_variables,
)
from calibapp_isar import simulate
from calibapp_isar.alignment import band_centre, shifted_back
from calibapp_isar.pulses import is_pulse_data, read_pulses
from calibapp_isar.task import IsarTask

_OF_OTHER_MODELS = ("matrix", "pmic", "positions")


class IsarModel(Model):
    summary = "Radar autofocus: one phase per pulse, from range profiles or frequency samples."
    options = (
        VARIABLE,
        Option(
            "pulse_axis", "text", None, "The axis that runs over pulses: 0 for rows, 1 for columns", choices=("0", "1")
        ),
        Option("fast_time", "text", "range", "What the other axis holds", choices=("range", "frequency")),
        Option("align", "bool", False, "Line up the range profiles first"),
        Option("amplitudes", "bool", False, "Find each pulse's amplitude too"),
    )
    sensor_noun = "Pulse"
    simulation_options = simulate.OPTIONS
    output_extensions = ARRAY_EXTENSIONS

    def claims(self, inputs: Inputs, given: Settings) -> bool:
        file = inputs.recordings[0]
        if not isinstance(file, Variables) or inputs.geometry or given.get("frequency"):
            return False
        told = given.get("pulse_axis") is not None or bool(given.get("fast_time"))
        foreign = any(name.lower() in _OF_OTHER_MODELS for name in file.arrays)
        return told or (not foreign and any(map(is_pulse_data, file.arrays.values())))

    def prepare(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
        return IsarTask(read_pulses(inputs, settings), settings["amplitudes"], settings["align"], monitor)

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> None:
        pulses = read_pulses(inputs, settings)
        if calibration.corrections.shape != (len(pulses.samples), 1):
            raise InputError(
                pulses.file.path,
                f"it has {len(pulses.samples)} pulses and the calibration has {len(calibration.sensors)}",
                "Use the calibration that was made from it.",
            )
        profiles = pulses.profiles()
        if "range_shift" in calibration.summary:
            profiles = shifted_back(profiles, np.nan_to_num(calibration.summary["range_shift"]), band_centre(profiles))
        focused = pulses.stored(calibration.corrections * profiles).astype(pulses.file.arrays[pulses.name].dtype)
        others = {name: values for name, values in pulses.file.arrays.items() if name != pulses.name}
        write_variables(target, {pulses.name: focused, **others})

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        return simulate.simulate(folder, settings, seed)
