"""From inputs and options to a task for real waveforms."""

from dataclasses import replace
from functools import partial

import numpy as np

from calibapp.plugin import Array, Geometry, InputError, Inputs, Monitor, Settings, Task, Waveforms
from calibapp_arrays.fitting.broadband.ambient import AmbientTask
from calibapp_arrays.fitting.broadband.listening.heard import Heard
from calibapp_arrays.fitting.broadband.listening.outer_scenes import OuterScenes, outer_scenes
from calibapp_arrays.fitting.broadband.listening.own_noise import noisy_channels, own_noise
from calibapp_arrays.fitting.broadband.listening.survey import Survey, survey
from calibapp_arrays.fitting.broadband.listening.tones import find_tones
from calibapp_arrays.fitting.broadband.method import BroadbandTask
from calibapp_arrays.fitting.broadband.preview import preview
from calibapp_arrays.fitting.broadband.rough_positions import is_far_off, surveyed
from calibapp_arrays.fitting.positions.finding import FEWEST_BLOCKS, FEWEST_SENSORS, find_positions
from calibapp_arrays.fitting.wiring.channels import MEANINGS
from calibapp_arrays.fitting.wiring.checkup import extra_channels, timing_of
from calibapp_arrays.fitting.wiring.clocks import steady_blocks
from calibapp_arrays.fitting.wiring.inspection import Inspection, as_ranges, inspect
from calibapp_arrays.fitting.wiring.timing import CLEAR, Timing
from calibapp_arrays.loading.declared import as_declared, without_dropouts
from calibapp_arrays.loading.glitches import without_glitches
from calibapp_arrays.loading.rig import Rig, build_rig, channel_names, chosen_channels, geometry_of, with_propagation
from calibapp_arrays.loading.takes import as_takes, require_rate, shifted, take_names, with_channels
from calibapp_arrays.physics.medium import choose_band, diameter, wave_speed

_AMBIENT_PARTS = 8


