"""NumPy's .npy and .npz."""

import shutil
import zipfile
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import IO

import numpy as np

from calibapp.plugin import Array, Quantiser


def rewrite_numpy(
    source: Path, old: Mapping[str, Array], target: Path, changes: Mapping[str, Array]
) -> tuple[str, ...]:
    """Each array keeps its type and memory order. An archive's other members are copied unread."""

    def save(stream: IO[bytes], name: str) -> None:
        with Quantiser(source) as quantiser:
            values = quantiser.cast(changes[name], old[name].dtype)
        np.save(stream, np.asarray(values, order="F" if old[name].flags.fnc else "C"), allow_pickle=False)

    with source.open("rb") as stream:
        is_archive = stream.read(2) == b"PK"
    if not is_archive:
        with target.open("wb") as alone:
            save(alone, "data")
        return ()
    with zipfile.ZipFile(source) as archive, zipfile.ZipFile(target, "w") as new:
        for member in archive.infolist():
            with archive.open(member) as reading, new.open(copy(member), "w", force_zip64=True) as writing:
                if (name := member.filename.removesuffix(".npy")) in changes:
                    save(writing, name)
                else:
                    shutil.copyfileobj(reading, writing)
    return ()
