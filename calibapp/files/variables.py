"""Choosing one array from a file of named arrays, and writing named arrays back."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.errors import ChoiceNeeded, InputError
from calibapp.core.options import Option, Settings
from calibapp.core.recording import Variables
from calibapp.files.hdf5 import writing_hdf5

VARIABLE = Option("variable", "text", None, "The array to use, such as data.fp, if the file holds several")
ARRAY_EXTENSIONS = (".npz", ".npy", ".mat", ".h5")


def pick_variable(file: Variables, name: str | None, suits: Callable[[Array], bool], wanted: str) -> str:
    """The name that the user gave, or the only array that `suits`. Several candidates raise a question."""
    candidates = [key for key, values in file.arrays.items() if suits(values)]
    if name is not None:
        key = name.strip("/").replace("/", ".")
        if key in file.arrays:
            return key
        if candidates:
            raise ChoiceNeeded(file.path, f"it has no variable {name!r}", "variable", candidates)
    if len(candidates) > 1:
        raise ChoiceNeeded(file.path, f"several variables could be {wanted}", "variable", candidates)
    if not candidates:
        found = ", ".join(f"{key} {values.shape}" for key, values in list(file.arrays.items())[:8])
        raise InputError(file.path, f"it holds {found or 'no arrays'}", f"Give {wanted}.")
    return candidates[0]


def write_changed(file: Variables, changes: Mapping[str, Array], settings: Settings, target: Path) -> tuple[str, ...]:
    """Write `file` with some arrays changed, and say what else differs. `settings` are for `SAMPLE_OPTIONS`."""
    if file.rewrite and file.can_rewrite(target) and settings["sample_type"] == "same":
        return file.rewrite(target, changes)
    if target.suffix.lower() not in ARRAY_EXTENSIONS:
        raise InputError(target, "it cannot hold these arrays", f"End the name in {', '.join(ARRAY_EXTENSIONS)}.")
    write_variables(target, {**changes, **{name: old for name, old in file.arrays.items() if name not in changes}})
    kept = next(iter(changes)) if target.suffix.lower() == ".npy" else "the numeric arrays"
    return (f"{target.name} holds only {kept} of {file.path.name}; text, structure and attributes are lost.",)


def write_variables(target: Path, arrays: Mapping[str, Array]) -> None:
    """Write in the format of `target`'s extension. An .npy holds the first array alone."""
    match target.suffix.lower():
        case ".npy":
            with target.open("wb") as stream:
                np.save(stream, next(iter(arrays.values())), allow_pickle=False)
        case ".mat":
            from scipy.io import savemat

            savemat(target, {name.rpartition(".")[2]: values for name, values in arrays.items()}, appendmat=False)
        case ".h5":
            with writing_hdf5(target, "w") as (file, _):
                for name, values in arrays.items():
                    file[name.replace(".", "/")] = values
        case _:
            with target.open("wb") as stream:
                np.savez(stream, **arrays)  # type: ignore[arg-type]
