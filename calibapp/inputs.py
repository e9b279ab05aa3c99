"""From file names to what they hold: chooses a reader for each file, and a model for the whole."""

import glob
import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from calibapp.core.calibration import InputFile
from calibapp.core.contracts import Model, Reader
from calibapp.core.errors import Cancelled, ChoiceNeeded, InputError
from calibapp.core.layouts import generated_layout
from calibapp.core.options import Option, Settings, resolve
from calibapp.core.progress import Monitor
from calibapp.core.recording import Geometry, Inputs, Recording, Table
from calibapp.core.sensors import list_names, natural_order
from calibapp.files.own_outputs import own_outputs
from calibapp.registry import MODELS, READERS

READER = Option("reader", "text", None, "The reader to use, instead of choosing by content", advanced=True)
_HEAD_BYTES = 2**14
_PROSE = (".txt", ".log")
_TABLES = (*_PROSE, ".csv", ".tsv", ".dat", ".xlsx", ".jsonl", ".ndjson", ".parquet", ".pq")
_LONGEST_NOTE = 2**16  # bytes
_FEWEST_NUMBERS = 5  # in a column; a list of a few takes is no log
_DEEPEST = 4  # folders below the one named


def data_files(folder: Path, depth: int = 0) -> list[Path]:
    """The files in a folder that some reader knows, in natural order; those below it, if it has no recording itself."""
    known = {extension for reader in READERS.all() for extension in reader.extensions}
    found = [file for file in folder.iterdir() if file.suffix.lower() in known and _is_data(file)]
    found.sort(key=lambda file: natural_order(file.name))
    if depth and all(map(is_geometry, without_outputs(without_strays(found)))):
        for path in _subfolders(folder):
            found += data_files(path, depth - 1)
    return found


def files_below(folder: Path, depth: int = _DEEPEST) -> list[Path]:
    """Every file in a folder and its subfolders that some reader knows."""
    below = [file for path in _subfolders(folder) for file in files_below(path, depth - 1)] if depth else []
    return data_files(folder) + below


def _subfolders(folder: Path) -> list[Path]:
    below = [path for path in folder.iterdir() if path.is_dir() and not path.name.startswith((".", "__"))]
    return sorted(below, key=lambda path: natural_order(path.name))


def without_strays(files: Sequence[Path], notes: list[str] | None = None) -> list[Path]:
    """A folder's `files`, less any text that is no recording, such as someone's notes. That is added to the `notes`."""
    texts = [file for file in files if file.suffix.lower() in _PROSE and not is_geometry(file)]
    has_others = any(file.suffix.lower() not in _TABLES and not is_geometry(file) for file in files)
    strays = [file for file in texts if has_others or not _holds_numbers(file)]
    if strays and notes is not None:
        notes.append(f"Skipped {list_names([file.name for file in strays])}, as no recording.")
    return [file for file in files if file not in strays]


def _holds_numbers(path: Path) -> bool:
    """Whether a text file is a table with a column of numbers. A long one is left for its reader to judge."""
    if path.stat().st_size > _LONGEST_NOTE:
        return True
    try:
        table = read_file(path)
    except InputError as error:
        return isinstance(error, ChoiceNeeded)
    if not isinstance(table, Table):
        return True
    return len(table.columns) > 1 and any(
        column.dtype.kind == "f" and np.isfinite(column).sum() > max(len(column) / 2, _FEWEST_NUMBERS)
        for column in table.columns
    )


def without_outputs(files: Sequence[Path], notes: list[str] | None = None) -> list[Path]:
    """A folder's `files`, less what calibapp wrote there. That is added to the `notes`."""
    written = own_outputs([file for file in files if not _holds_positions(file)])
    if written and notes is not None:
        notes.append(f"Skipped {list_names([file.name for file in written])}, which calibapp wrote.")
    return [file for file in files if file not in written]


def _holds_positions(path: Path) -> bool:
    with suppress(InputError):
        return is_geometry(path) and isinstance(read_file(path), Geometry)
    return False


def expand(names: Iterable[str | Path], notes: list[str] | None = None) -> tuple[Path, ...]:
    """The files that `names` stand for, which may be folders or patterns. What is skipped is added to the `notes`."""
    files: list[Path] = []
    for path in map(Path, names):
        if path.is_dir():
            if not (found := without_outputs(without_strays(data_files(path, _DEEPEST), notes), notes)):
                raise InputError(path, "this folder holds no recordings", "Name the files themselves.")
        elif not path.exists() and any(mark in str(path) for mark in "*?"):  # Windows shells leave patterns
            matches = sorted(glob.glob(str(path)), key=natural_order)  # noqa: PTH207
            found = [Path(match) for match in matches] or [path]
        else:
            found = [path]
        files += found
    return tuple(files)


def parts_of(path: Path) -> list[Path]:
    """The files that `path` brings with it, as a SigMF description does its data."""
    found: list[Path] = []
    for reader in READERS.all():
        if path.suffix.lower() in reader.extensions:
            with suppress(Exception):  # reading it will say what is wrong
                found += reader.parts(path)
    return found


def without_parts(files: Sequence[Path]) -> tuple[Path, ...]:
    """`files`, less those that another of them brings with it."""
    parts = {part.resolve() for file in files for part in parts_of(file)}
    return tuple(file for file in files if file.resolve() not in parts)


