"""MAT files up to version 7. Other variables are copied byte for byte, since SciPy cannot write all that it reads."""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, InputError, Quantiser

_MATRIX = 14
_COMPRESSED = 15
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_COMPLEX_FLAG = 0x800
# Each numeric class's type, and the code of the elements that store that type.
_CLASSES = {
    6: ("f8", 9),
    7: ("f4", 7),
    8: ("i1", 1),
    9: ("u1", 2),
    10: ("i2", 3),
    11: ("u2", 4),
    12: ("i4", 5),
    13: ("u4", 6),
    14: ("i8", 12),
    15: ("u8", 13),
}
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_HEADER = 128
_SUBSYSTEM_OFFSET = slice(116, 124)


def rewrite_matlab(source: Path, target: Path, changes: Mapping[str, Array]) -> tuple[str, ...]:
    """Variables are named as the reader names them."""
    data, left = source.read_bytes(), dict(changes)
    with Quantiser(source) as quantiser:
        rewritten = _version_4(data, left, quantiser) if 0 in data[:4] else _Version5(data, left, quantiser).file()
    if left:
        raise InputError(source, f"{next(iter(left))} cannot be changed in place", "End the output's name in .npz.")
    target.write_bytes(rewritten)
    return ()


def _parts(values: Array, is_complex: bool, dtype: str, quantiser: Quantiser) -> list[bytes]:
    parts = [values.real, values.imag] if is_complex or values.imag.any() else [values.real]
    return [quantiser.cast(part, dtype).tobytes("F") for part in parts]


def _version_4(data: bytes, left: dict[str, Array], quantiser: Quantiser) -> bytes:
    order, place, pieces = "<" if 0 <= struct.unpack_from("<i", data)[0] < 5000 else ">", 0, []
    while place < len(data):
        kind, rows, columns, is_complex, length = struct.unpack_from(f"{order}5I", data, place)
        name, dtype = data[place + 20 : place + 20 + length], order + _VERSION_4_TYPES[kind // 10 % 10]
        end = place + 20 + length + rows * columns * np.dtype(dtype).itemsize * (1 + bool(is_complex))
        if (values := left.pop(name.rstrip(b"\0").decode("latin-1"), None)) is None:
            pieces.append(data[place:end])
        else:
            parts = _parts(values, bool(is_complex), dtype, quantiser)
            pieces += [struct.pack(f"{order}5I", kind, rows, columns, len(parts) - 1, length), name, *parts]
        place = end
    return b"".join(pieces)


class _Version5:
    def __init__(self, data: bytes, left: dict[str, Array], quantiser: Quantiser) -> None:
        self._data, self._left, self._quantiser = data, left, quantiser
        self._order = "<" if data[126:128] == b"IM" else ">"

    def file(self) -> bytes:
        new, place = bytearray(self._data[:_HEADER]), _HEADER
        subsystem = struct.unpack(f"{self._order}Q", self._data[_SUBSYSTEM_OFFSET])[0]
        for kind, content, whole in self._elements(self._data[_HEADER:]):
            if place == subsystem:  # class objects are kept there, and it moves with what comes before it
                new[_SUBSYSTEM_OFFSET] = struct.pack(f"{self._order}Q", len(new))
            place += len(whole)
            matrix = next(self._elements(zlib.decompress(content)))[1] if kind == _COMPRESSED else content
            if (changed := self._matrix(matrix, None)) is None:
                new += whole
            else:
                new += self._element(kind, zlib.compress(changed)) if kind == _COMPRESSED else changed
        return bytes(new)

    def _matrix(self, content: bytes, name: str | None) -> bytes | None:
        """The whole new element, or None if nothing in it changes."""
        parts = list(self._elements(content))
        if len(parts) < 4:
            return None
        flags, most = struct.unpack(f"{self._order}2I", parts[0][1])
        name, kind = name or parts[2][1].decode("latin-1"), flags & 0xFF
        pieces = [whole for _, _, whole in parts]
        if kind in _CLASSES and name in self._left:
            dtype, code = _CLASSES[kind]
            values = _parts(self._left.pop(name), bool(flags & _COMPLEX_FLAG), self._order + dtype, self._quantiser)
            flags |= _COMPLEX_FLAG * (len(values) - 1)
            pieces[0] = self._element(parts[0][0], struct.pack(f"{self._order}2I", flags, most))
            pieces[3:] = [self._element(code, part) for part in values]
        elif kind in (_CELL, _STRUCT, _OBJECT) and any(wanted.startswith(name) for wanted in self._left):
            names = self._member_names(name, kind, [part[1] for part in parts])
            for index, member in enumerate(names, len(parts) - len(names)):
                pieces[index] = self._matrix(parts[index][1], member) or pieces[index]
        else:
            return None
        return self._element(_MATRIX, b"".join(pieces))

    def _member_names(self, name: str, kind: int, parts: list[bytes]) -> list[str]:
        count = math.prod(np.frombuffer(parts[1], f"{self._order}i4").tolist())
        if kind == _CELL:
            return [f"{name}{{{number}}}" for number in range(1, count + 1)]
        width, packed = parts[3 + (kind == _OBJECT) :][:2]
        step = struct.unpack(f"{self._order}i", width)[0]
        fields = [packed[at : at + step].split(b"\0")[0].decode("latin-1") for at in range(0, len(packed), step)]
        items = [name] if count == 1 else [f"{name}({number})" for number in range(1, count + 1)]
        return [f"{item}.{field}" for item in items for field in fields]

    def _elements(self, data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
        """Each element's type, content, and bytes with tag and padding."""
        place = 0
        while place < len(data):
            kind, size = struct.unpack_from(f"{self._order}2I", data, place)
            start, end = place + 8, place + 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
            if kind >> 16:  # a small element sits inside its tag
                kind, size, start, end = kind & 0xFFFF, kind >> 16, place + 4, place + 8
            yield kind, data[start : start + size], data[place:end]
            place = end

    def _element(self, kind: int, content: bytes) -> bytes:
        padding = bytes(-len(content) % 8 if kind != _COMPRESSED else 0)
        return struct.pack(f"{self._order}2I", kind, len(content)) + content + padding
