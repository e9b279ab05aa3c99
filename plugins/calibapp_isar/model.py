"""Model `isar`: a sensor is a pulse, a signal is a range bin, and the image is sparse."""

from pathlib import Path

from calibapp.plugin import (
    ARRAY_EXTENSIONS,
    SAMPLE_OPTIONS,
    VARIABLE,
    Calibration,
    Inputs,
    Model,
    Monitor,
    Option,
    Settings,
    Simulation,
    Task,
    Variables,
)
from calibapp_isar import simulate
from calibapp_isar.fitting.task import IsarTask
from calibapp_isar.loading.pulses import is_pulse_data, read_aperture
from calibapp_isar.writing.correct import write_pulses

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
        return write_pulses(calibration, inputs, settings, target)

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        return simulate.simulate(folder, settings, seed)
