"""KrakenSDR's .iqf: frames of a 1024-byte header and then each channel's complex samples in turn."""

import shutil
import struct
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, ChannelChanges, InputError, Option, Reader, Recording, Settings, Waveforms
from calibapp_arrays.loading.readers.uneven import in_memory

_SYNC_WORD = struct.pack("<I", 0x2BF7B95A)
_HEADER_BYTES = 1024
_MOST_CHANNELS = 32
_MOST_FRAMES = 2**20
# Type, channels, carrier, sample rate, length, bits, overdrive, whether the delays and the phases are aligned, and
# whether the noise source is on. The firmware packs these with C's alignment.
_HEADER = struct.Struct("<4xI20xI8xQ8xQI32xII128xII4xI")
_DATA_FRAME = 0
_RECORDER_PADDING = 2**18  # zeros that the firmware's recorder leaves after each frame


@dataclass(frozen=True)
class _Frame:
    offset: int
    channels: int
    length: int
    carrier: int
    rate: int
    hears_antennas: bool
    is_overdriven: bool
    is_aligned: bool

    def samples(self, path: Path, writable: bool = False) -> Array:
        return np.memmap(path, "<c8", "r+" if writable else "r", self.offset, (self.channels, self.length)).T


class KrakenReader(Reader):
    summary = "KrakenSDR's .iqf frames, one or many to a file. Those of its noise source are skipped."
    extensions = (".iqf",)
    options = (
        Option(
            "unaligned",
            "bool",
            False,
            "Use frames too whose headers say that the tuners were not aligned",
            advanced=True,
        ),
    )

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(_SYNC_WORD)

    def read(self, path: Path, settings: Settings) -> Recording:
        found = _frames(path)
        frames = [frame for frame in found if frame.hears_antennas and frame.length]
        if not frames:
            cause = "it holds only the receiver's own calibration or test frames"
            raise InputError(path, cause, "Leave it out, and give data frames.")
        heard, frames = len(frames), [frame for frame in frames if frame.is_aligned or settings["unaligned"]]
        if not frames:
            cause = f"the headers of all {heard} data frames say that the tuners were not aligned in delay and phase"
            cure = "Record once it shows sample and IQ sync. If that is off on purpose, give --set unaligned=true."
            raise InputError(path, cause, cure)
        if len({(frame.channels, frame.carrier, frame.rate) for frame in frames}) > 1:
            raise InputError(path, "its frames differ in carrier, rate or channels", "Record one tuning to a file.")
        ends = np.cumsum([frame.length for frame in frames])

        def read(start: int, count: int) -> Array:
            first, last = np.searchsorted(ends, [start, start + count - 1], side="right")
            parts = [
                frame.samples(path)[max(start - end + frame.length, 0) : start + count - end + frame.length]
                for frame, end in zip(frames[first : last + 1], ends[first:], strict=False)
            ]
            return np.vstack(parts)

        notes = [f"{path.name}: frames that are not from the antennas were skipped."] if heard < len(found) else []
        loose = []
        if len(frames) < heard:
            loose.append(f"{path.name}: in {heard - len(frames)} of {heard} frames the tuners were not aligned.")
        notes += [f"{said} Those were left out." for said in loose]
        if any(frame.is_overdriven for frame in frames):
            notes.append(f"{path.name}: the receiver reports overdrive.")
        samples = Waveforms(
            path=path,
            sample_rate=float(frames[0].rate) or None,
            length=int(ends[-1]),
            channels=frames[0].channels,
            read=read,
            carrier=float(frames[0].carrier) or None,
            notes=tuple(notes),
        )
        return replace(samples, rewrite=partial(_rewrite, samples, frames, loose))


def _frames(path: Path) -> list[_Frame]:
    frames: list[_Frame] = []
    size, place = path.stat().st_size, 0
    with path.open("rb") as stream:
        while place < size:
            stream.seek(place)
            head = stream.read(_HEADER_BYTES)
            if frames and not any(head) and not any(stream.read(_RECORDER_PADDING - _HEADER_BYTES)):
                place += _RECORDER_PADDING
                continue
            if not head.startswith(_SYNC_WORD) or len(head) < _HEADER_BYTES or len(frames) >= _MOST_FRAMES:
                raise InputError(path, f"no frame starts at byte {place}", "Copy or record it again.")
            kind, channels, carrier, rate, length, bits, overdrive, *aligned, noise_source = _HEADER.unpack_from(head)
            is_data = kind == _DATA_FRAME and not noise_source
            if not 1 <= channels <= _MOST_CHANNELS or (is_data and bits != 32):
                cause = f"it declares {channels} channels of {bits}-bit samples"
                raise InputError(path, cause, "Record the DAQ's output, which is 32-bit floats.")
            frames.append(
                _Frame(place + _HEADER_BYTES, channels, length, carrier, rate, is_data, bool(overdrive), all(aligned))
            )
            place += _HEADER_BYTES + channels * length * bits // 4
            if place > size:
                raise InputError(path, "it is truncated: its last frame ends early", "Copy or record it again.")
    return frames


def _rewrite(
    samples: Waveforms, frames: list[_Frame], loose: list[str], target: Path, changes: ChannelChanges
) -> tuple[str, ...]:
    shutil.copyfile(samples.path, target)
    for frame in frames:
        old, new, start = frame.samples(samples.path), frame.samples(target, writable=True), 0
        for block in changes.blocks(in_memory(samples, old)):
            new[start : start + len(block), changes.channels] = block
            start += len(block)
    return tuple(f"{said} Those stay as they were." for said in loose)
