"""Model `isar`: a sensor is a pulse, a signal is a range bin, and the image is sparse."""

from dataclasses import replace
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
    Table,
    Task,
    Variables,
)
from calibapp_isar import simulate
from calibapp_isar.fitting.fast_time import is_frequency
from calibapp_isar.fitting.task import IsarTask
from calibapp_isar.loading.images import ImageFile
from calibapp_isar.loading.pulses import is_pulse_data, read_aperture
from calibapp_isar.writing.correct import write_pulses

_OF_OTHER_MODELS = ("matrix", "pmic", "positions")


class IsarModel(Model):
    summary = "Radar autofocus: a range track and one phase per pulse, from pulses or a complex image."
    opens_on = "comparison"
    options = (
        VARIABLE,
        Option(
            "domain",
            "text",
            None,
            "What the array holds; pulses, unless its format is for images",
            choices=("pulses", "image"),
        ),
        Option(
            "pulse_axis",
            "text",
            None,
            "The axis of the pulses, or of cross-range: 0 for rows, 1 for columns",
            choices=("0", "1"),
        ),
        Option(
            "fast_time",
            "text",
            None,
            "What the other axis holds; read from the data where that is clear",
            choices=("range", "frequency"),
        ),
        Option("align", "bool", True, "Follow the target through range, if it moves"),
        Option("amplitudes", "bool", False, "Find each pulse's amplitude too"),
        Option("remove_background", "bool", False, "In corrected data, take out the mean pulse", advanced=True),
        *SAMPLE_OPTIONS,
    )
    sensor_noun = "Pulse"
    simulation_options = simulate.OPTIONS
    output_extensions, keeps_format = ARRAY_EXTENSIONS, True

    def claims(self, inputs: Inputs, given: Settings) -> bool:
        file = inputs.recordings[0]
        told = given.get("pulse_axis") is not None or bool(given.get("fast_time") or given.get("domain"))
        if isinstance(file, ImageFile) or (isinstance(file, Table) and told):
            return True
        if (
            not isinstance(file, Variables)
            or inputs.geometry
            or given.get("frequency")
            or "transmitters" in file.arrays
        ):
            return False
        foreign = any(name.lower() in _OF_OTHER_MODELS for name in file.arrays)
        return told or (not foreign and any(map(is_pulse_data, file.arrays.values())))

    def prepare(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
        aperture = read_aperture(inputs, settings)
        in_frequency: bool | None = settings["fast_time"] == "frequency"
        if settings["fast_time"] is None and aperture.image_start is None:
            in_frequency = is_frequency(inputs.recordings[0].path, aperture.samples, monitor)
            if in_frequency is not None:
                kind = "frequency samples" if in_frequency else "range bins"
                note = f"The samples look like {kind}; the option fast_time overrides that."
                aperture = replace(aperture, notes=(*aperture.notes, note))
        return IsarTask(aperture, in_frequency, settings["amplitudes"], settings["align"])

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> tuple[str, ...]:
        return write_pulses(calibration, inputs, settings, target, monitor)

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        return simulate.simulate(folder, settings, seed)
