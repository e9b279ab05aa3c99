"""From inputs and options to a task for complex data."""

import numpy as np

from calibapp.plugin import (
    TINIEST,
    Array,
    ChoiceNeeded,
    InputError,
    Inputs,
    Monitor,
    Settings,
    Task,
    power,
)
from calibapp_arrays.fitting.broadband.listening.heard import Heard
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes, silent_entries
from calibapp_arrays.fitting.broadband.listening.survey import Survey
from calibapp_arrays.fitting.broadband.method import BroadbandTask
from calibapp_arrays.fitting.narrowband.redundant.estimate import Parts
from calibapp_arrays.fitting.narrowband.redundant.task import RegularTask, regular_baselines
from calibapp_arrays.fitting.narrowband.sky.task import SkyTask
from calibapp_arrays.fitting.narrowband.snapshots import (
    Scene,
    from_cross_spectrum,
    from_snapshots,
    is_cross_spectral,
    thinned,
    with_known,
)
from calibapp_arrays.fitting.narrowband.task import NarrowbandTask
from calibapp_arrays.fitting.wiring.inspection import Inspection
from calibapp_arrays.loading.anchors import Anchor
from calibapp_arrays.loading.complex_takes import UNSIGNED, ComplexTake, complex_takes, dc_offsets, unwrapped
from calibapp_arrays.loading.rig import Rig, build_rig, with_propagation
from calibapp_arrays.loading.takes import CARRIER_TOLERANCE, take_names
from calibapp_arrays.physics.medium import check_size_suits, choose_band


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

    notes, stacks = [note for take in takes for note in take.notes], []
    for take in takes:
        if (signed := unwrapped(take.values)) is not None:
            notes.append(f"{take.path.name} {UNSIGNED}")
        values = (take.values if signed is None else signed).reshape(-1, *take.values.shape[-2:])
        stacks.append(values[:, chosen][:, :, chosen] if is_cross_spectral(values) else values[:, chosen])
    if not any(stack.any() for stack in stacks):
        raise InputError(first.path, "it holds only zeros", "Record again with a source on.")
    snapshots = [block for stack in stacks if not is_cross_spectral(stack) for block in stack]
    stands_still = any(one.start <= 1 and one.end >= stacks[0].shape[-1] for one in rig.anchors)
    if (offsets := dc_offsets(snapshots, stands_still) if snapshots else None) is not None:
        notes.append("The channels have a DC offset, which was removed before calibrating.")
        stacks = [stack if is_cross_spectral(stack) else stack - offsets for stack in stacks]
    if _is_sky(rig.anchors, stacks):
        return SkyTask(rig, _covariance(stacks), float(frequencies[0]), tuple(notes))
    if all(stack[:, 0].size == 1 for stack in stacks) and not any(anchor.take for anchor in rig.anchors):
        stacks, takes = [np.concatenate(stacks, axis=2)], takes[:1]  # one snapshot a file, so `start` counts the files
    scenes = with_known(_scenes(takes, stacks, rig.anchors, monitor), rig.anchors)
    names = take_names([take.path for take in takes])
    frequency = float(frequencies[0])
    task = NarrowbandTask(rig, thinned(scenes), frequency, tuple(notes), names)
    is_regular = regular_baselines(rig, np.arange(len(rig.sensors)), 2 * np.pi * frequency / rig.speed) is not None
    return RegularTask(task, rig, parts, frequency) if is_regular and (parts := Parts.of(stacks, names)) else task


def _scenes(
    takes: list[ComplexTake], stacks: list[Array], anchors: tuple[Anchor, ...], monitor: Monitor
) -> list[Scene]:
    scenes = []
    for index, (take, stack) in enumerate(zip(takes, stacks, strict=True)):
        is_matrices, length = is_cross_spectral(stack), stack.shape[2]
        for number, block in enumerate(stack):
            monitor.share(index, len(takes)).report(number / len(stack))
            if not is_matrices:
                numbers = (
                    take.numbers
                    if take.numbers is not None and len(take.numbers) == length
                    else number * length + np.arange(length)
                )
                scenes += from_snapshots(block, index, numbers, anchors)
            elif block.diagonal().any() or not block.any():
                scenes.append(from_cross_spectrum(block, index, number))
            else:
                raise InputError(take.path, "its diagonal is not measured", "List the sources with the option sources.")
    return scenes


def _is_sky(anchors: tuple[Anchor, ...], stacks: list[Array]) -> bool:
    """Whether several sources are listed as on all the time."""
    is_always = not any(anchor.is_timed or anchor.take for anchor in anchors)
    return is_always and len(anchors) >= 2 - (is_cross_spectral(stacks[0]) and not stacks[0][0].diagonal().any())


def _covariance(stacks: list[Array]) -> Array:
    each = [
        stack.mean(axis=0)
        if is_cross_spectral(stack)
        else np.mean(stack @ stack.conj().swapaxes(1, 2), axis=0) / stack.shape[2]
        for stack in stacks
    ]
    return np.mean(each, axis=0)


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
    levels = powers.sum(axis=0) + TINIEST
    coherence = dominant.sum(axis=0) / levels
    count = len(takes)
    scenes = Scenes(
        frequencies[bins],
        vectors[..., -1].astype(np.complex64),
        powers,
        np.clip(1 - dominant / (powers + TINIEST), 0, 1),
        levels,
        coherence,
        levels < 0,
        silent_entries(levels),
        np.arange(count),
        np.zeros(count),
        np.zeros(count, bool),
    )
    names = take_names([take.path for take in takes])
    rig = with_propagation(rig, inputs, settings, band)
    return BroadbandTask(Heard(rig, Survey(scenes), names, Inspection.clean(len(chosen))), notes)
