"""SigMF: a .sigmf-meta beside its data, a collection of those, or either in a .sigmf archive."""

import json
import tarfile
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from calibapp.plugin import Array, InputError, Reader, Recording, Settings, Waveforms, natural_order
from calibapp_arrays.loading.named_arrays import HIGHEST_HZ
from calibapp_arrays.loading.readers.interleaved import FORMATS, Encoding, Interleaved
from calibapp_arrays.loading.readers.sigmf_rewrite import COLLECTION, DATA, META, Part, Stream, rewrite_sigmf

_MOST_METADATA = 2**26
_MOST_CHANNELS = 4096
_CURE = "Save it again as SigMF, with one capture frequency."


class SigmfReader(Reader):
    summary = "SigMF recordings, collections and archives, real or I/Q."
    extensions = (META, DATA, ".sigmf", COLLECTION)

    def parts(self, path: Path) -> tuple[Path, ...]:
        if path.suffix.lower() not in (META, COLLECTION):
            return ()
        recording = self.read(path, {})
        return tuple({recording.path, *recording.companions} - {path})

    def read(self, path: Path, settings: Settings) -> Recording:
        files = _Archive(path) if path.suffix.lower() == ".sigmf" else _Folder(path)
        collection, names = files.contents()
        if collection is not None:
            listed = json.loads(collection.text())["collection"]["core:streams"]
            names = [_base_name(stream["name"] if isinstance(stream, dict) else stream[0]) for stream in listed]
        if not 1 <= len(names) <= _MOST_CHANNELS:
            raise InputError(path, f"it holds {len(names)} recordings", _CURE)
        streams = [_stream(path, files, name.removesuffix(META)) for name in names]
        samples = _side_by_side(path, streams) if len(streams) > 1 else streams[0].samples
        # A pair goes by its data file, whichever was named.
        own = path if collection is not None or isinstance(files, _Archive) else streams[0].data.path
        parts = {part.path for stream in streams for part in (stream.meta, stream.data)}
        return replace(
            samples,
            path=own,
            companions=tuple(sorted(parts - {own})),
            suffixes=() if own is path and path.suffix.lower() not in (META, DATA) else (META, DATA),
            rewrite=partial(rewrite_sigmf, samples, streams, collection),
        )


class _Folder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def contents(self) -> tuple[Part | None, list[str]]:
        """The collection, if this is one, and the recordings' names."""
        return (self.part(self._path.name), []) if self._path.suffix == COLLECTION else (None, [self._path.stem])

    def part(self, name: str) -> Part:
        if not (path := self._path.with_name(name)).is_file():
            raise InputError(self._path, f"{name} is not beside it", "Keep the files together.")
        return _checked(Part(path, 0, path.stat().st_size, name))


class _Archive:
    def __init__(self, path: Path) -> None:
        self._path = path
        with tarfile.open(path, "r:") as archive:
            members = [member for member in archive if member.isfile()]
        self._parts = {
            _base_name(member.name): Part(path, member.offset_data, member.size, _base_name(member.name), True)
            for member in members
        }
        self._recordings = sum(member.name.endswith(META) for member in members)

    def contents(self) -> tuple[Part | None, list[str]]:
        collections = [name for name in self._parts if name.endswith(COLLECTION)]
        names = sorted((name for name in self._parts if name.endswith(META)), key=natural_order)
        if len(names) != self._recordings or len(collections) > 1 or (len(names) > 1 and not collections):
            cause = "it holds several recordings that are not one collection"
            raise InputError(self._path, cause, "Unpack it and give the .sigmf-meta files.")
        return self.part(collections[0]) if collections else None, names

    def part(self, name: str) -> Part:
        if name not in self._parts:
            raise InputError(self._path, f"it does not hold {name}", "Copy or save it again.")
        return _checked(self._parts[name])


def _base_name(name: str) -> str:
    """Without folders: the specification keeps a recording's files together."""
    return PurePosixPath(name.replace("\\", "/")).name


def _checked(part: Part) -> Part:
    if part.name.endswith((META, COLLECTION)) and part.size > _MOST_METADATA:
        raise InputError(part.path, "its metadata is over the limit of 64 MiB", "Remove its annotations.")
    return part


def _stream(path: Path, files: _Folder | _Archive, name: str) -> Stream:
    meta = files.part(name + META)
    metadata = json.loads(meta.text())
    overall, captures = metadata["global"], metadata.get("captures") or [{}]
    data = files.part(_base_name(overall.get("core:dataset") or name + DATA))
    layout, channels = overall["core:datatype"], overall.get("core:num_channels", 1)
    if layout not in FORMATS or not isinstance(channels, int) or not 1 <= channels <= _MOST_CHANNELS:
        raise InputError(path, f"its datatype {layout!r} or its {channels!r} channels cannot be read", _CURE)
    carriers = {float(capture["core:frequency"]) for capture in captures if "core:frequency" in capture}
    if len(carriers) > 1:
        raise InputError(path, "its captures differ in frequency", _CURE)
    stored = Interleaved(
        data.path, layout, channels, _segments(data, overall, captures, Encoding(layout).size * channels)
    )
    rate, carrier = overall.get("core:sample_rate"), next((hz for hz in carriers if 0 < hz < HIGHEST_HZ), None)
    return Stream(
        name, meta, data, stored, replace(stored.waveforms(), sample_rate=rate and float(rate), carrier=carrier)
    )


def _segments(data: Part, overall: Any, captures: Any, row: int) -> tuple[tuple[int, int], ...]:
    """Each run of samples between the captures' headers."""
    first = int(overall.get("core:offset", 0))
    first = first if first <= int(captures[0].get("core:sample_start", 0)) else 0
    segments, place, samples = [], 0, 0
    for capture in captures:
        if header := int(capture.get("core:header_bytes", 0)):
            count = int(capture.get("core:sample_start", first)) - first - samples
            segments += [(place, count * row), (place + count * row, header)]
            place, samples = place + count * row + header, samples + count
    segments.append((place, data.size - place - int(overall.get("core:trailing_bytes", 0))))
    if any(size < 0 for _, size in segments):
        raise InputError(data.path, "its data is shorter than its headers and trailer say", "Copy it again.")
    return tuple((data.offset + offset, size) for offset, size in segments[::2] if size)


def _side_by_side(path: Path, streams: list[Stream]) -> Waveforms:
    parts = [stream.samples for stream in streams]
    for stream in streams:
        if (stream.samples.carrier, stream.samples.sample_rate) != (parts[0].carrier, parts[0].sample_rate):
            cause = (
                f"{stream.name} has another carrier or sample rate than {streams[0].name}, so they are not one array"
            )
            raise InputError(path, cause, "Give channels that were tuned and sampled alike.")
    length, is_mono = min(part.length for part in parts), all(part.channels == 1 for part in parts)

    def read(start: int, count: int) -> Array:
        return np.hstack([part.read(start, min(count, length - start)) for part in parts])

    return replace(
        parts[0],
        length=length,
        channels=sum(part.channels for part in parts),
        read=read,
        labels=tuple(stream.name for stream in streams) if is_mono else (),
        notes=(
            (f"{path.name}: the streams differ in length and were cut to the shortest.",)
            if any(part.length > length for part in parts)
            else ()
        ),
    )
