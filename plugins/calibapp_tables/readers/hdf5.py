"""Any HDF5 file, as named arrays. A group's members are called group.member."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Array, InputError, Reader, Recording, Settings, Variables, check_size
from calibapp_tables.rewriters.hdf5 import rewrite_hdf5

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_DEPTH = 12
_MOST_MEMBERS = 10_000


class Hdf5Reader(Reader):
    summary = "HDF5: every numeric dataset and attribute, by name."
    extensions = (".h5", ".hdf5", ".hdf")
    priority = -1

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(SIGNATURE)

    def read(self, path: Path, settings: Settings) -> Recording:
        return read_hdf5(path, matlab=False)


def read_hdf5(path: Path, matlab: bool) -> Variables:
    """Every numeric array. MATLAB stores axes in reverse, and cells as references."""
    import h5py

    with h5py.File(path, "r") as file:
        found = []
        for name, item in _members(file, "", 0, matlab):
            found.append((name, item))
            if len(found) > _MOST_MEMBERS:
                raise InputError(
                    path, f"it is over the limit of {_MOST_MEMBERS:,} variables", "Save only those needed."
                )
        check_size(
            path, "its arrays", sum(float(np.prod(item.shape, dtype=float)) * item.dtype.itemsize for _, item in found)
        )
        arrays = {name: _numbers(item[()]) for name, item in found}
        places = {name: item.name for name, item in found if isinstance(item, h5py.Dataset)}
    return Variables(
        path=path,
        arrays={name: values.T if matlab else values for name, values in arrays.items()},
        rewrite=partial(rewrite_hdf5, path, places, matlab),
        suffixes=() if matlab else Hdf5Reader.extensions,
    )


def _members(item: Any, name: str, depth: int, matlab: bool) -> Iterator[tuple[str, Any]]:
    import h5py

    prefix = f"{name}." if name else ""
    if depth > _MOST_DEPTH:
        return
    if isinstance(item, h5py.Group):
        for key in item:
            # Links and external storage could reach into other files.
            if isinstance(item.get(key, getlink=True), h5py.HardLink) and not key.startswith("#"):
                yield from _members(item[key], prefix + key, depth + 1, matlab)
    elif not isinstance(item, h5py.Dataset) or item.shape is None or item.external or item.is_virtual:
        return
    elif matlab and h5py.check_ref_dtype(item.dtype) and item.size <= _MOST_MEMBERS:
        for number, reference in enumerate(np.ravel(item[()]), 1):
            yield from _members(item.file[reference], f"{name}{{{number}}}", depth + 1, matlab)
    elif _is_numeric(item.dtype) and item.attrs.get("MATLAB_class") != b"char" and "MATLAB_empty" not in item.attrs:
        yield name, item
    for key in () if matlab else item.attrs:
        attribute = item.attrs.get_id(key)
        if attribute.shape is not None and _is_numeric(attribute.dtype):
            yield prefix + key, np.asarray(item.attrs[key])


def _is_numeric(dtype: Any) -> bool:
    return dtype.kind in "biufc" or [name.lower()[0] for name in dtype.names or ()] in (["r", "i"], ["i", "q"])


def _numbers(values: Any) -> Array:
    values = np.asarray(values)
    return values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]] if values.dtype.names else values
