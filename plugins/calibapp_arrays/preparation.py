"""From inputs and options to a broadband or a narrowband task."""

from dataclasses import replace
from functools import partial

import numpy as np

from calibapp.plugin import (
    Array,
    ChoiceNeeded,
    Geometry,
    InputError,
    Inputs,
    Monitor,
    Settings,
    Task,
    Waveforms,
    Wiring,
    distinct,
    power,
)
from calibapp_arrays.anchors import read_anchors
from calibapp_arrays.broadband.background import Background
from calibapp_arrays.broadband.preview import preview
from calibapp_arrays.broadband.scenes import Scenes, silent_entries
from calibapp_arrays.broadband.stretches import survey
from calibapp_arrays.broadband.task import BroadbandTask
from calibapp_arrays.declared import as_declared
from calibapp_arrays.medium import check_size_suits, choose_band, diameter, position_tolerance, wave_speed
from calibapp_arrays.narrowband.loading import ComplexTake, complex_takes, dc_offsets, unwrapped
from calibapp_arrays.narrowband.snapshots import from_cross_spectrum, from_snapshots, is_cross_spectral, thinned
from calibapp_arrays.narrowband.task import NarrowbandTask
from calibapp_arrays.rig import Rig, channel_names, chosen_channels, match_geometry
from calibapp_arrays.takes import CARRIER_TOLERANCE, as_takes, require_rate, with_channels