def listen(inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
    """Stage 1. Check the wiring, find the positions if none are given, and reduce the takes to scenes."""
    recorded, notes = as_takes(inputs.recordings, settings, len(inputs.geometry.positions) if inputs.geometry else None)
    first = recorded[0]
    geometry, is_ambient = geometry_of(inputs, first.path, first.positions), settings["scene"] == "diffuse"
    names = channel_names(first.names, first.channels)
    chosen = chosen_channels(first.path, names, settings["channels"], geometry.channels if geometry else ())
    muted, lost = zip(*map(without_dropouts, recorded), strict=True)
    settled, glitches = without_glitches([with_channels(take, chosen) for take in muted])
    takes, declared = zip(*map(as_declared, settled), strict=True)
    notes += glitches + tuple(note for some in lost + declared for note in some)
    rate, parts = require_rate(first), [_within(take, settings["time"]) for take in takes]
    files = take_names([take.path for take in takes])
    if geometry and len(geometry.positions) < len(chosen):
        _refuse_extras(parts, geometry, chosen, settings, monitor)
    if geometry or is_ambient:
        rig = replace(build_rig(inputs, settings, first, first.channels, 0.0)[0], sample_rate=rate)
        band, band_notes = choose_band(rig.geometry, rig.speed, rate, settings["band"])
        rig = with_propagation(rig, inputs, settings, band)
        timing = timing_of(parts, rig.geometry, settings, monitor.part(0, 0.15))[0]
        aperture = rig.aperture(np.arange(len(chosen)), 2 * np.pi * band[1] / rig.speed)
        wiring = inspect(
            timing,
            chosen + 1,
            None if is_ambient else aperture,
            rig.speed,
            rate,
            0.0 if rig.anchors else band[1],
            files,
        )
    else:
        timing = timing_of(parts, None, settings, monitor.part(0, 0.15))[0]
        wiring = inspect(timing, chosen + 1, None, wave_speed(settings), rate, 0.0, files)
        inputs = replace(inputs, geometry=_found_geometry(first, timing, wiring, settings))
        rig = replace(build_rig(inputs, settings, first, first.channels, 0.0)[0], is_measured=False, sample_rate=rate)
        band, band_notes = choose_band(rig.geometry, rig.speed, rate, settings["band"])
        rig = with_propagation(rig, inputs, settings, band)
    parts = [shifted(part, wiring.lags.samples) for part in parts]
    is_rough = not rig.is_measured or (
        not is_ambient and not wiring.failed and is_far_off(timing, aperture, rig.speed, rate)
    )
    is_whole_band = not (settings["band"] or is_ambient)
    tones = find_tones(parts, (0, rate / 2) if is_whole_band else band, rig.sensors)
    if is_rough:
        rig = surveyed(rig, parts, wiring, band, tones, monitor.part(0.15, 0.7, "Finding positions"))
    monitor = monitor.part(0.7 if is_rough else 0.15, 1)
    transit, share = diameter(rig.geometry) / rig.speed, 0.6 if is_whole_band else 1.0
    found = survey(parts, band, transit, tones, monitor.part(0, share), _AMBIENT_PARTS if is_ambient else 1)
    found, noise_notes = _with_noise(found, rig, wiring)
    outer = outer_scenes(parts, found, tones, monitor.part(share, 1)) if is_whole_band else None
    notes += band_notes + _survey_notes(found, rig, takes) + noise_notes + (tones.notes if tones else ())
    notes += tuple(" ".join(remark) for remark in wiring.remarks)
    found, outer = _later_by((settings["time"] or (0,))[0], found, outer)
    task = AmbientTask if is_ambient else BroadbandTask
    return task(
        Heard(rig, found, files, wiring, outer),
        notes,
        partial(preview, takes, tuple(found.scenes.frequencies[[0, -1]])),
    )


def _with_noise(found: Survey, rig: Rig, wiring: Inspection) -> tuple[Survey, tuple[str, ...]]:
    """With each channel's noise, and a note on those that hiss."""
    assert found.background is not None
    wavenumbers = 2 * np.pi * found.scenes.frequencies / rig.speed
    noise = own_noise(found.background, rig.aperture(np.arange(len(rig.sensors)), wavenumbers[-1]), wavenumbers, wiring)
    return replace(found, scenes=replace(found.scenes, noise=noise)), noisy_channels(
        noise, found.background, rig.sensors
    )


def _later_by(start: float, found: Survey, outer: OuterScenes | None) -> tuple[Survey, OuterScenes | None]:
    """With times counted from the start of the file, not of the part that was chosen."""
    times, decays = found.scenes.times + start, [replace(one, time=one.time + start) for one in found.decays]
    found = replace(found, scenes=replace(found.scenes, times=times), decays=decays)
    return found, outer and replace(outer, scenes=replace(outer.scenes, times=times))


def _survey_notes(found: Survey, rig: Rig, takes: tuple[Waveforms, ...]) -> tuple[str, ...]:
    notes = []
    if any(found.is_response):
        count = f"{sum(found.is_response)} of {len(takes)} takes"
        notes.append(f"{count} are impulse responses; phases come from their direct sound.")
    for take, silent in zip(takes, found.silent_in_take, strict=True):
        if silent.any():
            notes.append(f"{take.path.name}: silent channel(s) {', '.join(np.array(rig.sensors)[silent])}.")
    if clipped := int(found.scenes.clipped.any(axis=1).sum()):
        notes.append(
            f"{clipped} of {len(found.scenes)} stretches are clipped on some channel; what is clipped was not used."
        )
    return tuple(notes)


def _refuse_extras(
    takes: list[Waveforms], geometry: Geometry, chosen: Array, settings: Settings, monitor: Monitor
) -> None:
    """If the channels that the geometry lacks can be named, say which to use."""
    rows = len(geometry.positions)
    extras = extra_channels(*timing_of(takes, geometry, settings, monitor), rows)
    if len(chosen) - len(extras) == rows:
        kinds = "; ".join(
            f"channel {chosen[index] + 1} is {MEANINGS[kind].partition(':')[0]}" for index, kind in extras.items()
        )
        cause = f"it has {len(chosen)} channels but {geometry.path.name} has {rows} positions ({kinds})"
        cure = f"Pick the microphones with --set channels={as_ranges(np.delete(chosen, list(extras)) + 1)}."
        raise InputError(takes[0].path, cause, cure)


def _found_geometry(take: Waveforms, timing: Timing, wiring: Inspection, settings: Settings) -> Geometry:
    """A channel that hears nothing is put at the centre, and left out later."""
    rate, speed = require_rate(take), wave_speed(settings)
    heard = np.quantile(timing.heights, 0.75, axis=0) > CLEAR
    used = np.array([index for index in np.flatnonzero(heard) if index not in wiring.faults], int)
    cause = "the sensors' positions are not given, and finding them takes {}"
    cure = "Give a geometry file (--geometry FILE), or record a source that is carried all round the array."
    if len(used) < FEWEST_SENSORS:
        raise InputError(take.path, cause.format(f"{FEWEST_SENSORS} sensors that hear one source"), cure)
    timing = replace(timing, delays=timing.delays - wiring.lags.samples / rate).of_channels(used)
    spans = np.ptp(timing.delays, axis=1)
    if len(spans) >= FEWEST_BLOCKS:
        timing = timing.of_blocks(
            (spans < 1.5 * np.quantile(spans, 0.7)) & steady_blocks(timing, np.median(spans), rate)
        )
    if len(timing.times) < FEWEST_BLOCKS or timing.delays.std(axis=0).mean() < 0.1 * np.median(spans):
        raise InputError(take.path, cause.format("a source that moves"), cure)
    positions = np.zeros((len(heard), 3))
    positions[used] = find_positions(speed * timing.delays)
    return Geometry(path=take.path, positions=positions)


def _within(take: Waveforms, span: tuple[float, float] | None) -> Waveforms:
    if span is None:
        return take
    rate = require_rate(take)
    start, end = int(span[0] * rate), min(int(span[1] * rate), take.length)
    if end <= start:
        raise InputError(
            take.path, f"it ends at {take.length / rate:.3g} s, before the time chosen", "Choose an earlier time."
        )
    return replace(take, length=end - start, read=lambda first, count: take.read(start + first, count))
