"""A 24-bit WAV file that is whole after every block, so that a crash leaves it readable. Past 4 GiB it is RF64."""

import os
import struct
from pathlib import Path

import numpy as np

from calibapp.core.arrays import Array
from calibapp.files.dropouts import as_chunk

_BYTES = 3
_FULL_SCALE = 2**23
_EXTENSIBLE = 0xFFFE
_PCM = bytes.fromhex("0100000000001000800000aa00389b71")
_LONGEST_RIFF = 2**32 - 2
_SEE_DS64 = 0xFFFFFFFF


class GrowingWav:
    """`dropouts` are the samples before which sound was lost."""

    def __init__(self, path: Path, channels: int, rate: int) -> None:
        self._channels, self._rate = channels, rate
        self.length = 0
        self.dropouts: list[int] = []
        self._stream = path.open("wb")
        self._start = self._stream.write(self._header())
        self._stream.flush()

    def append(self, block: Array) -> None:
        """Add (count, channels) samples with a full scale of 1."""
        whole = np.clip(np.rint(np.nan_to_num(block) * _FULL_SCALE), -_FULL_SCALE, _FULL_SCALE - 1).astype("<i4")
        self._stream.seek(self._start + self.length * self._channels * _BYTES)
        self._stream.write(whole.view(np.uint8).reshape(-1, 4)[:, :_BYTES].tobytes())
        self._stream.write(b"\0" * (self._stream.tell() % 2))
        self.length += len(block)
        # Seeking writes the samples out, so the header never claims more than is there.
        self._stream.seek(0)
        self._stream.write(self._header())
        self._stream.flush()

    def sync(self) -> None:
        os.fsync(self._stream.fileno())

    def close(self) -> None:
        self._stream.close()

    def _header(self) -> bytes:
        frame, dropouts = self._channels * _BYTES, as_chunk(self.dropouts)
        layout = (
            _EXTENSIBLE,
            self._channels,
            self._rate,
            self._rate * frame,
            frame,
            8 * _BYTES,
            22,
            8 * _BYTES,
            0,
            _PCM,
        )
        chunks, data = struct.pack("<4sIHHIIHHHHI16s", b"fmt ", 40, *layout) + dropouts, self.length * frame
        total = 4 + 36 + len(chunks) + 8 + data + data % 2
        if total <= _LONGEST_RIFF:
            return (
                struct.pack("<4sI4s4sI28x", b"RIFF", total, b"WAVE", b"JUNK", 28)
                + chunks
                + struct.pack("<4sI", b"data", data)
            )
        sizes = struct.pack("<4sI4s4sIQQQI", b"RF64", _SEE_DS64, b"WAVE", b"ds64", 28, total, data, self.length, 0)
        return sizes + chunks + struct.pack("<4sI", b"data", _SEE_DS64)
