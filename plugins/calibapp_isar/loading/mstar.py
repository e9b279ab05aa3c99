"""MSTAR target chips: a text header, then magnitudes and phases as big-endian floats."""

import hashlib
import re
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, InputError, Reader, Recording, Settings, check_size
from calibapp_isar.loading.images import ImageFile

_MARK = b"[PhoenixHeaderVer"
_LONGEST_HEADER = 2**16  # bytes; the public chips' are under 2,000
_FLOAT = np.dtype(">f4")
_CHECKSUM = re.compile(rb"(?<=Chip_MD5_CheckSum= )[0-9a-f]{32}")


class MstarReader(Reader):
    summary = "MSTAR target chips, which are complex SAR images. Known by their header, whatever the extension."

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.lstrip().startswith(_MARK)

    def read(self, path: Path, settings: Settings) -> Recording:
        with path.open("rb") as stream:
            head = stream.read(_LONGEST_HEADER)
            rows, columns = (_field(path, head, name) for name in ("NumberOfRows", "NumberOfColumns"))
            start = _field(path, head, "PhoenixHeaderLength")
            if b"native_header_length" in head:
                start += _field(path, head, "native_header_length")
            size, found = 2 * rows * columns * _FLOAT.itemsize, path.stat().st_size - start
            check_size(path, "its image", size)
            if found != size:
                cause = f"it has {max(found, 0):,} bytes of pixels, and a chip of {rows} x {columns} has {size:,}"
                raise InputError(path, cause, "Copy it again. Whole scenes, with 16-bit pixels, are not read.")
            stream.seek(0)
            header = stream.read(start)
            sizes, phases = np.frombuffer(stream.read(size), _FLOAT).reshape(2, rows, columns)
        with np.errstate(all="ignore"):  # the model names any pixel that is not finite
            image = (sizes * np.exp(1j * phases)).astype(np.complex64)
        return ImageFile(path=path, arrays={"image": image}, rewrite=partial(_rewrite, header))


def _field(path: Path, head: bytes, name: str) -> int:
    if not (found := re.search(rb"(?m)^%b= *(\d{1,9})\s" % name.encode(), head)):
        raise InputError(path, f"its MSTAR header gives no {name}", "Copy it again.")
    return int(found[1])


def _rewrite(header: bytes, target: Path, changes: dict[str, Array]) -> tuple[str, ...]:
    image = changes["image"]
    pixels = np.stack([np.abs(image), np.angle(image) % (2 * np.pi)]).astype(_FLOAT).tobytes()
    checksum = hashlib.md5(pixels, usedforsecurity=False).hexdigest().encode()
    target.write_bytes(_CHECKSUM.sub(checksum, header) + pixels)
    return ()
