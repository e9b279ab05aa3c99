"""Model `fmcw`: a sensor is a virtual antenna, and a signal is one echo."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import (
    ARRAY_EXTENSIONS,
    SAMPLE_OPTIONS,
    TINY,
    VARIABLE,
    Array,
    Calibration,
    InputError,
    Inputs,
    Model,
    Monitor,
    Option,
    Preview,
    Quantiser,
    Settings,
    Simulation,
    Task,
    Variables,
    check_size,
    finite_numbers,
    headroom_factor,
    numbered,
    power,
    write_changed,
)
from calibapp_arrays import fmcw_simulate as simulate
from calibapp_arrays.fitting.fmcw.echoes import Echo, find_echoes
from calibapp_arrays.fitting.fmcw.task import FmcwTask, as_scenes, iq_check
from calibapp_arrays.loading.anchors import SOURCE_TOLERANCE
from calibapp_arrays.loading.complex_takes import UNSIGNED, unwrapped
from calibapp_arrays.loading.cube import Cube, is_radar_cube, may_be_radar_cube, read_cube, same_antennas
from calibapp_arrays.loading.named_arrays import named
from calibapp_arrays.loading.readers.dca1000 import Capture
from calibapp_arrays.loading.rig import Rig, build_rig
from calibapp_arrays.loading.takes import take_names
from calibapp_arrays.physics.medium import check_size_suits
from calibapp_arrays.writing.iq import multiplier
from calibapp_arrays.writing.matching import at_carrier, by_position

_MOST_FRAMES = 200  # of each take, evenly spread, beside those with a listed reflector
_AS_AN_ARRAY = {
    "speed": None,
    "medium": "light",
    "temperature": 20.0,
    "field": "far",
    "position_tolerance": 0.0,
    "elevation": None,
}


class FmcwModel(Model):
    summary = "MIMO radar: a gain and phase per virtual antenna, from the echoes in a cube of chirps."
    options = (
        Option(
            "frequency",
            "float",
            None,
            "The middle of the sweep, if the file does not say",
            "Hz",
            minimum=1e6,
            inherited=False,
        ),
        Option(
            "transmitters", "int", None, "How many transmitters take turns; 1 if they do not", minimum=1, maximum=64
        ),
        Option("sources", "path", None, "A CSV of reflectors in known directions, by frame"),
        Option("channels", "text", None, "The virtual antennas to use, such as 1-8", inherited=False, advanced=True),
        Option(
            "slope", "float", None, "How fast the sweep rises, for the range bias", "Hz/s", minimum=1, advanced=True
        ),
        Option(
            "sample_rate", "float", None, "The rate of the samples, for the range bias", "Hz", minimum=1, advanced=True
        ),
        SOURCE_TOLERANCE,
        VARIABLE,
        *SAMPLE_OPTIONS,
    )
    sensor_noun, takes_geometry = "Virtual antenna", True
    simulation_options = simulate.OPTIONS
    output_extensions, keeps_format = ARRAY_EXTENSIONS, True

    def claims(self, inputs: Inputs, given: Settings) -> bool:
        first = inputs.recordings[0]
        return isinstance(first, Variables) and (is_radar_cube(first, given) or may_be_radar_cube(first, given))

    def prepare(self, inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
        cubes = [
            read_cube(file, settings, len(inputs.geometry.positions) if inputs.geometry else None)
            for file in inputs.recordings
        ]
        first, (_, _, antennas, samples) = cubes[0], cubes[0].frames.shape
        frequency = first.required(settings, "frequency", "its frequency in Hz")
        transmitters = int(first.required(settings, "transmitters", "how many transmitters take turns"))
        for cube in cubes:
            if cube.frames.shape[2:] != (antennas, samples) or antennas % transmitters:
                cause = (
                    f"its {cube.frames.shape[2]} antennas and {cube.frames.shape[3]} samples do not suit "
                    f"{transmitters} transmitters, or the other takes"
                )
                raise InputError(cube.path, cause, "Give chirps x virtual antennas x samples, of one profile.")
        rig = build_rig(inputs, {**_AS_AN_ARRAY, **settings}, first, antennas, frequency)[0]
        check_size_suits(rig.geometry, rig.speed, frequency, frequency)
        found = [
            _echoes(cube, rig, take, transmitters, monitor.share(take, len(cubes))) for take, cube in enumerate(cubes)
        ]
        found = [(_as_in(first, cube, echoes), cells) for cube, (echoes, cells) in zip(cubes, found, strict=True)]
        slope, rate = first.stated(settings, "slope"), first.stated(settings, "sample_rate")
        if not any(echoes for echoes, _ in found):
            raise InputError(
                first.path, "no echo stands 15 dB above the noise", "Check the cube's axes, or record a reflector."
            )
        scenes, biases = as_scenes(
            rig, [echoes for echoes, _ in found], rig.speed * rate / (2 * slope) if slope and rate else None
        )
        notes = tuple(f"{cube.path.name} {UNSIGNED}" for cube in cubes if unwrapped(cube.frames[0]) is not None)
        facts: dict[str, Any] = dict(first.orders)
        if biases:
            facts["range_bias_m"] = float(np.median(biases))
            notes += (f"The radar overstates the reflector's range by {facts['range_bias_m']:.3f} m.",)
        elif any(anchor.distance for anchor in rig.anchors):
            notes += ("To find the range bias too, give the options slope and sample_rate.",)
        if (stated := named(first.file, ("range_bias",))) is not None:
            facts.setdefault("range_bias_m", float(stated[0]))
        names, shown = take_names([cube.path for cube in cubes]), _preview(first, rig, found[0][1], len(scenes))
        iq_order = iq_check([echo for echoes, _ in found for echo in echoes])
        return FmcwTask(rig, scenes, names, frequency, transmitters, facts, shown, notes, iq_order)

    def apply(
        self, calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
    ) -> tuple[str, ...]:
        if len(inputs.recordings) > 1:
            raise InputError(inputs.recordings[-1].path, "several takes were given", "Name a folder as the output.")
        cube = read_cube(
            inputs.recordings[0], settings, calibration.wiring.count if calibration.wiring else len(calibration.sensors)
        )
        matched = None if settings["channels"] else same_antennas(cube, calibration.findings)
        places, count = matched or (np.arange(cube.frames.shape[2]), cube.frames.shape[2])
        factors = np.ones((count, 1), complex)
        chosen = by_position(calibration, cube.path, numbered(count), settings["channels"])
        factors[chosen, 0] = at_carrier(calibration, cube.path, cube.stated(settings, "frequency"), None)
        factors[chosen] *= headroom_factor(settings)
        notes: tuple[str, ...] = ()
        if len(cube.orders.get("tx_order", ())) > 1 and not matched and not settings["channels"]:
            notes = (
                "The calibration does not say which transmitter is which, so its rows were taken in this file's order.",
            )
        with Quantiser(cube.path) as quantiser:
            multiply = multiplier(cube.frames[0], quantiser)

            def corrected(number: int, frame: Array) -> Array:
                monitor.report(number / len(cube.frames))
                return multiply(frame, factors[places]).astype(frame.dtype)

            if isinstance(cube.file, Capture) and cube.file.can_rewrite(target) and settings["sample_type"] == "same":
                return notes + cube.file.frames.rewrite(target, corrected)
            check_size(cube.path, "its corrected samples", 8 * math.prod(cube.frames.shape))
            frames = np.empty(cube.frames.shape, cube.frames[0].dtype)
            for number, frame in enumerate(cube.frames):
                frames[number] = corrected(number, frame)
        shape = frames.shape if isinstance(cube.file, Capture) else cube.file.arrays[cube.name].shape
        return notes + write_changed(cube.file, {cube.name: frames.reshape(shape)}, settings, target)

    def simulate(self, folder: Path, settings: Settings, seed: int) -> Simulation:
        return simulate.simulate(folder, settings, seed)


def _as_in(first: Cube, cube: Cube, echoes: list[Echo]) -> list[Echo]:
    """A take's `echoes`, with their antennas in the order of the `first` take's."""
    if (matched := same_antennas(cube, first.orders)) is None:
        return echoes
    return [replace(echo, pattern=echo.pattern[np.argsort(matched[0])]) for echo in echoes]


def _echoes(cube: Cube, rig: Rig, take: int, transmitters: int, monitor: Monitor) -> tuple[list[Echo], Array]:
    """The take's echoes, and its first frame's power by Doppler and range."""
    count = len(cube.frames)
    listed = [np.clip(one.start - 1, 0, count - 1) for one in rig.anchors if one.take == take]
    numbers = np.unique(np.append(np.linspace(0, count - 1, _MOST_FRAMES).round(), listed)).astype(int)
    echoes: list[Echo] = []
    maps: list[Array] = []
    for index, number in enumerate(numbers):
        monitor.report(index / len(numbers))
        frame = finite_numbers(cube.path, cube.name, cube.frames[number], 3)
        found, cells = find_echoes(frame if (signed := unwrapped(frame)) is None else signed, int(number), transmitters)
        echoes, maps = echoes + found, maps or [cells]
    return echoes, maps[0]


def _preview(cube: Cube, rig: Rig, cells: Array, echoes: int) -> Preview:
    frames, chirps, antennas, samples = cube.frames.shape
    first = cube.frames[0] if (signed := unwrapped(cube.frames[0])) is None else signed
    levels = power(first).mean(axis=(0, 2), dtype=float)[np.array(rig.wiring.channels) - 1]
    return Preview(
        description=f"{frames} frame(s) of {chirps} chirps, {antennas} virtual antennas; {echoes} echoes",
        levels_db=10 * np.log10(levels + TINY),
        x=np.arange(samples, dtype=float),
        x_label="Range bin",
        image=10 * np.log10(np.fft.fftshift(cells, axes=0)),
        y=np.arange(chirps, dtype=float) - chirps // 2,
        y_label="Doppler bin",
    )
