"""Writes a sound file again. Plain samples are changed in a copy, so every chunk of metadata stays as it is."""

import os
import shutil
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from calibapp.plugin import Array, ChannelChanges, InputError, Quantiser, Waveforms
from calibapp_arrays.loading.readers.interleaved import Encoding, Interleaved

_PLAIN = {
    "PCM_S8": "ri8",
    "PCM_U8": "ru8",
    "PCM_16": "ri16",
    "PCM_24": "ri24",
    "PCM_32": "ri32",
    "FLOAT": "rf32",
    "DOUBLE": "rf64",
}
_READ_ONLY = os.O_RDONLY | getattr(os, "O_BINARY", 0)
_PROBES = 16
_PROBE_LENGTH = 1024
_STREAM_INFO = 0
_SEEK_TABLE = 3
_LAST_BLOCK = 0x80


def open_sound(path: Path) -> Any:
    """The file, open for reading."""
    import soundfile

    # soundfile takes any file named .raw to have no header, so that name is hidden from it.
    if path.suffix.lower() != ".raw":
        return soundfile.SoundFile(path)
    # As a stream, since on Windows a descriptor means nothing to a library with another C runtime.
    stream = os.fdopen(os.open(path, _READ_ONLY), "rb")
    try:
        sound = soundfile.SoundFile(stream)
    except BaseException:
        stream.close()
        raise
    weakref.finalize(sound, stream.close)
    return sound


@contextmanager
def new_sound(target: Path, rate: float, channels: int, subtype: str, container: str) -> Iterator[Any]:
    """A sound file that is open for writing."""
    import soundfile

    try:
        with soundfile.SoundFile(target, "w", round(rate), channels, subtype, format=container) as file:
            yield file
    except soundfile.LibsndfileError as error:
        cause = f"{channels} channels could not be written as {container} ({error.error_string.rstrip('.')})"
        raise InputError(target, cause, "Check the free space, or end the name in .wav.") from None


def is_lossy(subtype: str) -> bool:
    return not (subtype in _PLAIN or subtype.startswith(("ALAC", "DWVW", "DPCM")))


def for_writing(samples: Array, subtype: str, quantiser: Quantiser) -> Array:
    """What libsndfile stores as `samples` without scaling or clipping them."""
    if subtype in ("FLOAT", "DOUBLE"):
        return samples
    digits = subtype.rpartition("_")[2].lstrip("SU")
    half = 2 ** ((int(digits) if digits.isdecimal() and not is_lossy(subtype) else 16) - 1)
    return (quantiser.whole(samples * half, -half, half - 1) * (2**31 // half)).astype(np.int32)


def rewrite_sound(sound: Waveforms, target: Path, changes: ChannelChanges) -> tuple[str, ...]:
    """The same container and sample type. Compressed samples are encoded again."""
    if not len(changes.channels):
        shutil.copyfile(sound.path, target)
        return ()
    if plain := _plain_samples(sound):
        return plain.rewrite(target, changes)
    with (
        open_sound(sound.path) as old,
        new_sound(target, old.samplerate, old.channels, old.subtype, old.format) as new,
        Quantiser(sound.path) as quantiser,
    ):
        container, subtype = old.format, old.subtype
        for tag, text in old.copy_metadata().items():
            setattr(new, tag, text)
        for block in changes.blocks(sound):
            samples = old.read(len(block), always_2d=True)
            samples[:, changes.channels] = block
            stored = for_writing(samples, subtype, quantiser)
            new.write(stored / 2**31 if is_lossy(subtype) else stored)
    if container == "FLAC" and _copy_flac_metadata(sound.path, target):
        return ()
    again = ", with loss on every channel" if is_lossy(subtype) else ""
    return (f"{target.name} was encoded again as {subtype}{again}. Only its standard tags are kept.",)


def _plain_samples(sound: Waveforms) -> Interleaved | None:
    """Where the samples lie and in which byte order, if reading them there gives what libsndfile gives."""
    import soundfile

    # By descriptor, as in `open_sound`.
    with (
        os.fdopen(os.open(sound.path, _READ_ONLY), "rb") as stream,
        soundfile.SoundFile(stream) as file,
    ):
        file.seek(0)
        offset, number = stream.tell(), _PLAIN.get(file.subtype)
    if (
        number is None
        or offset + (size := sound.length * sound.channels * Encoding(number).size) > sound.path.stat().st_size
    ):
        return None
    orders = ("",) if Encoding(number).size == 1 else ("_le", "_be")
    found = [Interleaved(sound.path, number + order, sound.channels, ((offset, size),)) for order in orders]
    for start in np.linspace(0, max(sound.length - _PROBE_LENGTH, 0), _PROBES).astype(int).tolist():
        expected = sound.read(start, _PROBE_LENGTH)
        found = [one for one in found if np.array_equal(one.read(start, _PROBE_LENGTH), expected)]
    for start in range(0, sound.length, 64 * _PROBE_LENGTH):  # silence reads the same in both orders
        if len(found) > 1:
            expected = sound.read(start, 64 * _PROBE_LENGTH)
            found = [one for one in found if np.array_equal(one.read(start, 64 * _PROBE_LENGTH), expected)]
    return found[0] if found else None


def _copy_flac_metadata(source: Path, target: Path) -> bool:
    """Give `target` all of `source`'s tags, pictures and cues. The seek table would no longer be true."""
    encoded = target.rename(target.with_name(f"{target.name}.encoded"))
    with source.open("rb") as old, encoded.open("rb") as new, target.open("wb") as joined:
        theirs, ours = _flac_blocks(old), _flac_blocks(new)
        blocks = ours[:1] + [block for block in theirs if block[0] not in (_STREAM_INFO, _SEEK_TABLE)]
        joined.write(b"fLaC")
        for number, (kind, content) in enumerate(blocks if theirs else ours, 1):
            is_last = number == len(blocks if theirs else ours)
            joined.write(bytes([kind | (_LAST_BLOCK if is_last else 0)]) + len(content).to_bytes(3) + content)
        shutil.copyfileobj(new, joined)
    encoded.unlink()
    return bool(theirs)


def _flac_blocks(stream: IO[bytes]) -> list[tuple[int, bytes]]:
    blocks, is_last = [], stream.read(4) != b"fLaC"
    while not is_last and len(head := stream.read(4)) == 4:
        blocks.append((head[0] & ~_LAST_BLOCK, stream.read(int.from_bytes(head[1:]))))
        is_last = bool(head[0] & _LAST_BLOCK)
    return blocks
