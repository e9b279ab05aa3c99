"""Gathers complex data from files, and repairs the usual slips in saving it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    TINIEST,
    Array,
    ChoiceNeeded,
    InputError,
    Recording,
    Settings,
    Table,
    Variables,
    Waveforms,
    finite_numbers,
    power,
)
from calibapp_arrays.loading.complex_columns import column_pairs
from calibapp_arrays.loading.declared import as_declared
from calibapp_arrays.loading.named_arrays import FREQUENCY_NAMES, SWEEP, data_variable, stored_positions, vector
from calibapp_arrays.loading.takes import as_takes, checked_samples, sensor_order

_BLOCKS = 256
_MOST_SAMPLES = 2**22
_SWEEP_SLACK = 0.005
UNSIGNED = "holds signed 16-bit I/Q stored as unsigned; it was converted."
_OFFSET_BINARY = 0.2  # of the values near mid-scale, where signed ones that have wrapped seldom are
_STEADY = 6  # a mean's power over chance, in most channels
_STEADIEST = 25  # the same in one channel, which is 5 sigma


@dataclass(frozen=True, eq=False)
class ComplexTake:
    """`values` is (sensors, snapshots), or a stack of those or of cross-spectral matrices.

    `numbers` are the snapshots' places in the file, from 0, if only some were read.
    """

    path: Path
    values: Array
    frequencies: Array | None
    positions: Array | None = None
    names: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    numbers: Array | None = None


def as_complex(values: Array) -> Array:
    """Complex numbers for real (sensors, snapshots, 2) pairs of I and Q; anything else as it is."""
    is_paired = values.ndim == 3 and values.shape[2] == 2 and not np.iscomplexobj(values)
    return values[..., 0] + 1j * values[..., 1] if is_paired else values


def stored_snapshots(file: Variables, name: str) -> Array:
    """The checked complex array called `name`, with two or three dimensions."""
    values = as_complex(file.arrays[name])
    return finite_numbers(file.path, name, values, int(np.clip(values.ndim, 2, 3)))


def is_complex(recording: Recording, settings: Settings) -> bool:
    """Whether a recording holds complex snapshots rather than real waveforms."""
    if isinstance(recording, Variables):
        return np.iscomplexobj(as_complex(recording.arrays[data_variable(recording, settings)]))
    if isinstance(recording, Table):
        return bool(column_pairs(recording))
    return (
        isinstance(recording, Waveforms) and recording.length > 0 and np.iscomplexobj(checked_samples(recording, 0, 1))
    )


def complex_takes(recordings: Sequence[Recording], settings: Settings, sensors: int | None) -> list[ComplexTake]:
    """The takes, with sensors along the second-last axis. `sensors` is the geometry's count, if known."""
    for recording in recordings:
        if not is_complex(recording, settings):
            raise InputError(recording.path, "it is real while other files are complex", "Give takes of one kind.")
    if all(isinstance(recording, Waveforms | Table) for recording in recordings):
        return [_sampled(take) for take in as_takes(recordings, settings, sensors)[0]]
    takes = []
    for recording in recordings:
        if not isinstance(recording, Variables):
            raise InputError(recording.path, "it is of another kind than the other files", "Give takes of one kind.")
        values = stored_snapshots(recording, data_variable(recording, settings))
        positions = stored_positions(recording)
        count = sensors or (None if positions is None else len(positions))
        values = values if SWEEP in recording.arrays else oriented(values, count)
        takes.append(ComplexTake(recording.path, values, vector(recording, FREQUENCY_NAMES), positions))
    is_swept = all(isinstance(recording, Variables) and SWEEP in recording.arrays for recording in recordings)
    return _swept(takes, settings["frequency"]) if is_swept else takes


