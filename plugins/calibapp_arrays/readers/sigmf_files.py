"""SigMF: a .sigmf-meta beside its .sigmf-data, or both in a .sigmf archive."""

import json
import tarfile
from dataclasses import replace
from pathlib import Path

from calibapp.plugin import InputError, Reader, Recording, Settings
from calibapp_arrays.readers.raw import FORMATS, interleaved

_MOST_METADATA = 2**26
_CURE = "Save it again as SigMF, with one capture frequency."


class SigmfReader(Reader):
    summary = "SigMF recordings and archives, real or I/Q, with interleaved channels."
    extensions = (".sigmf-meta", ".sigmf-data", ".sigmf")

    def read(self, path: Path, settings: Settings) -> Recording:
        text, data, offset, size = _from_archive(path) if path.suffix.lower() == ".sigmf" else _from_pair(path)
        metadata = json.loads(text)
        overall, captures = metadata["global"], metadata.get("captures") or [{}]
        layout, channels = overall["core:datatype"], overall.get("core:num_channels", 1)
        if layout not in FORMATS or not isinstance(channels, int) or not 1 <= channels <= 4096:
            raise InputError(path, f"its datatype {layout!r} or its {channels!r} channels cannot be read", _CURE)
        carriers = {float(capture["core:frequency"]) for capture in captures if "core:frequency" in capture}
        if len(carriers) > 1 or any(capture.get("core:header_bytes") for capture in captures[1:]):
            raise InputError(path, "its captures differ in frequency or are separated by headers", _CURE)
        header = int(captures[0].get("core:header_bytes", 0))
        size -= header + int(overall.get("core:trailing_bytes", 0))
        if header < 0 or size < 0:
            raise InputError(path, "its data is shorter than its header and trailer", "Copy it again.")
        rate = overall.get("core:sample_rate")
        samples = interleaved(data, layout, channels, offset + header, size)
        return replace(
            samples, sample_rate=rate and float(rate), carrier=next((hz for hz in carriers if 0 < hz < 1e15), None)
        )


def _from_pair(path: Path) -> tuple[bytes, Path, int, int]:
    meta, data = path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")
    for part in (meta, data):
        if not part.is_file():
            raise InputError(path, f"{part.name} is not beside it", "Keep the two files together.")
    _check_metadata_size(meta, meta.stat().st_size)
    return meta.read_bytes(), data, 0, data.stat().st_size


def _from_archive(path: Path) -> tuple[bytes, Path, int, int]:
    with tarfile.open(path, "r:") as archive:
        metas, datas = (
            [member for member in archive if member.isfile() and member.name.endswith(end)]
            for end in ("-meta", "-data")
        )
        if len(metas) != 1 or len(datas) != 1:
            raise InputError(
                path, "it does not hold exactly one recording", "Unpack it and give the .sigmf-meta files."
            )
        _check_metadata_size(path, metas[0].size)
        stream = archive.extractfile(metas[0])
        assert stream is not None
        return stream.read(), path, datas[0].offset_data, datas[0].size


def _check_metadata_size(path: Path, size: int) -> None:
    if size > _MOST_METADATA:
        raise InputError(path, "its metadata is over the limit of 64 MiB", "Remove its annotations.")
