"""The frames of a DCA1000 capture, left on disk. They may run on from one file into the next."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, Quantiser
from calibapp_arrays.loading.readers.mmwave_config import RadarConfig

PART = re.compile(r"(_Raw_)(\d{1,6})$", re.IGNORECASE)
_LANES = 4
_SIGN = np.int16(-(2**15))
_NEAR_THE_ENDS = 2**14  # counts
_MOSTLY = 0.75  # offset binary, read as signed, lies mostly at the ends of the range


class Frames:
    """Indexed like an array of `shape` (frames, chirps, virtual antennas, samples), one frame at a time."""

    def __init__(self, files: Sequence[Path], config: RadarConfig, four_lanes: bool) -> None:
        self.files, self._config, self._four_lanes = files, config, four_lanes
        self._ends = np.cumsum([file.stat().st_size for file in files]).tolist()
        self._slots = np.array(config.receivers) - 1 if four_lanes else np.arange(len(config.receivers))
        lanes, antennas = _LANES if four_lanes else len(self._slots), len(config.transmitters) * len(self._slots)
        self.frame_bytes = 4 * config.loops * len(config.transmitters) * lanes * config.samples
        count, self.left_over = divmod(self._ends[-1], self.frame_bytes)
        # Two lanes carry the samples in pairs.
        self.shape = (count if four_lanes or not config.samples % 2 else 0, config.loops, antennas, config.samples)
        self.is_offset_binary = False
        if len(self):
            reals = self.read(0, 1).real
            self.is_offset_binary = bool(np.mean(np.abs(reals) > _NEAR_THE_ENDS) > _MOSTLY)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, number: int) -> Array:
        return self.read(int(number), 1)[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[number] for number in range(len(self)))

    def read(self, first: int, count: int) -> Array:
        return self._decoded(self._words(first, count)).reshape(count, *self.shape[1:])

    def rewrite(self, target: Path, changed: Callable[[int, Array], Array]) -> tuple[str, ...]:
        """`changed` makes each frame from its number and its samples. A target named as a first part is cut alike."""
        part = PART.search(target.stem)
        names, ends = [target], self._ends[-1:]
        if part and not int(part[2]):
            names += [
                target.with_stem(PART.sub(rf"\g<1>{number}", target.stem)) for number in range(1, len(self.files))
            ]
            ends = self._ends
        with ExitStack() as stack, Quantiser(self.files[0]) as quantiser:
            streams, place = [stack.enter_context(name.open("wb")) for name in names], 0
            for block in self._blocks(changed, quantiser):
                for stream, start, end in zip(streams, [0, *ends], ends, strict=False):
                    stream.write(block[max(start - place, 0) : max(end - place, 0)])
                place += len(block)
        joined = (f"{target.name} holds all {len(self.files)} parts.",) if len(names) < len(self.files) else ()
        return (*joined, "It is read with the same .cfg as the capture.")

    def _blocks(self, changed: Callable[[int, Array], Array], quantiser: Quantiser) -> Iterator[bytes]:
        for number in range(len(self)):
            words = self._words(number, 1)
            new = changed(number, self._decoded(words).reshape(self.shape[1:]))
            new = new.reshape(-1, len(self._slots), self._config.samples)
            for stored, values in zip(self._parts(words), (new.real, new.imag), strict=True):
                whole = quantiser.cast(values, "<i2").reshape(stored[:, self._slots].shape)
                stored[:, self._slots] = whole ^ _SIGN if self.is_offset_binary else whole
            yield words.tobytes()
        yield bytes(self._bytes(len(self) * self.frame_bytes, self.left_over))

    def _bytes(self, place: int, count: int) -> bytearray:
        found = bytearray()
        for file, start, end in zip(self.files, [0, *self._ends], self._ends, strict=False):
            if start < place + count and place < end:
                with file.open("rb") as stream:
                    stream.seek(max(place - start, 0))
                    found += stream.read(count - len(found))
        return found

    def _words(self, first: int, count: int) -> Array:
        return np.frombuffer(self._bytes(first * self.frame_bytes, count * self.frame_bytes), "<i2")

    def _decoded(self, words: Array) -> Array:
        real, imaginary = (
            part[:, self._slots] for part in self._parts(words ^ _SIGN if self.is_offset_binary else words)
        )
        cube = np.empty(real.shape, np.complex64)
        cube.real, cube.imag = real, imaginary
        return cube

    def _parts(self, words: Array) -> tuple[Array, Array]:
        """Views of the real and imaginary parts, each (chirps, receivers, ...) with the samples along the rest."""
        if self._four_lanes:
            pair = words.reshape(-1, self._config.samples, 2, _LANES).transpose(2, 0, 3, 1)
        else:
            pair = words.reshape(-1, len(self._slots), self._config.samples // 2, 2, 2).transpose(3, 0, 1, 2, 4)
        return (pair[1], pair[0]) if self._config.q_first else (pair[0], pair[1])
