"""Waveforms that are kept as a named array, or as a table's columns."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    Array,
    ChannelChanges,
    ChoiceNeeded,
    InputError,
    Recording,
    Settings,
    Table,
    Variables,
    Waveforms,
    split_unit,
    write_changed,
)
from calibapp_arrays.loading.complex_columns import column_pairs, from_pairs
from calibapp_arrays.loading.named_arrays import RATE_NAMES, data_variable, scalar, stored_positions

_TIME_UNITS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_TIME_NAMES = ("t", "time", "time_s", "seconds")


def as_waveforms(recording: Recording, settings: Settings, sensors: int | None = None) -> Waveforms:
    """Any recording as waveforms, which can be rewritten if it can. `sensors` is the expected number of channels."""
    if isinstance(recording, Waveforms):
        return recording
    if isinstance(recording, Table):
        return from_pairs(recording, pairs) if (pairs := column_pairs(recording)) else _from_table(recording)
    if not isinstance(recording, Variables):
        raise InputError(recording.path, "model array cannot use this kind of file", "Give recordings of the array.")
    name = data_variable(recording, settings)
    values = recording.arrays[name]
    values = values.reshape(-1, 1) if values.ndim == 1 else values
    if values.ndim > 3:
        cure = "Give samples x channels, or samples x channels x directions."
        raise InputError(recording.path, f"{name} has shape {values.shape}", cure)
    order = _axes(recording, name, values.shape, settings["channel_axis"], sensors)
    arranged = values.transpose(order)
    samples = arranged.reshape(-1, arranged.shape[-1])
    take = Waveforms(
        path=recording.path,
        sample_rate=scalar(recording, RATE_NAMES),
        length=len(samples),
        channels=samples.shape[1],
        read=partial(_rows, samples),
        take_length=arranged.shape[-2],
        positions=stored_positions(recording, samples.shape[1]),
        suffixes=recording.suffixes,
    )

    def rewrite(target: Path, changes: ChannelChanges) -> tuple[str, ...]:
        new = samples.astype(np.result_type(samples, float))
        new[:, changes.channels] = np.vstack(list(changes.blocks(take)))
        new = new.astype(samples.dtype) if samples.dtype.kind in "fc" else new
        stored = new.reshape(arranged.shape).transpose(np.argsort(order)).reshape(recording.arrays[name].shape)
        return write_changed(recording, {name: stored}, settings, target)

    return replace(take, rewrite=rewrite)


def _axes(file: Variables, name: str, shape: tuple[int, ...], given: int | None, sensors: int | None) -> list[int]:
    """The axes of the takes (if any), the samples and the channels. The samples' is the longest."""
    others = [axis for axis in range(len(shape)) if axis != given]
    samples = max(others, key=lambda axis: shape[axis])
    rest = [axis for axis in range(len(shape)) if axis != samples]
    stored = stored_positions(file)
    expected = sensors or (None if stored is None else len(stored))
    suiting = [axis for axis in rest if axis == given] or [
        axis for axis in rest if len(rest) == 1 or shape[axis] == expected
    ]
    if len(suiting) != 1:
        cause = f"{name} has shape {shape}, and it is not clear which axis (from 0) is the channels"
        raise ChoiceNeeded(file.path, cause, "channel_axis", [str(axis) for axis in rest])
    return [*(axis for axis in rest if axis != suiting[0]), samples, suiting[0]]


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
    bare, units = zip(*map(split_unit, names), strict=True)
    take = Waveforms(
        path=table.path,
        sample_rate=rate,
        length=len(samples),
        channels=len(names),
        read=partial(_rows, samples),
        names=tuple(names),
    )
    if len(set(bare)) == len(bare):  # else what is in brackets tells them apart, and is no unit
        take = replace(take, labels=bare, units=units)

    def rewrite(target: Path, changes: ChannelChanges) -> tuple[str, ...]:
        assert table.rewrite is not None
        places = (changes.channels + len(table.columns) - len(names)).tolist()
        return table.rewrite(target, dict(zip(places, np.vstack(list(changes.blocks(take))).T, strict=True)))

    return replace(take, rewrite=rewrite if table.rewrite else None)


def _rows(samples: Array, start: int, count: int) -> Array:
    return samples[start : start + count]
