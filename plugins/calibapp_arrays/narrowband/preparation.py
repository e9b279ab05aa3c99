"""From inputs and options to a task for complex data."""

import numpy as np

from calibapp.plugin import (
    Array,
    ChoiceNeeded,
    InputError,
    Inputs,
    Monitor,
    Settings,
    Task,
    power,
)
from calibapp_arrays.broadband.scenes import Scenes, silent_entries
from calibapp_arrays.broadband.task import BroadbandTask
from calibapp_arrays.medium import check_size_suits, choose_band
from calibapp_arrays.narrowband.loading import ComplexTake, complex_takes, dc_offsets, unwrapped
from calibapp_arrays.narrowband.snapshots import from_cross_spectrum, from_snapshots, is_cross_spectral, thinned
from calibapp_arrays.narrowband.task import NarrowbandTask
from calibapp_arrays.rig import Rig, build_rig, with_propagation
from calibapp_arrays.takes import CARRIER_TOLERANCE
from calibapp_arrays.wiring.inspection import Inspection


def narrowband_task(inputs: Inputs, settings: Settings, monitor: Monitor) -> Task:
    """The task for complex snapshots or cross-spectral matrices."""
    takes = complex_takes(inputs.recordings, settings, len(inputs.geometry.positions) if inputs.geometry else None)
    first = takes[0]
    for take in takes:
        if take.values.shape[-2] != first.values.shape[-2]:
            raise InputError(take.path, f"it has other sensors than {first.path.name}", "Give takes of one array.")
    frequencies = _frequencies(takes, settings["frequency"])
    rig, chosen = build_rig(inputs, settings, first, first.values.shape[-2], float(frequencies.max()))
    if len(frequencies) > 1:
        return _from_spectra(rig, inputs, takes, chosen, frequencies, settings)
    check_size_suits(rig.geometry, rig.speed, frequencies[0], frequencies[0])
    rig = with_propagation(rig, inputs, settings, (frequencies[0], frequencies[0]))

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


def _from_spectra(
    rig: Rig, inputs: Inputs, takes: list[ComplexTake], chosen: Array, frequencies: Array, settings: Settings
) -> Task:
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
    return BroadbandTask(with_propagation(rig, inputs, settings, band), scenes, notes, Inspection.clean(len(chosen)))
