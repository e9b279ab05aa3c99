"""Reading .npy and .npz data from outside: sizes are checked first, and pickles are refused."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from calibapp.core.arrays import Array, check_size
from calibapp.core.errors import InputError


def read_npy(source: Path, stream: IO[bytes], size: int) -> Array:
    """The array in `stream`, which holds `size` bytes and belongs to the file `source`."""
    version = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            source, "it holds pickled Python objects, which are never loaded", "Save plain numeric arrays."
        )
    declared = math.prod(shape) * dtype.itemsize
    check_size(source, f"an array of shape {shape}", declared)
    if declared > size - stream.tell():
        raise InputError(source, "it is truncated: an array ends early", "Copy or save the file again.")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def read_npz(source: Path, archive: zipfile.ZipFile) -> dict[str, Array]:
    """Every array in an open archive, by name."""
    check_size(source, "its contents", sum(member.file_size for member in archive.infolist()))
    arrays = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as stream:
                arrays[member.filename.removesuffix(".npy")] = read_npy(source, stream, member.file_size)
    return arrays