def broadband_task(inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
    """The task for real waveforms."""
    recorded, notes = as_takes(inputs.recordings, settings)
    first = recorded[0]
    rig, chosen = _rig(inputs, settings, first, first.channels, 0.0)
    rate = require_rate(first)
    takes, declared = zip(*(as_declared(with_channels(take, chosen)) for take in recorded), strict=True)
    notes += tuple(note for some in declared for note in some)
    band, band_notes = choose_band(rig.geometry, rig.speed, rate, settings["band"])
    parts = [_within(take, settings["time"]) for take in takes]
    found = survey(parts, band, diameter(rig.geometry) / rig.speed, monitor)
    scenes = replace(found.scenes, times=found.scenes.times + (settings["time"] or (0,))[0])
    notes += band_notes
    if found.impulse_responses:
        count = f"{found.impulse_responses} of {len(takes)} takes"
        notes += (f"{count} are impulse responses; phases come from their direct sound.",)
    for take, silent in zip(takes, found.silent_in_take, strict=True):
        if silent.any():
            notes += (f"{take.path.name}: silent channel(s) {', '.join(np.array(rig.sensors)[silent])}.",)
    if clipped := int(scenes.clipped.any(axis=1).sum()):
        notes += (f"{clipped} of {len(scenes)} stretches are clipped on some channel; what is clipped was not used.",)
    return BroadbandTask(
        replace(rig, sample_rate=rate), scenes, notes, found.background, partial(preview, takes, scenes)
    )


def narrowband_task(inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
    """The task for complex snapshots or cross-spectral matrices."""
    takes = complex_takes(inputs.recordings, settings, len(inputs.geometry.positions) if inputs.geometry else None)
    first = takes[0]
    for take in takes:
        if take.values.shape[-2] != first.values.shape[-2]:
            raise InputError(take.path, f"it has other sensors than {first.path.name}", "Give takes of one array.")
    frequencies = _frequencies(takes, settings["frequency"])
    rig, chosen = _rig(inputs, settings, first, first.values.shape[-2], float(frequencies.max()))
    if len(frequencies) > 1:
        return _from_spectra(rig, takes, chosen, frequencies, settings)
    check_size_suits(rig.geometry, rig.speed, frequencies[0], frequencies[0])

    scenes, snapshots, notes = [], [], [note for take in takes for note in take.notes]
    for index, take in enumerate(takes):
        if (signed := unwrapped(take.values)) is not None:
            notes.append(f"{take.path.name} holds signed 16-bit I/Q stored as unsigned; it was converted.")
        values = take.values if signed is None else signed
        stack = values.reshape(-1, *values.shape[-2:])[:, chosen]
        if is_cross_spectral(values):
            scenes += [from_cross_spectrum(matrix[:, chosen], index, number) for number, matrix in enumerate(stack)]
        else:
            snapshots += [(index, block) for block in stack]
    offsets = dc_offsets([block for _, block in snapshots]) if snapshots else None
    if offsets is not None:
        notes.append("The channels have a DC offset, which was removed before calibrating.")
    for number, (index, block) in enumerate(snapshots):
        monitor.report(number / len(snapshots))
        scenes += from_snapshots(block if offsets is None else block - offsets, index)
    if not any(scene.columns.any() for scene in scenes):
        raise InputError(first.path, "it holds only zeros", "Record again with a source on.")
    return NarrowbandTask(rig, thinned(scenes), float(frequencies[0]), tuple(notes))


def _rig(
    inputs: Inputs, settings: Settings, take: Waveforms | ComplexTake, count: int, frequency: float
) -> tuple[Rig, Array]:
    source, names, stored = take.path, channel_names(take.names, count), take.positions
    geometry = inputs.geometry or (None if stored is None else Geometry(path=source, positions=stored))
    chosen = chosen_channels(source, names, settings["channels"], geometry.channels if geometry else ())
    sensors, matched = match_geometry(source, geometry, names, chosen)
    if inputs.geometry is None and stored is not None:  # the file's own positions follow its channels
        matched = replace(matched, positions=stored[chosen])
    speed, anchors = wave_speed(settings, frequency), read_anchors(settings["sources"])
    labels, units = (
        tuple(texts[index] for index in chosen) if any(texts) else ()
        for texts in (distinct(take.labels or take.names), take.units)
    )
    tolerance = position_tolerance(matched, settings["position_tolerance"])
    wiring = Wiring(tuple((chosen + 1).tolist()), count, labels, units)
    return Rig(sensors, matched, speed, settings["field"], anchors, wiring, tolerance), chosen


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


def _frequencies(takes: list[ComplexTake], given: float | None) -> Array:
    """One frequency, or one per matrix of a stack of cross-spectral matrices."""
    first = takes[0]
    stored = first.frequencies
    is_spectrum = stored is not None and len(stored) > 1 and first.values.ndim == 3 and len(first.values) == len(stored)
    if given and not is_spectrum:
        return np.array([given])
    if stored is None or not stored.any() or (len(stored) > 1 and not is_spectrum):
        raise ChoiceNeeded(first.path, "it does not state its frequency in Hz", "frequency")
    for take in takes:
        if (
            take.frequencies is None
            or take.frequencies.shape != stored.shape
            or not np.allclose(take.frequencies, stored, rtol=CARRIER_TOLERANCE)
        ):
            raise InputError(
                take.path,
                f"its frequency differs from that of {first.path.name}",
                "Calibrate each frequency on its own.",
            )
    return stored


def _from_spectra(rig: Rig, takes: list[ComplexTake], chosen: Array, frequencies: Array, settings: Settings) -> Task:
    """Each file is one source position, with snapshots or a cross-spectral matrix at every frequency."""
    band, notes = choose_band(rig.geometry, rig.speed, 2.3 * frequencies.max(), settings["band"])
    bins = np.flatnonzero((frequencies >= band[0]) & (frequencies <= band[1]))
    if len(bins) < 4 or np.any(np.diff(frequencies) <= 0):
        raise InputError(
            takes[0].path,
            "fewer than 4 rising frequencies lie in the band",
            "Widen it with --band, or save one frequency.",
        )
    bins = bins[np.unique(np.linspace(0, len(bins) - 1, 128).round().astype(int))]
    stacks = [take.values[bins][:, chosen] for take in takes]
    matrices = np.stack(
        [
            stack[:, :, chosen] if is_cross_spectral(take.values) else stack @ stack.conj().swapaxes(1, 2)
            for take, stack in zip(takes, stacks, strict=True)
        ],
        axis=1,
    )
    values, vectors = np.linalg.eigh(matrices)
    powers, dominant = np.abs(np.diagonal(matrices, axis1=2, axis2=3)), power(vectors[..., -1]) * values[..., -1:]
    levels = powers.sum(axis=0) + 1e-300
    coherence = dominant.sum(axis=0) / levels
    count = len(takes)
    scenes = Scenes(
        frequencies[bins],
        vectors[..., -1].astype(np.complex64),
        powers,
        np.clip(1 - dominant / (powers + 1e-300), 0, 1),
        levels,
        coherence,
        levels < 0,
        silent_entries(levels),
        np.arange(count),
        np.zeros(count),
        np.zeros(count, bool),
    )
    return BroadbandTask(rig, scenes, notes, Background(len(bins), len(chosen)))
