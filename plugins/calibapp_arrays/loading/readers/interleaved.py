"""Interleaved samples at known places in a file: read in blocks, and changed in place in a copy."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, ChannelChanges, InputError, Quantiser, Waveforms

# SigMF's names: real or complex, then float, signed or unsigned, then bits and byte order.
_WIDE = ("i16", "i24", "i32", "u16", "u32", "f32", "f64")
FORMATS = tuple(
    f"{kind}{number}"
    for kind in "rc"
    for number in ("i8", "u8", *(f"{wide}_{order}" for wide in _WIDE for order in ("le", "be")))
)


@dataclass(frozen=True)
class Encoding:
    """One of `FORMATS`. Whole numbers are scaled to 1, unless they are I/Q."""

    name: str

    @property
    def width(self) -> int:
        """The bytes in one real number."""
        return int(self.name[2:].partition("_")[0]) // 8

    @property
    def size(self) -> int:
        """The bytes in one sample."""
        return self.width * (1 + (self.name[0] == "c"))

    def decode(self, data: Array) -> Array:
        """The samples in flat bytes."""
        if self.width == 3:
            triples = data.reshape(-1, 3)[:, :: -1 if self.name.endswith("be") else 1]
            values = np.pad(triples, ((0, 0), (1, 0))).view("<i4")[:, 0] >> 8
        else:
            values = data.view(self._dtype)
        with np.errstate(invalid="ignore"):
            values = (values.astype(float) - self._zero) / self._scale
        return values.view(complex) if self.name[0] == "c" else values

    def encode(self, samples: Array, quantiser: Quantiser) -> Array:
        """The bytes (..., size) of `samples`."""
        values = np.stack([samples.real, samples.imag][: 1 + (self.name[0] == "c")], axis=-1).astype(float)
        values = values * self._scale
        if self.name[1] != "f":
            half = 2 ** (8 * self.width - 1)
            middle = half * (self.name[1] == "u")
            values = quantiser.whole(values + (self._zero - middle), -half, half - 1) + middle
        if self.width == 3:
            data = values.astype("<i4")[..., None].view(np.uint8)[..., :3][..., :: -1 if "be" in self.name else 1]
        else:
            data = values.astype(self._dtype).view(np.uint8)
        return data.reshape(*samples.shape, self.size)

    @property
    def _dtype(self) -> str:
        return f"{'>' if self.name.endswith('be') else '<'}{self.name[1]}{self.width}"

    @property
    def _scale(self) -> float:
        return 1.0 if self.name[0] == "c" or self.name[1] == "f" else 2.0 ** (8 * self.width - 1)

    @property
    def _zero(self) -> float:
        # Unsigned 16-bit I/Q is left as stored: it is often signed data in the wrong type, which the model detects.
        if self.name[1] != "u" or self.name.startswith("cu16"):
            return 0.0
        return 2.0 ** (8 * self.width - 1) - 0.5 * (self.name[0] == "c")


@dataclass(frozen=True)
class Interleaved:
    """`segments` are the offset and size, in bytes, of each run of samples."""

    path: Path
    layout: str
    channels: int
    segments: tuple[tuple[int, int], ...]

    def waveforms(self) -> Waveforms:
        for _, size in self.segments:
            if size % self._row:
                cause = f"its {size} bytes are not whole samples of {self.channels} channels of {self.layout}"
                raise InputError(self.path, cause, "Check those, or copy it again.")
        return Waveforms(
            path=self.path,
            sample_rate=None,
            length=sum(size for _, size in self.segments) // self._row,
            channels=self.channels,
            read=self.read,
            full_scale=None if self.layout[1] == "f" else 1.0,
            rewrite=self.rewrite,
        )

    def read(self, start: int, count: int) -> Array:
        parts = [np.fromfile(self.path, np.uint8, size, offset=at) for at, size in self._spans(start, count)]
        data = parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, np.uint8), *parts])
        return Encoding(self.layout).decode(data).reshape(-1, self.channels)

    def rewrite(self, target: Path, changes: ChannelChanges) -> tuple[str, ...]:
        """Copy the file, and change the samples in the copy."""
        shutil.copyfile(self.path, target)
        with Quantiser(self.path) as quantiser:
            self.patch(target, changes.channels, changes.blocks(self.waveforms()), quantiser)
        return ()

    def patch(self, copy: Path, channels: Array, blocks: Iterator[Array], quantiser: Quantiser) -> None:
        """Write `blocks` over `channels` in a copy of the file."""
        encoding, start = Encoding(self.layout), 0
        with copy.open("rb+") as stream:
            for block in blocks:
                new = encoding.encode(block, quantiser)
                for offset, size in self._spans(start, len(block)):
                    stream.seek(offset)
                    rows = np.frombuffer(bytearray(stream.read(size)), np.uint8)
                    rows = rows.reshape(-1, self.channels, encoding.size)
                    rows[:, channels], new = new[: len(rows)], new[len(rows) :]
                    stream.seek(offset)
                    stream.write(rows.tobytes())
                start += len(block)

    @property
    def _row(self) -> int:
        return Encoding(self.layout).size * self.channels

    def _spans(self, start: int, count: int) -> Iterator[tuple[int, int]]:
        skip, wanted = start * self._row, count * self._row
        for offset, size in self.segments:
            if (taken := min(size - skip, wanted)) > 0:
                yield offset + skip, taken
                wanted -= taken
            skip = max(skip - size, 0)
