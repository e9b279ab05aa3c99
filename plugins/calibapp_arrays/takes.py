"""Turns what the readers found into takes: multichannel waveforms of one array."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calibapp.plugin import (
    Array,
    ChoiceNeeded,
    InputError,
    Recording,
    Settings,
    Table,
    Variables,
    Waveforms,
    natural_order,
    split_unit,
)
from calibapp_arrays.named_arrays import RATE_NAMES, data_variable, scalar, stored_positions

_TIME_UNITS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_TIME_NAMES = ("t", "time", "time_s", "seconds")


def as_takes(recordings: Sequence[Recording], settings: Settings) -> tuple[list[Waveforms], tuple[str, ...]]:
    """The takes, and notes on how they were put together. One-channel files are one sensor each."""
    takes = [_as_waveforms(recording, settings) for recording in recordings]
    takes = [replace(take, sample_rate=settings["sample_rate"] or take.sample_rate) for take in takes]
    first = takes[0]
    for take in takes:
        if take.length == 0:
            raise InputError(take.path, "it holds no samples", "Copy or record it again.")
        if take.channels != first.channels:
            raise InputError(
                take.path,
                f"it has {take.channels} channels and {first.path.name} has {first.channels}",
                "Give takes of one array, or one file per sensor.",
            )
        if not np.isclose(take.sample_rate or 0, first.sample_rate or 0, rtol=1e-6):
            raise InputError(
                take.path,
                f"its sample rate is {take.sample_rate} Hz and that of {first.path.name} is {first.sample_rate} Hz",
                "Give recordings at one rate.",
            )
    if first.channels == 1 and len(takes) > 1:
        return _side_by_side(takes)
    return [part for take in takes for part in _split(take)], ()


def require_rate(take: Waveforms) -> float:
    """The sample rate, which the user must give if the file does not."""
    if not take.sample_rate or not np.isfinite(take.sample_rate) or take.sample_rate < 0:
        raise ChoiceNeeded(take.path, "it does not state its sample rate in Hz", "sample_rate")
    return take.sample_rate


def with_channels(take: Waveforms, chosen: Array) -> Waveforms:
    """Only the `chosen` channels, in that order."""
    if np.array_equal(chosen, np.arange(take.channels)):
        return take
    return replace(take, channels=len(chosen), read=lambda start, count: take.read(start, count)[:, chosen])


def checked_samples(take: Waveforms, start: int, count: int) -> Array:
    """`count` rows from `start`, in single precision, refused unless all there and finite."""
    try:
        block = np.asarray(take.read(start, count))
    except InputError:
        raise
    except Exception as error:  # decoders raise anything at all on damaged files
        raise InputError(
            take.path, f"it is damaged after sample {start} ({str(error)[:120]})", "Copy or record it again."
        ) from error
    if len(block) < count:
        raise InputError(
            take.path,
            f"it is truncated: it ends at sample {start + len(block)} of {take.length}",
            "Copy or record it again.",
        )
    with np.errstate(over="ignore", invalid="ignore"):
        block = block.astype(np.complex64 if np.iscomplexobj(block) else np.float32, copy=False)
        fine = np.abs(block) < 1e15
    if not fine.all():
        row, channel = np.argwhere(~fine)[0]
        raise InputError(
            take.path,
            f"channel {channel + 1} has a non-finite or absurdly large value at sample {start + row}",
            "Repair it, or cut that part out.",
        )
    return block


def _as_waveforms(recording: Recording, settings: Settings) -> Waveforms:
    if isinstance(recording, Waveforms):
        return recording
    if isinstance(recording, Table):
        return _from_table(recording)
    if not isinstance(recording, Variables):
        raise InputError(recording.path, "model array cannot use this kind of file", "Give recordings of the array.")
    name = data_variable(recording, settings)
    values = recording.arrays[name]
    values = values.reshape(-1, 1) if values.ndim == 1 else values
    if values.ndim != 2:
        raise InputError(recording.path, f"{name} has shape {values.shape}", "Give samples x channels.")
    samples = values if len(values) >= values.shape[1] else values.T
    return Waveforms(
        path=recording.path,
        sample_rate=scalar(recording, RATE_NAMES),
        length=len(samples),
        channels=samples.shape[1],
        read=partial(_rows, samples),
        positions=stored_positions(recording, samples.shape[1]),
    )


def _from_table(table: Table) -> Waveforms:
    names, columns, rate = list(table.headings), list(table.columns), None
    for name, column in zip(names, columns, strict=True):
        if column.dtype.kind != "f":
            raise InputError(
                table.path, f"column {name!r} is not all numbers", "Give one column of samples per channel."
            )
    heading, unit = split_unit(names[0].lower())
    if heading in _TIME_NAMES and unit in _TIME_UNITS and len(columns) > 1 and len(columns[0]) > 1:
        times = columns.pop(0) * _TIME_UNITS[unit]
        names.pop(0)
        step = (times[-1] - times[0]) / (len(times) - 1)
        if not (step > 0 and np.abs(times - np.linspace(times[0], times[-1], len(times))).max() < 0.6 * step):
            raise InputError(
                table.path,
                "its times are not evenly spaced",
                "Save all samples, with more decimals, or drop the time column and set sample_rate.",
            )
        rate = float(f"{1 / step:.6g}")
    samples = np.stack(columns, axis=1)
    return Waveforms(
        path=table.path,
        sample_rate=rate,
        length=len(samples),
        channels=len(names),
        read=partial(_rows, samples),
        names=tuple(names),
    )


def _rows(samples: Array, start: int, count: int) -> Array:
    return samples[start : start + count]


def _side_by_side(files: list[Waveforms]) -> tuple[list[Waveforms], tuple[str, ...]]:
    names = [file.path.name for file in files]
    # A shell lists mic10 before mic2. Any other order is taken to be the user's own.
    if names in (sorted(names), sorted(names, key=str.lower), sorted(names, key=_as_a_locale_sorts)):
        files = sorted(files, key=lambda file: natural_order(file.path.name))
    length = min(file.length for file in files)
    notes = [f"Each file is one sensor, in this order: {', '.join(file.path.name for file in files)}."]
    if length < max(file.length for file in files):
        notes.append(f"The files differ in length; all were cut to the shortest, {length} samples.")

    def read(start: int, count: int) -> Array:
        return np.hstack([checked_samples(file, start, count) for file in files])

    stems = tuple(file.path.stem for file in files)
    return [replace(files[0], length=length, channels=len(files), read=read, names=stems, positions=None)], tuple(notes)


def _as_a_locale_sorts(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _split(take: Waveforms) -> list[Waveforms]:
    def read_from(offset: int, start: int, count: int) -> Array:
        return take.read(offset + start, count)

    length = take.take_length or take.length
    return [replace(take, length=length, read=partial(read_from, offset)) for offset in range(0, take.length, length)]
