"""Acoular's recordings (HDF5) and geometries (XML)."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import (
    Array,
    ChannelChanges,
    Geometry,
    InputError,
    Quantiser,
    Reader,
    Recording,
    Settings,
    Waveforms,
    check_size,
    parse_number,
    writing_hdf5,
)
from calibapp_arrays.physics.medium import FARTHEST

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_XML_BYTES = 2**23
_XML_CURE = 'Give a <MicArray> of <pos Name="1" x="0" y="0" z="0"/> elements, in metres.'


class AcoularReader(Reader):
    summary = "Acoular's HDF5: /time_data, samples x channels, read in blocks."
    extensions = (".h5",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(HDF5_SIGNATURE) and has_member(path, "time_data")

    def read(self, path: Path, settings: Settings) -> Recording:
        import h5py

        with h5py.File(path, "r") as file:
            data = own_dataset(path, file, "time_data")
            if data.ndim != 2:
                raise InputError(path, f"time_data has shape {data.shape}", "Save it as samples x channels.")
            rate = data.attrs.get("sample_freq", file.attrs.get("sample_freq"))
            shape, transposed = data.shape, data.shape[1] > data.shape[0]
            # Chunks that were never written read as zeros, so a small file can claim any length.
            check_size(
                path, "what it declares but does not hold", data.size * data.dtype.itemsize - 2000 * path.stat().st_size
            )

        def read(start: int, count: int) -> Array:
            with h5py.File(path, "r") as file:
                return (
                    file["time_data"][:, start : start + count].T
                    if transposed
                    else file["time_data"][start : start + count]
                )

        samples = Waveforms(
            path=path,
            sample_rate=None if rate is None else float(np.ravel(rate)[0]),
            length=max(shape),
            channels=min(shape),
            read=read,
            suffixes=(".h5", ".hdf5", ".hdf"),
        )
        return replace(samples, rewrite=partial(_rewrite, samples, transposed))


def _rewrite(samples: Waveforms, transposed: bool, target: Path, changes: ChannelChanges) -> tuple[str, ...]:
    shutil.copyfile(samples.path, target)
    with writing_hdf5(target, "r+") as (file, check), Quantiser(samples.path) as quantiser:
        data, start = file["time_data"], 0
        for block in changes.blocks(samples):
            rows, span = samples.read(start, len(block)), slice(start, start + len(block))
            rows[:, changes.channels] = quantiser.cast(block, data.dtype)
            data[(slice(None), span) if transposed else span] = rows.T if transposed else rows
            start += len(block)
            check()
    return ()


class AcoularGeometryReader(Reader):
    summary = "Acoular's microphone geometry XML."
    role = "geometry"
    extensions = (".xml",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return b"<MicArray" in head.replace(b"\0", b"")

    def read(self, path: Path, settings: Settings) -> Recording:
        from defusedxml import DefusedXmlException, ElementTree

        if path.stat().st_size > _MOST_XML_BYTES:
            raise InputError(path, "it is over the limit of 8 MiB for a geometry", _XML_CURE)
        try:
            elements = list(ElementTree.fromstring(path.read_bytes().lstrip(b" \t\r\n")).iter("pos"))
        except DefusedXmlException:
            raise InputError(path, "it declares XML entities, which are never expanded", _XML_CURE) from None
        except ElementTree.ParseError as error:
            raise InputError(path, f"it is not well-formed XML ({error})", _XML_CURE) from None
        rows = [[parse_number(element.get(axis, "0" if axis == "z" else "")) for axis in "xyz"] for element in elements]
        if len(rows) < 2 or any(value is None or not abs(value) < FARTHEST for row in rows for value in row):
            raise InputError(path, "it does not give x, y and z for each of several sensors", _XML_CURE)
        names = tuple(element.get("Name", "").strip() for element in elements)
        return Geometry(path=path, positions=np.array(rows, float), names=names if any(names) else ())


def has_member(path: Path, name: str) -> bool:
    """Whether an HDF5 file has `name` at its root. A damaged file has nothing."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return file.get(name, getlink=True) is not None
    except Exception:
        return False


def own_dataset(path: Path, file: Any, name: str) -> Any:
    """A numeric dataset that lies in this file; links could reach into others."""
    import h5py

    data = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    if not isinstance(data, h5py.Dataset) or data.external or data.is_virtual or data.dtype.kind not in "iufc":
        raise InputError(path, f"it has no numeric dataset {name} of its own", "Save the data in the file itself.")
    return data
