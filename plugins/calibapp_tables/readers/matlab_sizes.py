"""Walks a MAT file's tags before SciPy reads it: SciPy trusts them, and a wrong one can crash it."""

import math
import mmap
import struct
import zlib
from pathlib import Path

from calibapp.plugin import InputError, check_size

_MATRIX = 14
_COMPRESSED = 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_TEXT = 4
_SPARSE = 5
_LAST_NUMERIC = 15
_MOST_DEPTH = 40


def check_declared_sizes(path: Path) -> None:
    """Refuse a version 4 to 7 file whose structure is broken or whose contents would be too large."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        try:
            if 0 in data[:4]:
                _walk_version_4(data)
            else:
                _Walker(path, "<" if data[126:128] == b"IM" else ">").elements(data, 128, len(data), 0)
        except ValueError, struct.error, zlib.error:
            raise InputError(
                path, "it is not a whole MAT file: it is truncated or damaged", "Copy or save it again."
            ) from None


def _walk_version_4(data: mmap.mmap) -> None:
    order, place = "<" if 0 <= struct.unpack_from("<i", data)[0] < 5000 else ">", 0
    while place < len(data):
        kind, rows, columns, is_complex, name = struct.unpack_from(f"{order}5I", data, place)
        width = {0: 8, 1: 4, 2: 4, 3: 2, 4: 2, 5: 1}.get(kind // 10 % 10, 2**40)
        place += 20 + name + rows * columns * width * (1 + bool(is_complex))
    if place > len(data):
        raise ValueError


class _Walker:
    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order, self._unpacked = path, order, 0

    def elements(self, data: mmap.mmap | bytearray, place: int, end: int, depth: int) -> list[tuple[int, int, int]]:
        """The type, start and size of each element, all checked."""
        found = []
        while place < end:
            kind, size = struct.unpack_from(f"{self._order}2I", data, place)
            start, following = place + 8, place + 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)
            if kind >> 16:  # a small element sits inside its tag
                kind, size, start, following = kind & 0xFFFF, kind >> 16, place + 4, place + 8
            if start + size > min(end, following) or depth > _MOST_DEPTH:
                raise ValueError
            if kind == _COMPRESSED and depth == 0:
                unpacked = self._inflate(data[start : start + size])
                self.elements(unpacked, 0, len(unpacked), 1)
            elif kind == _MATRIX and size:
                self._matrix(data, self.elements(data, start, start + size, depth + 1))
            elif kind not in (*_PLAIN_TYPES, _MATRIX):
                raise ValueError
            found.append((kind, start, size))
            place = following
        return found

    def _matrix(self, data: mmap.mmap | bytearray, parts: list[tuple[int, int, int]]) -> None:
        if len(parts) < 3 or parts[0][2] != 8:
            raise ValueError
        flags = struct.unpack_from(f"{self._order}I", data, parts[0][1])[0]
        kind, is_complex = flags & 0xFF, bool(flags & 0x800)
        if kind > _LAST_NUMERIC:  # function handles and class objects have no dimensions here
            return
        count = math.prod(struct.unpack_from(f"{self._order}{min(parts[1][2] // 4, 64)}I", data, parts[1][1]))
        body = parts[3:]
        if kind in (_CELL, _STRUCT, _OBJECT):
            whole = count <= max(sum(part[0] == _MATRIX for part in body), 1)
        elif kind == _SPARSE:
            whole = len(body) == 3 + is_complex and all(part[0] != _MATRIX for part in body)
        else:
            whole = (
                kind >= _TEXT
                and len(body) == 1 + is_complex
                and all(part[0] != _MATRIX and part[2] >= count for part in body)
            )
        if not whole:
            raise ValueError

    def _inflate(self, packed: bytes | bytearray) -> bytearray:
        unpacker = zlib.decompressobj()
        tag = unpacker.decompress(packed, 8)
        size = struct.unpack(f"{self._order}2I", tag)[1]
        self._unpacked += size
        check_size(self._path, "its variables", self._unpacked)
        return bytearray(tag) + unpacker.decompress(unpacker.unconsumed_tail, size + 1)
