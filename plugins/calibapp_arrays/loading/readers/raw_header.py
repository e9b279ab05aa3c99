"""Finds where a raw file's samples start. A wrong guess would rotate the channels, so what is not clear is asked.

A *frame* is one sample of each channel. Bytes that fill no whole frame are a header, or the end of a file that was cut
short. A header shows as values that their channels never take later, and it ends where whole frames begin.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError
from calibapp_arrays.loading.readers.interleaved import Encoding

_LONGEST_FOUND = 256  # bytes; a longer run of wild values is likelier a converter that settles
_PROBE_FRAMES = 2048  # read after the start, and again from the middle, to learn each channel's range
_FEWEST_FRAMES = 64  # fewer show no range
_WILD = 0.5  # of a channel's range, beyond either end of it
_MOST_CHANNELS_TRIED = 64
_SMOOTHER = 0.5  # another count of channels that halves the steps between samples is likely the true one
_MAGIC = re.compile(rb"[A-Za-z][A-Za-z0-9]{3}")  # as many formats start


@dataclass(frozen=True, eq=False)
class _Start:
    """A file's first samples, each judged by its channel's later values. They begin at byte `offset`.

    A sample `is_still` if its channel is constant later.
    """

    offset: int
    size: int
    is_wild: Array
    is_still: Array
    is_zero: Array

    @property
    def is_foreign(self) -> Array:
        """Wild in a constant channel, so that no converter made it."""
        return self.is_wild & self.is_still

    def fills_frames(self, end: int, frame: int) -> bool:
        """Whether, with no header, only constant channels lie between byte `end` and the end of its frame."""
        return not self.offset and bool(self.is_still[self._span(end, -end % frame)].all())

    def is_padding(self, first: int, count: int) -> bool:
        """Whether those bytes are zeros, which the channels' samples are not."""
        span = self._span(first, count)
        return bool(self.is_zero[span].all() and self.is_wild[span].any())

    def _span(self, first: int, count: int) -> slice:
        return slice((first - self.offset) // self.size, (first + count - self.offset) // self.size)

    def end_of(self, marks: Array) -> int:
        """The byte after the last marked sample, or 0."""
        return self.offset + self.size * (int(np.flatnonzero(marks)[-1]) + 1) if marks.any() else 0

    def could_end_header(self, header: int) -> bool:
        """Whether the last sample before byte `header` is wild, or zero as the top of a small number is."""
        last = (header - self.offset) // self.size - 1
        return 0 <= last < len(self.is_wild) and bool(self.is_wild[last] or self.is_zero[last])


def sample_bytes(path: Path, layout: str, channels: int, header: int | None) -> tuple[int, int, tuple[str, ...]]:
    """The offset and size of the samples, and notes. `header` is in bytes, if the user gave it."""
    size, encoding = path.stat().st_size, Encoding(layout)
    frame = encoding.size * channels
    if header is None:
        found = _found_header(path, encoding, channels, size % frame)
        if found is None and not size % frame:
            raise ChoiceNeeded(path, "it starts with a header whose length in bytes is not clear", "raw_header")
        if found is None:
            cause = (
                f"its {size} bytes are not whole samples of {channels} channels of {layout}. If those are right, "
                f"the {size % frame} left over are a header, or the file is cut short and its header is 0"
            )
            raise ChoiceNeeded(path, cause, "raw_header")
        if not found:
            return 0, size, ()
        note = f"A header of {found} bytes was found before the raw samples, and skipped; raw_header overrides that."
        return found, size - found, (note,)
    if header + frame > size:
        cause = f"its {size} bytes hold no samples after a header of {header}"
        raise InputError(path, cause, "Check raw_header, or copy it again.")
    if not (left := (size - header) % frame):
        return header, size - header, ()
    is_borne_out = header == 0 or _found_header(path, encoding, channels, header % frame) == header
    if not is_borne_out or _suits_other_layout(path, encoding, channels, header):
        cause = f"after a header of {header} bytes, its samples of {channels} channels of {layout} leave {left} over"
        raise InputError(path, cause, "Check raw_header, raw_channels and raw_format, or copy it again.")
    return header, size - header - left, (f"{path.name} is cut short: its last {left} bytes were not used.",)


def _found_header(path: Path, encoding: Encoding, channels: int, least: int) -> int | None:
    """The length of a header of `least` bytes plus whole frames, which may be 0; or None if that is not clear."""
    frame, unseen = encoding.size * channels, None if least else 0
    if (start := _judged_start(path, encoding, channels, least)) is None:
        return unseen
    with path.open("rb") as stream:
        has_magic = _MAGIC.match(stream.read(4)) is not None and bool(start.is_wild[0])
    end = start.end_of(start.is_foreign) or start.end_of(start.is_wild)
    if not 0 < end <= _LONGEST_FOUND:
        return unseen
    # Whole wild frames are what a converter's glitch leaves, and prove nothing.
    if not (start.is_foreign.any() or has_magic) and (not least or start.fills_frames(end, frame)):
        return unseen
    header = end + (least - end) % frame
    if not start.could_end_header(header):
        return unseen if end % frame == 0 else None
    while start.is_padding(header, frame):
        header += frame
    return unseen if _suits_other_layout(path, encoding, channels, header) else header


def _judged_start(path: Path, encoding: Encoding, channels: int, least: int) -> _Start | None:
    """None if the file is too short or too still to tell."""
    frame = encoding.size * channels
    body = least + frame * (2 * _LONGEST_FOUND // frame + 1)
    frames = (path.stat().st_size - body) // frame
    if frames < _FEWEST_FRAMES:
        return None
    probes = [_values(path, encoding, body + frame * first, channels, _PROBE_FRAMES) for first in (0, frames // 2)]
    later = np.vstack(probes)
    low, high = later.min(axis=0), later.max(axis=0)
    if not np.isfinite(later).all() or np.all(low == high):
        return None
    offset = least % encoding.size
    count = (body - offset) // encoding.size
    first, own = _values(path, encoding, offset, 1, count), np.arange(-count, 0) % channels
    low, high = (edge.reshape(channels, -1)[own] for edge in (low, high))
    is_wild = ~((first >= low - _WILD * (high - low)) & (first <= high + _WILD * (high - low))).all(axis=1)
    is_zero = np.fromfile(path, np.uint8, body - offset, offset=offset).reshape(count, -1).max(axis=1) == 0
    return _Start(offset, encoding.size, is_wild, (low == high).all(axis=1), is_zero)


def _suits_other_layout(path: Path, encoding: Encoding, channels: int, header: int) -> bool:
    """Whether the samples would be far smoother if they started some bytes later, or were of another count."""
    middle = header + encoding.size * ((path.stat().st_size - header) // encoding.size // 2)

    def step(values: Array, lag: int) -> float:
        with np.errstate(all="ignore"):  # floats that are read out of step can be anything
            return float(np.abs(values[lag:] - values[:-lag]).mean())

    values, *shifted = (
        _values(path, encoding, middle + shift, 1, _PROBE_FRAMES * channels) for shift in range(encoding.width)
    )
    if len(values) < _FEWEST_FRAMES * channels:
        return False
    smoother = _SMOOTHER * step(values, channels)
    if encoding.name[1] != "f" and any(step(other, channels) < smoother for other in shifted):
        return True
    # Close microphones are alike too, but then neighbours are more so than any others.
    counts = range(2, min(_MOST_CHANNELS_TRIED + 1, len(values) // 2))
    return min(step(values, count) for count in counts) < min(smoother, step(values, 1))


def _values(path: Path, encoding: Encoding, offset: int, channels: int, frames: int) -> Array:
    """Up to that many frames as rows of real numbers; I and Q are a column each."""
    frame = encoding.size * channels
    data = np.fromfile(path, np.uint8, frame * frames, offset=offset)
    return encoding.decode(data[: len(data) // frame * frame]).reshape(-1, channels).view(float)
