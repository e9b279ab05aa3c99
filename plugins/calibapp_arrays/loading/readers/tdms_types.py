"""The type of each property in a TDMS file. npTDMS gives only the values, and LabVIEW minds whether one is a U16."""

import struct
from pathlib import Path
from typing import IO, Any

_LEAD_IN = 28
_HAS_METADATA = 1 << 1
_BIG_ENDIAN = 1 << 6
_NO_INDEX = (0, 0xFFFFFFFF)  # the same as before, or no data
_SCALER_BYTES = {0x1269: 20, 0x126A: 17}  # DAQmx's two kinds of raw data


def property_types(path: Path) -> dict[str, dict[str, Any]]:
    """npTDMS's class for each property, by the object's path and the property's name."""
    found: dict[str, dict[str, Any]] = {}
    with path.open("rb") as stream:
        start, size = 0, path.stat().st_size
        while start + _LEAD_IN <= size:
            stream.seek(start)
            head = stream.read(_LEAD_IN)
            contents = int.from_bytes(head[4:8], "little")
            order = ">" if contents & _BIG_ENDIAN else "<"
            if contents & _HAS_METADATA:
                _read_objects(stream, order, found)
            start += _LEAD_IN + struct.unpack_from(f"{order}Q", head, 12)[0]
    return found


def typed(properties: dict[str, Any], kinds: dict[str, Any]) -> dict[str, Any]:
    """The `properties`, with each number as its kind in the file. Text and times keep theirs anyway."""
    return {
        name: kinds[name](value) if getattr(kinds.get(name), "struct_declaration", None) else value
        for name, value in properties.items()
    }


def _read_objects(stream: IO[bytes], order: str, found: dict[str, dict[str, Any]]) -> None:
    from nptdms import types

    def number() -> int:
        return int(types.Uint32.read(stream, order))

    for _ in range(number()):
        own, index = found.setdefault(types.String.read(stream, order), {}), number()
        if index not in _NO_INDEX:
            kind = number()
            stream.read(12)  # the dimension and the count
            if index in _SCALER_BYTES:
                stream.read(number() * _SCALER_BYTES[index])
                stream.read(number() * 4)
            elif kind == types.String.enum_value:
                stream.read(8)
        for _ in range(number()):
            name = types.String.read(stream, order)
            own[name] = types.tds_data_types[number()]
            own[name].read(stream, order)
