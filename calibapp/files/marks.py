"""Marks a corrected file, so that it is not corrected twice in silence.

WAV, TDMS, plain HDF5 and zip archives have room for a mark, which then survives copying; so has Parquet, whose writer
adds it. Any other file gets an extended attribute, or on Windows a stream, that holds its fingerprint.
"""

import hashlib
import os
import struct
import zipfile
from contextlib import suppress
from pathlib import Path

from calibapp.core import platform
from calibapp.files.hdf5 import writing_hdf5

_KEY = "calibapp_corrected"
_TEXT = "Corrected by calibapp."
_ATTRIBUTE = "user.calibapp.corrected"
_END = 2**16  # bytes at either end that are looked at
_LARGEST_RIFF = 2**32 - 2**8


def mark(path: Path) -> None:
    """Mark a file that is not yet in place."""
    with path.open("rb") as stream:
        head = stream.read(12)
    if head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE":
        _mark_wav(path)
    elif head.startswith(b"TDSm"):
        _mark_tdms(path, head[8:12])
    elif head.startswith(b"\x89HDF") and path.suffix.lower() != ".sofa":  # SOFA's conventions list its attributes
        with writing_hdf5(path, "r+") as (file, _):
            file.attrs[_KEY] = _TEXT
    elif head.startswith(b"PK"):
        with zipfile.ZipFile(path, "a") as archive:
            archive.comment = archive.comment or _TEXT.encode()
    with suppress(OSError, AttributeError):
        if platform.is_windows():
            _stream_of(path).write_bytes(_fingerprint(path))
        else:
            os.setxattr(path, _ATTRIBUTE, _fingerprint(path))


def is_marked(path: Path) -> bool:
    """Whether calibapp wrote this file as corrected data."""
    with suppress(OSError, AttributeError):
        kept = _stream_of(path).read_bytes() if platform.is_windows() else os.getxattr(path, _ATTRIBUTE)
        if kept == _fingerprint(path):
            return True
    with suppress(OSError, RuntimeError, KeyError):  # h5py raises all three on a damaged file
        start, end = ends_of(path)
        if start.startswith(b"\x89HDF"):
            import h5py

            with h5py.File(path, "r") as file:
                return _KEY in file.attrs
        return start[:4] in (b"RIFF", b"RF64", b"TDSm", b"PAR1", b"PK\x03\x04") and _TEXT.encode() in end
    return False


def ends_of(path: Path) -> tuple[bytes, bytes]:
    """The first and the last bytes of a file."""
    with path.open("rb") as stream:
        start = stream.read(_END)
        stream.seek(max(path.stat().st_size - _END, 0))
        return start, stream.read()


def _fingerprint(path: Path) -> bytes:
    """An attribute outlives the contents when another file is copied over this one."""
    return hashlib.sha256(b"".join(ends_of(path)) + str(path.stat().st_size).encode()).hexdigest().encode()


def _stream_of(path: Path) -> Path:
    return Path(f"{path}:{_KEY}")


def _mark_wav(path: Path) -> None:
    """A last chunk, which other programs skip. A file whose header does not give its true length is left as it is."""
    size, text = path.stat().st_size, _TEXT.encode()
    chunk = bytes(size % 2) + struct.pack("<4sI", b"cali", len(text)) + text
    with path.open("r+b") as stream:
        place, form = (20, "<Q") if stream.read(4) == b"RF64" else (4, "<I")
        stream.seek(place)
        if struct.unpack(form, stream.read(struct.calcsize(form)))[0] != size - 8 or (
            place == 4 and size > _LARGEST_RIFF
        ):
            return
        stream.seek(place)
        stream.write(struct.pack(form, size - 8 + len(chunk)))
        stream.seek(size)
        stream.write(chunk)


def _mark_tdms(path: Path, version: bytes) -> None:
    from nptdms import RootObject, TdmsWriter

    with TdmsWriter(path, "a", version=int.from_bytes(version, "little")) as writer:
        writer.write_segment([RootObject({_KEY: _TEXT})])
