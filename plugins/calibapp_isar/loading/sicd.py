"""SICD, the standard for complex SAR images in NITF files, through SARkit."""

import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Array, InputError, Reader, Recording, Settings, check_size
from calibapp_isar.loading.images import ImageFile

_FLOATS = "RE32F_IM32F"
_LEVELS = 256  # of an 8-bit amplitude or phase


class SicdReader(Reader):
    summary = "SICD complex SAR images. Needs the extra: pip install 'calibapp[sicd]'."
    extensions = (".nitf", ".ntf", ".sicd")

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith((b"NITF02.", b"NSIF01."))

    def read(self, path: Path, settings: Settings) -> Recording:
        try:
            import sarkit.sicd
        except ImportError:
            cure = "Install it with: pip install 'calibapp[sicd]'"
            raise InputError(path, "SICD files are read with SARkit, which is not installed", cure) from None
        with path.open("rb") as stream, sarkit.sicd.NitfReader(stream) as reader:
            described = reader.metadata.xmltree.find("{*}ImageData")
            rows, columns = (int(described.findtext(f"{{*}}{name}")) for name in ("NumRows", "NumCols"))
            check_size(path, "its image", rows * columns * np.dtype(complex).itemsize)
            image = _complex(reader.read_image(), described)
        rewrite = partial(_rewrite, reader.metadata)
        return ImageFile(path=path, arrays={"image": image}, rewrite=rewrite, suffixes=self.extensions)


def _complex(pixels: Array, described: Any) -> Array:
    match described.findtext("{*}PixelType"):
        case "RE16I_IM16I":
            pixels = pixels["real"] + 1j * pixels["imag"]
        case "AMP8I_PHS8I":
            sizes = np.arange(_LEVELS, dtype=float)
            for entry in described.iterfind("{*}AmpTable/{*}Amplitude"):
                sizes[int(entry.get("index"))] = float(entry.text)
            pixels = sizes[pixels["amp"]] * np.exp(2j * np.pi / _LEVELS * pixels["phase"])
    return pixels.astype(np.complex64)


def _rewrite(metadata: Any, target: Path, changes: dict[str, Array]) -> tuple[str, ...]:
    """Always as floats: a focused peak would clip in whole numbers."""
    import sarkit.sicd

    metadata = copy.deepcopy(metadata)
    described = metadata.xmltree.find("{*}ImageData")
    kind = described.find("{*}PixelType")
    notes = [f"{target.name} has the input's SICD metadata, which does not record this autofocus."]
    if kind.text != _FLOATS:
        notes.append(f"Its pixels are {_FLOATS}, not {kind.text}, so that no peak clips.")
        kind.text = _FLOATS
        for table in described.findall("{*}AmpTable"):
            described.remove(table)
    try:
        with target.open("wb") as stream, sarkit.sicd.NitfWriter(stream, metadata) as writer:
            writer.write_image(np.ascontiguousarray(changes["image"], np.complex64))
    except (AttributeError, LookupError, TypeError, ValueError) as error:  # writing needs more metadata than reading
        cause = f"SARkit cannot write the input's metadata again ({type(error).__name__}: {str(error)[:120]})"
        raise InputError(target, cause, "End the name in .npy or .mat instead.") from error
    return tuple(notes)
