"""Writes TDMS again, with every group, channel and property."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Array, ChannelChanges, Quantiser, Waveforms
from calibapp_arrays.loading.readers.tdms_types import property_types, typed
from calibapp_arrays.loading.readers.uneven import padded

_BLOCK = 2**20


def rewrite_tdms(samples: Waveforms, group: str, target: Path, changes: ChannelChanges) -> tuple[str, ...]:
    """Channels that the file stores raw, with a scale, are written as their scaled values."""
    from nptdms import ChannelObject, GroupObject, RootObject, TdmsFile, TdmsWriter

    with (
        samples.path.open("rb") as stream,
        TdmsFile.open(stream, raw_timestamps=True) as file,
        TdmsWriter(target, version=file.tdms_version) as writer,
        Quantiser(samples.path) as quantiser,
    ):
        channels = [channel for one in file.groups() for channel in one.channels()]
        array = [file[group][name] for name in samples.names]
        changed = [array[index] for index in changes.channels]

        def part(channel: Any, values: Array, properties: Any = None) -> Any:
            return ChannelObject(channel.group_name, channel.name, values, properties)

        kinds = property_types(samples.path)
        groups = [GroupObject(one.name, typed(one.properties, kinds.get(one.path, {}))) for one in file.groups()]
        writer.write_segment([RootObject(typed(file.properties, kinds.get("/", {}))), *groups])
        start = 0
        for channel in channels:  # the first mention of a channel sets its place
            marks = {"NI_Scaling_Status": "scaled"} if _is_scaled(channel) else {}
            blocks = _blocks(channel) if channel not in changed and len(channel) else [_nothing(channel)]
            properties = typed(channel.properties, kinds.get(channel.path, {})) | marks
            for index, values in enumerate(blocks):
                writer.write_segment([part(channel, values, None if index else properties)])
        for block in changes.blocks(padded(samples, [_alone(samples, channel) for channel in array])):
            writer.write_segment(
                [
                    part(channel, quantiser.cast(values[: len(channel) - start], channel.dtype))
                    for channel, values in zip(changed, block.T, strict=True)
                    if len(channel) > start
                ]
            )
            start += len(block)
        scaled = any(map(_is_scaled, channels))
    return (f"{target.name} holds scaled values where {samples.path.name} has raw ones and a scale.",) if scaled else ()


def _is_scaled(channel: Any) -> bool:
    properties = channel.properties
    return properties.get("NI_Scaling_Status") != "scaled" and any(key.startswith("NI_Scale[") for key in properties)


def _nothing(channel: Any) -> Array:
    return np.zeros(0, channel.dtype if channel.dtype.kind in "biufc" else float)


def _blocks(channel: Any) -> Iterator[Any]:
    for start in range(0, len(channel), _BLOCK):
        values = channel.read_data(start, _BLOCK)
        yield values.as_datetime64() if hasattr(values, "as_datetime64") else values


def _alone(samples: Waveforms, channel: Any) -> Waveforms:
    def read(start: int, count: int) -> Array:
        return (channel.read_data(start, count) if count else _nothing(channel))[:, None]

    return replace(samples, length=len(channel), channels=1, read=read)