def read_inputs(files: Sequence[Path], geometry: str | Path | None, given: Settings, monitor: Monitor) -> Inputs:
    """Read every file. A geometry file among `files` serves as the geometry unless one is named."""
    layout = None if geometry is None else read_geometry(geometry, given)
    recordings: list[Recording] = []
    seen: dict[Path, Path] = {}
    files = without_parts(files)
    for index, path in enumerate(files):
        monitor.report(index / len(files))
        if seen.setdefault(path.resolve(), path) is not path:
            raise InputError(path, "it is listed twice", "Give each file once.")
        recording = read_with(_choose_reader(path, given, geometry_only=False), path, given)
        if not isinstance(recording, Geometry):
            recordings.append(recording)
        elif layout is None:
            layout = recording
        elif geometry is None:
            raise InputError(path, f"it is a geometry, and so is {layout.path}", "Name the one to use with --geometry.")
    if not recordings:
        raise InputError(files[0] if files else None, "no recording was given", "Add the files to calibrate from.")
    return Inputs(tuple(recordings), layout)


def read_geometry(source: str | Path, given: Settings) -> Geometry:
    """The geometry in a file, a preset, or one described in words such as line:8:0.03."""
    if not Path(source).is_file() and (named := generated_layout(str(source)) or preset(str(source))):
        return named
    recording = read_with(_choose_reader(Path(source), given, geometry_only=True), Path(source), given)
    if not isinstance(recording, Geometry):
        raise InputError(source, "it is not a geometry", "Give a table with columns x, y and z, in metres.")
    return recording


def preset(name: str) -> Geometry | None:
    """The geometry that some model knows by this name."""
    return next((model.presets[name.lower()] for model in MODELS.all() if name.lower() in model.presets), None)


def read_file(path: Path, given: Settings | None = None) -> Recording:
    """One file, by the reader that suits it."""
    return read_with(_choose_reader(path, given or {}, geometry_only=False), path, given or {})


def is_geometry(path: Path) -> bool:
    """Whether a file would be read as a geometry."""
    try:
        return _choose_reader(path, {}, geometry_only=False).role == "geometry"
    except InputError:
        return False


def choose_model(name: str | None, inputs: Inputs, given: Settings) -> Model:
    """The named model, or the only one that claims the inputs."""
    if name is not None:
        return MODELS.get(name)
    claiming = [model for model in MODELS.all() if model.claims(inputs, given)]
    if len(claiming) == 1:
        return claiming[0]
    names = [model.name for model in claiming or MODELS.all()]
    cause = "it is not clear what kind of data this is"
    for model in claiming:
        cause += f". Model {model.name}: {model.summary.rstrip('.')}"
    raise ChoiceNeeded(inputs.recordings[0].path, cause, "model", names)


def fingerprint(paths: Iterable[Path], monitor: Monitor) -> tuple[InputFile, ...]:
    """The name and SHA-256 of each of `paths` that is a file."""
    found = []
    for path in filter(Path.is_file, paths):
        digest = hashlib.sha256()
        with path.open("rb") as stream:
            while block := stream.read(2**24):
                monitor.report(0)
                digest.update(block)
        found.append(InputFile(str(path.resolve()), digest.hexdigest()))
    return tuple(found)


def _is_data(file: Path) -> bool:
    return (
        file.is_file()
        and not file.name.startswith((".", "~$"))
        and not file.stem.lower().startswith(("readme", "licen", "truth"))
    )


def read_with(reader: Reader, path: Path, given: Settings) -> Recording:
    """What `reader` makes of the file; whatever goes wrong becomes an `InputError`."""
    try:
        return reader.read(path, resolve(reader.options, given))
    except InputError, Cancelled:
        raise
    except Exception as error:  # libraries raise anything at all on damaged files
        cause = f"the {reader.name} reader could not read it ({type(error).__name__}: {str(error)[:200]})"
        raise InputError(path, cause, "It may be damaged or cut short: copy or save it again.") from error


def _choose_reader(path: Path, given: Settings, geometry_only: bool) -> Reader:
    head = _head(path)
    if given.get("reader") and not geometry_only:
        return READERS.get(given["reader"])
    readers = [reader for reader in READERS.all() if reader.role == "geometry" or not geometry_only]
    by_content = [reader for reader in readers if reader.recognises(path, head)]
    by_extension = [reader for reader in readers if path.suffix.lower() in reader.extensions]
    if by_content:
        return min(
            by_content, key=lambda reader: (-reader.priority, reader not in by_extension, reader.role != "geometry")
        )
    if by_extension:
        return min(by_extension, key=lambda reader: (reader.role == "geometry", reader.priority))
    extensions = sorted({extension for reader in readers for extension in reader.extensions})
    what = "it as a geometry" if geometry_only else "this kind of file"
    raise InputError(
        path,
        f"no reader can read {what}",
        f"Save it as one of: {' '.join(extensions)}",
    )


def _head(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(path, "it is not an ordinary file", "Give the name of a file.")
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except FileNotFoundError:
        raise InputError(path, "there is no such file", "Check the name and the folder.") from None
    except OSError as error:
        raise InputError(path, f"it cannot be opened ({error.strerror})", "Check its permissions.") from None
    if not head:
        raise InputError(path, "it is empty", "Copy or record it again.")
    return head
