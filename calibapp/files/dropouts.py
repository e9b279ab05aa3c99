"""The WAV chunk in which our recorder lists where it lost sound. Other programs skip it."""

import struct
from collections.abc import Sequence
from pathlib import Path

MOST_LISTED = 500  # a take with more is of no use anyway
_NAME = b"drop"
_LAYOUT = struct.Struct(f"<4sIQ{MOST_LISTED}Q")
# After the RIFF header, the room for RF64's sizes, and the format.
OFFSET = 12 + 36 + 48


def as_chunk(dropouts: Sequence[int]) -> bytes:
    listed = list(dropouts[:MOST_LISTED])
    return _LAYOUT.pack(_NAME, _LAYOUT.size - 8, len(listed), *listed, *[0] * (MOST_LISTED - len(listed)))


def read_dropouts(path: Path) -> tuple[int, ...]:
    """The samples before which sound was lost, if calibapp recorded this WAV file."""
    with path.open("rb") as stream:
        stream.seek(OFFSET)
        name, size, count, *listed = _LAYOUT.unpack(stream.read(_LAYOUT.size).ljust(_LAYOUT.size, b"\0"))
    return tuple(listed[:count]) if (name, size) == (_NAME, _LAYOUT.size - 8) else ()
