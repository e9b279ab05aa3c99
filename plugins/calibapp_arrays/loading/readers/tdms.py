"""National Instruments' TDMS, read in blocks."""

import logging
import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError, Option, Reader, Recording, Settings, Waveforms
from calibapp_arrays.loading.readers.tdms_rewrite import rewrite_tdms


class TdmsReader(Reader):
    summary = "NI TDMS: the channels of one group."
    extensions = (".tdms",)
    options = (Option("group", "text", None, "The TDMS group, if several hold channels"),)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"TDSm")

    def read(self, path: Path, settings: Settings) -> Recording:
        from nptdms import TdmsFile
        from nptdms.log import log_manager

        log_manager.set_level(logging.CRITICAL)  # what it would warn of is refused below
        # A stream, so that a stale index file beside it is not used.
        stream, lock = path.open("rb"), Lock()
        try:
            file = TdmsFile.open(stream, raw_timestamps=True)
            if file.file_status.incomplete_final_segment:
                raise InputError(
                    path, "it is truncated: its last segment is incomplete", "Copy it again, or repair it in LabVIEW."
                )
            groups = {
                group.name: usable
                for group in file.groups()
                if (
                    usable := [
                        channel for channel in group.channels() if len(channel) > 1 and channel.dtype.kind in "iufc"
                    ]
                )
            }
            if (
                not groups
                or max(len(channel) for channels in groups.values() for channel in channels) > path.stat().st_size
            ):
                raise InputError(path, "it holds no channels of samples, or is damaged", "Copy or record it again.")
            if settings["group"] not in groups and (len(groups) > 1 or settings["group"]):
                raise ChoiceNeeded(path, "it is not clear which group to read", "group", list(groups))
            group = settings["group"] or next(iter(groups))
            channels, starts = groups[group], _starts(groups[group])
            steps = {channel.properties.get("wf_increment") for channel in channels}
            if len(steps) > 1:
                raise InputError(
                    path,
                    "its channels have different sample rates",
                    "Save the array's channels in a group of their own.",
                )
        except BaseException:
            stream.close()
            raise

        def read(start: int, count: int) -> Array:
            with lock:
                return np.stack([channel.read_data(start, count) for channel in channels], axis=1)

        weakref.finalize(read, stream.close)
        step, lengths = steps.pop(), [len(channel) for channel in channels]
        samples = Waveforms(
            path=path,
            sample_rate=float(f"{1 / step:.9g}") if step else None,
            length=min(lengths),
            channels=len(channels),
            read=read,
            names=tuple(channel.name for channel in channels),
            units=tuple(str(channel.properties.get("unit_string", "")) for channel in channels),
            starts=starts,
            notes=(
                (f"{path.name}: the channels differ in length and were cut to the shortest.",)
                if len(set(lengths)) > 1
                else ()
            ),
        )
        return replace(samples, rewrite=partial(rewrite_tdms, samples, group))


def _starts(channels: list[Any]) -> Array:
    """Each channel's wf_start_offset, plus its wf_start_time after the first channel's if all have one."""
    offsets = np.array([float(channel.properties.get("wf_start_offset", 0)) for channel in channels])
    stamps = [channel.properties.get("wf_start_time") for channel in channels]
    if not all(hasattr(stamp, "second_fractions") for stamp in stamps):
        return offsets
    ticks = [(int(stamp.seconds) << 64) + int(stamp.second_fractions) for stamp in stamps]
    return offsets + [(tick - ticks[0]) / 2**64 for tick in ticks]