def _swept(sweeps: list[ComplexTake], frequency: float | None) -> list[ComplexTake]:
    """Each sweep at one frequency. Sweeps of one sensor each are joined, folder by folder."""
    if not frequency and len(sweeps[0].values) > 1:
        raise ChoiceNeeded(sweeps[0].path, "it is a sweep, and a table is made for one of its frequencies", "frequency")
    takes: dict[Path, ComplexTake] = {}
    is_single = sweeps[0].values.shape[1] == 1
    order = (
        sensor_order([sweep.path for sweep in sweeps]) if len({sweep.path.parent for sweep in sweeps}) == 1 else None
    )
    for sweep in sorted(sweeps, key=lambda sweep: order.index(sweep.path)) if order else sweeps:
        assert sweep.frequencies is not None
        wanted, known = frequency or sweep.frequencies[0], sweep.frequencies
        if abs(known[nearest := np.abs(known - wanted).argmin()] - wanted) > _SWEEP_SLACK * wanted:
            cause = (
                f"it has no row within {_SWEEP_SLACK:.1%} of {wanted:.10g} Hz; the nearest is {known[nearest]:.10g} Hz"
            )
            raise InputError(sweep.path, cause, "Choose one of its frequencies.")
        key = sweep.path.parent if is_single else sweep.path
        before = [takes[key].values] if key in takes else []
        takes[key] = ComplexTake(key, np.vstack([*before, sweep.values[nearest]]), known[[nearest]])
    return list(takes.values())


def oriented(values: Array, sensors: int | None) -> Array:
    """`values` turned so that its sensors run along the second-last axis."""
    if values.ndim == 3 and values.shape[0] == values.shape[1] == sensors != values.shape[2]:
        return values.transpose(2, 0, 1)
    return values.swapaxes(-1, -2) if values.shape[-2] != sensors == values.shape[-1] else values


def unwrapped(values: Array) -> Array | None:
    """The signed values, if these are signed 16-bit I/Q that was stored as unsigned; else None."""
    parts = np.stack([values.real, values.imag])
    if parts.min() < 0 or not 49152 < parts.max() < 65536 or np.any(parts != np.round(parts)):
        return None
    if np.mean(np.abs(parts - 32768) < 8192) > _OFFSET_BINARY:  # offset binary, which is only a DC offset
        return None
    parts = np.where(parts >= 32768, parts - 65536, parts)
    return parts[0] + 1j * parts[1]


def dc_offsets(snapshots: Sequence[Array], stands_still: bool) -> Array | None:
    """Each sensor's mean (sensors, 1), if it is too steady to be chance and is not all that there is.

    In few snapshots changing sources pass for noise, unless the user has listed one that `stands_still`.
    """
    joined = np.hstack(snapshots)
    parts = list(snapshots) if len(snapshots) > 3 else np.array_split(joined, 8, axis=1)
    if joined.shape[1] < 16:
        return None
    means = np.stack([part.mean(axis=1) for part in parts])
    mean = joined.mean(axis=1)
    chance = np.maximum(means.var(axis=0) / (len(parts) - 1), joined.var(axis=1) / joined.shape[1]) + TINIEST
    steady = power(mean) / chance
    significant = np.median(steady) > _STEADY or steady.max() > _STEADIEST
    # A mean that leaves only noise behind is a source that never moves, not an offset.
    spread = np.linalg.svd(joined[:, :: max(1, joined.shape[1] // 2000)] - mean[:, None], compute_uv=False)
    all_there_is = (
        power(mean).sum() > 10 * joined.var(axis=1).sum()
        and spread[0] < 3 * np.median(spread)
        and (stands_still or len(spread) < joined.shape[1] / 8)
    )
    return mean[:, None] if significant and not all_there_is and not _is_carrier(joined, mean[:, None]) else None


def _is_carrier(snapshots: Array, mean: Array) -> bool:
    """One source has the same size at every sensor. If taking the mean out spoils that, the mean was the source."""
    some = snapshots[:, :: max(1, snapshots.shape[1] // 2000)]

    def unevenness(values: Array) -> float:
        sizes = np.linalg.svd(np.abs(values), compute_uv=False) ** 2
        return float(sizes[1:].sum() / (sizes.sum() + TINIEST))

    return bool(2 * unevenness(some) < unevenness(some - mean) and (some - mean).std() > 0.3 * np.abs(mean).mean())


def _sampled(take: Waveforms) -> ComplexTake:
    """All of a short I/Q recording, or evenly spread blocks of a long one."""
    take, notes = as_declared(take)
    length = min(take.length, max(_MOST_SAMPLES // take.channels, _BLOCKS))
    blocks = 1 if length == take.length else _BLOCKS
    starts = np.linspace(0, take.length - length // blocks, blocks).astype(int)
    values = np.vstack([checked_samples(take, int(start), length // blocks) for start in starts]).T.astype(complex)
    numbers = (starts[:, None] + np.arange(length // blocks)).ravel()
    carrier = None if take.carrier is None else np.array([take.carrier])
    return ComplexTake(take.path, values, carrier, take.positions, take.names, take.labels, take.units, notes, numbers)
