"""Writes SigMF again. The metadata stays as typed, but for the names and hashes of the files that it points to."""

import hashlib
import json
import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibapp.plugin import ChannelChanges, Quantiser, Waveforms
from calibapp_arrays.loading.readers.interleaved import Interleaved
from calibapp_arrays.loading.readers.uneven import padded, trimmed

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"
_HASH = re.compile(rb'("core:sha512"\s*:\s*")[0-9a-fA-F]{128}')
_DATASET = re.compile(rb'("core:dataset"\s*:\s*)"(?:[^"\\]|\\.)*"')
_OWN_COLLECTION = re.compile(rb'("core:collection"\s*:\s*)"(?:[^"\\]|\\.)*"')
_BLOCK = 2**24


@dataclass(frozen=True)
class Part:
    """A file, or one that lies within an archive."""

    path: Path
    offset: int
    size: int
    name: str
    is_packed: bool = False

    def text(self) -> bytes:
        with self.path.open("rb") as stream:
            stream.seek(self.offset)
            return stream.read(self.size)

    def write(self, content: bytes) -> None:
        """In an archive, `content` must be as long as what it replaces."""
        with self.path.open("rb+" if self.is_packed else "wb") as stream:
            stream.seek(self.offset)
            stream.write(content)

    def sha512(self) -> bytes:
        digest = hashlib.sha512()
        with self.path.open("rb") as stream:
            stream.seek(self.offset)
            for done in range(0, self.size, _BLOCK):
                digest.update(stream.read(min(_BLOCK, self.size - done)))
        return digest.hexdigest().encode()


@dataclass(frozen=True, eq=False)
class Stream:
    """One SigMF recording."""

    name: str
    meta: Part
    data: Part
    stored: Interleaved
    samples: Waveforms


def rewrite_sigmf(
    whole: Waveforms, streams: list[Stream], collection: Part | None, target: Path, changes: ChannelChanges
) -> tuple[str, ...]:
    """A collection's recordings go beside `target`, and take its name as a prefix if that is new."""
    is_packed, index = streams[0].data.is_packed, collection.text() if collection else b""
    is_renamed = collection is not None and not is_packed and target.name != collection.name
    if is_packed:
        shutil.copyfile(streams[0].data.path, target)
    take, first = padded(whole, [stream.samples for stream in streams]), 0
    with Quantiser(whole.path) as quantiser:
        for stream in streams:
            name = target.stem if collection is None else (f"{target.stem}-" if is_renamed else "") + stream.name
            meta, data = (
                _copy(part, target, None if name == stream.name else name) for part in (stream.meta, stream.data)
            )
            own = np.flatnonzero((changes.channels >= first) & (changes.channels < first + stream.samples.channels))
            if len(own):
                blocks = trimmed((block[:, own] for block in changes.blocks(take)), stream.samples.length)
                stream.stored.patch(data.path, changes.channels[own] - first, blocks, quantiser)
            first += stream.samples.channels
            text = old = stream.meta.text()
            text = _HASH.sub(rb"\g<1>" + data.sha512(), text)
            text = text if data.name == stream.data.name else _with_text(_DATASET, text, data.name)
            text = _with_text(_OWN_COLLECTION, text, target.stem) if is_renamed else text
            meta.write(text)
            index = index.replace(hashlib.sha512(old).hexdigest().encode(), hashlib.sha512(text).hexdigest().encode())
            for suffix in ("", META) if is_renamed else ():
                index = index.replace(json.dumps(stream.name + suffix).encode(), json.dumps(name + suffix).encode())
    if collection is not None:
        replace(collection, path=target).write(index)
    if not target.exists():  # it was named after the data of a pair that keeps its data under another extension
        shutil.copyfile(data.path, target)
    return ()


def _copy(part: Part, target: Path, name: str | None) -> Part:
    if part.is_packed:
        return replace(part, path=target)
    path = target.with_name(name + Path(part.name).suffix if name else part.name)
    shutil.copyfile(part.path, path)
    return replace(part, path=path, name=path.name)


def _with_text(field: re.Pattern[bytes], metadata: bytes, text: str) -> bytes:
    return field.sub(lambda match: match[1] + json.dumps(text).encode(), metadata)
