"""HDF5, and so MAT version 7.3: a copy of the file, changed in place."""

import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, InputError, Quantiser, writing_hdf5


def rewrite_hdf5(
    source: Path, places: Mapping[str, str], matlab: bool, target: Path, changes: Mapping[str, Array]
) -> tuple[str, ...]:
    """`places` gives each dataset's path in the file, by the name that the reader gave it."""
    shutil.copyfile(source, target)
    with writing_hdf5(target, "r+") as (file, _), Quantiser(source) as quantiser:
        for name, values in changes.items():
            dataset = file[places[name]] if name in places else None
            if dataset is None or (dataset.dtype.kind not in "cV" and np.imag(values).any()):
                cause = f"{name} is an attribute, or is real where the corrections are complex"
                raise InputError(source, cause, "End the output's name in .npz.")
            dataset[...] = quantiser.cast(values.T if matlab else values, dataset.dtype)
    return ()
