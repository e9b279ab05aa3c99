"""MAT files of versions 4 to 7.3. Members of structs and cells are named as in MATLAB: data.fp, runs{2}."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Array, Reader, Recording, Settings, Variables
from calibapp_tables.readers.hdf5 import SIGNATURE, read_hdf5
from calibapp_tables.readers.matlab_sizes import check_declared_sizes
from calibapp_tables.rewriters.matlab import rewrite_matlab

_MOST_MEMBERS = 1000


class MatlabReader(Reader):
    summary = "MATLAB files, versions 4 to 7.3, with structs and cells."
    extensions = (".mat",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"MATLAB ")

    def read(self, path: Path, settings: Settings) -> Recording:
        from scipy.io import loadmat

        with path.open("rb") as stream:
            head = stream.read(520)
        if SIGNATURE in (head[:8], head[512:]):
            return read_hdf5(path, matlab=True)
        check_declared_sizes(path)
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            loaded = loadmat(stream)
        top = ((name, value) for name, value in loaded.items() if not name.startswith("__"))
        arrays = dict(member for name, value in top for member in _members(name, value))
        return Variables(path=path, arrays=arrays, rewrite=partial(rewrite_matlab, path))


def _members(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biufc":
        yield name, value
    for number, item in enumerate(value.ravel(order="F")[:_MOST_MEMBERS] if value.dtype.kind in "OV" else (), 1):
        if value.dtype.names is None:
            yield from _members(f"{name}{{{number}}}", item)
        for field in value.dtype.names or ():
            yield from _members(f"{name}.{field}" if value.size == 1 else f"{name}({number}).{field}", item[field])
