"""Model `array`: microphones, hydrophones and antennas at known positions."""

from pathlib import Path

import numpy as np

from calibapp.plugin import (
    SAMPLE_OPTIONS,
    VARIABLE,
    Calibration,
    Checkup,
    Geometry,
    Guide,
    InputError,
    Inputs,
    Model,
    Monitor,
    Option,
    Outline,
    Settings,
    Simulation,
    Table,
    Task,
    Variables,
    Waveforms,
)
from calibapp_arrays import simulate
from calibapp_arrays.fitting.broadband.guide import WalkGuide
from calibapp_arrays.fitting.broadband.preparation import listen
from calibapp_arrays.fitting.broadband.preview import outline
from calibapp_arrays.fitting.narrowband.preparation import narrowband_task
from calibapp_arrays.fitting.wiring.checkup import checkup
from calibapp_arrays.loading.anchors import SOURCE_TOLERANCE
from calibapp_arrays.loading.calibrator import CALIBRATOR_OPTIONS, measure_sensitivity, without_calibrator
from calibapp_arrays.loading.complex_takes import is_complex
from calibapp_arrays.loading.cube import is_radar_cube
from calibapp_arrays.loading.named_arrays import RATE_NAMES, scalar, stored_positions
from calibapp_arrays.loading.presets import PRESETS
from calibapp_arrays.loading.track_names import TRACK_NUMBER
from calibapp_arrays.physics.propagation.directivity import PRESSURE_SHARES
from calibapp_arrays.writing.converting import OUTPUT_EXTENSIONS
from calibapp_arrays.writing.snapshots import write_snapshots
from calibapp_arrays.writing.waveforms import write_waveforms


class ArrayModel(Model):
    summary = "Microphones or antennas that hear sources at unknown places."
    options = (
        Option(
            "band",
            "range",
            None,
            "The frequencies to calibrate; chosen from the geometry if not given",
            "Hz",
            minimum=0,
        ),
        Option(
            "frequency",
            "float",
            None,
            "The frequency of complex snapshots, if the file does not say",
            "Hz",
            minimum=1e-3,
            inherited=False,
        ),
        Option(
            "medium",
            "text",
            None,
            "What the waves travel in; air, or light at radio frequencies",
            choices=("air", "water", "light"),
        ),
        Option("temperature", "float", 20.0, "Sets the speed in air or fresh water", "°C", minimum=-60, maximum=100),
        Option(
            "channels", "text", None, "The channels to use, in the geometry's order, such as 1-4,8", inherited=False
        ),
        Option(
            "position_tolerance",
            "float",
            None,
            "How far each coordinate may be off; 0.003, as with a ruler, or less for a very fine array",
            "m",
            minimum=0,
            maximum=100,
        ),
        Option(
            "body",
            "text",
            None,
            "What the sensors are set in; a sphere is tried if they lie on one",
            choices=("none", "sphere"),
        ),
        Option(
            "directivity",
            "text",
            None,
            "The capsules' pattern; they face outwards, or as the geometry says",
            choices=("omni", *PRESSURE_SHARES),
        ),
        Option(
            "scene",
            "text",
            "sources",
            "What was recorded: a source at a time, or diffuse ambient noise",
            choices=("sources", "diffuse"),
        ),
        Option("manifold", "path", None, "The array's response per direction, as SOFA, MAT or NPZ", advanced=True),
        Option(
            "channel_axis",
            "int",
            None,
            "Which axis of a stored array is the channels, from 0",
            minimum=0,
            maximum=2,
            advanced=True,
        ),
        Option(
            "speed",
            "float",
            None,
            "The wave speed, instead of the medium's",
            "m/s",
            minimum=1,
            maximum=3e8,
            advanced=True,
        ),
        Option(
            "field",
            "text",
            "auto",
            "Whether wavefronts are curved (near) or flat (far)",
            choices=("auto", "near", "far"),
            advanced=True,
        ),
        Option(
            "sources",
            "path",
            None,
            "A CSV of sources at known positions or directions, or of all those in the sky",
            advanced=True,
        ),
        Option(
            "elevation",
            "float",
            None,
            "The elevation of all sources, such as 0 on the horizon; it fixes the tilt",
            "°",
            minimum=-85,
            maximum=85,
            advanced=True,
        ),
        Option("time", "range", None, "The part of each take to use", "s", minimum=0, advanced=True),
        Option(
            "sample_rate",
            "float",
            None,
            "The sample rate, if the file does not say",
            "Hz",
            minimum=1e-3,
            maximum=1e12,
            inherited=False,
            advanced=True,
        ),
        *CALIBRATOR_OPTIONS,
        SOURCE_TOLERANCE,
        TRACK_NUMBER,
        VARIABLE,
        *SAMPLE_OPTIONS,
    )
    takes_geometry, presets, attachments = True, PRESETS, ("manifold", "calibrator")
    simulation_options = simulate.OPTIONS
    output_extensions, keeps_format = OUTPUT_EXTENSIONS, True

    def claims(self, inputs: Inputs, given: Settings) -> bool:
        first = inputs.recordings[0]
        told = any(given.get(name) for name in ("frequency", "sample_rate", "band"))
        if isinstance(first, Variables):
            described = stored_positions(first) is not None or scalar(first, RATE_NAMES) is not None
            is_other = "matrix" in first.arrays or is_radar_cube(first, given)
            return not is_other and (told or described or inputs.geometry is not None)
        if isinstance(first, Table):
            return inputs.geometry is not None and (told or first.is_finely_sampled or is_complex(first, given))
        return isinstance(first, Waveforms)

    def prepare(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
        inputs, calibrator = without_calibrator(inputs, settings), inputs.attached.get("calibrator")
        if calibrator and any(is_complex(one, settings) for one in (calibrator, inputs.recordings[0])):
            cause = "a sound calibrator needs real waveforms, and these are complex snapshots"
            raise InputError("option calibrator", cause, "Give --reference and --set sensitivity instead.")
        prepare = narrowband_task if is_complex(inputs.recordings[0], settings) else listen
        task = prepare(inputs, settings, monitor)
        if calibrator:
            wiring = task.wiring(np.arange(len(task.sensors)))
            assert wiring is not None
            task.sensitivity, note = measure_sensitivity(calibrator, settings, task.sensors, wiring)
            task.notes = (*task.notes, *calibrator.notes, note)
        return task

    def outline(self, inputs: Inputs, settings: Settings) -> Outline | None:
        inputs = without_calibrator(inputs, settings)
        return None if is_complex(inputs.recordings[0], settings) else outline(inputs, settings)

    def check(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Checkup:
        inputs = without_calibrator(inputs, settings)
        if is_complex(inputs.recordings[0], settings):
            cause = "it holds complex snapshots, which have no times of arrival to check"
            raise InputError(inputs.recordings[0].path, cause, "Calibrate it; faulty channels are flagged there.")
        return checkup(inputs, settings, monitor)

    def guide(self, geometry: Geometry, settings: Settings, rate: float, channels: int) -> Guide:
        return WalkGuide(geometry, settings, rate, channels)

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> tuple[str, ...]:
        first = inputs.recordings[0]
        if isinstance(first, Variables) and is_complex(first, settings) and len(inputs.recordings) == 1:
            return write_snapshots(calibration, first, settings, target)
        return write_waveforms(calibration, inputs, settings, target, monitor)

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        return simulate.simulate(folder, settings, seed)
