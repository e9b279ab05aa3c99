"""The files of a job, each with its role and a glimpse of it. This runs on the worker thread and uses no Qt."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from calibapp.assess.limit_table import is_limit_table
from calibapp.core.arrays import TINY, Array, power
from calibapp.core.errors import ChoiceNeeded, InputError
from calibapp.core.options import Settings
from calibapp.core.progress import Monitor
from calibapp.core.recording import Geometry, Recording, Table, Variables, Waveforms
from calibapp.files.own_outputs import own_outputs
from calibapp.inputs import expand, files_below, read_file, without_parts
from calibapp.pipeline import Job

Role = Literal["take", "geometry", "reference", "known sources", "calibrator", "limits", "ignored"]
ROLES: tuple[Role, ...] = get_args(Role)
_OPTIONS: dict[Role, str] = {
    "reference": "reference",
    "known sources": "sources",
    "calibrator": "calibrator",
    "limits": "limit_table",
}
_BY_KIND: dict[str, Role] = {"sources": "known sources", "limits": "limits"}
WRITTEN = "written"  # the kind of calibapp's own outputs
_NO_TAKES = ("", "geometry", "unreadable", "small", WRITTEN, *_BY_KIND)
_POINTS = 40  # of a preview
_FRAME = 256  # samples behind each point
_MOST_FILES = 5000
_LEAST_NUMBERS = 64  # fewer are settings or positions, and no recording


@dataclass(frozen=True, eq=False)
class Glimpse:
    """`kind` is alike for files that can be takes of one job. `levels_db` are a waveform's, per channel."""

    kind: str
    channels: str = ""
    length: str = ""
    preview: Array | None = None
    levels_db: Array | None = None
    remark: str = ""


def find_files(names: Sequence[Path]) -> tuple[Path, ...]:
    """The files that were named, and those at any depth in folders that were."""
    found = [file for name in names for file in ((files_below(name) if name.is_dir() else ()) or expand([name]))]
    if len(found) > _MOST_FILES:
        raise InputError(names[0], f"it holds over {_MOST_FILES} files", "Open the folder of one array.")
    return without_parts(list(dict.fromkeys(found)))


def glimpses(files: Sequence[Path], given: Settings, monitor: Monitor) -> dict[Path, Glimpse]:
    found = {}
    for index, path in enumerate(files):
        monitor.report(index / len(files))
        try:
            found[path] = _glimpse(read_file(path, given))
        except ChoiceNeeded as error:
            found[path] = Glimpse("asks", remark=error.cause)
        except InputError as error:
            found[path] = Glimpse("unreadable", remark=f"{error.cause}. {error.cure}")
        except Exception as error:  # a reader's blocks are read only now
            found[path] = Glimpse("unreadable", remark=f"it could not be read ({error})")
    return found


def role_in(job: Job, path: Path) -> Role:
    if job.geometry == str(path):
        return "geometry"
    named = (role for role, option in _OPTIONS.items() if str(job.options.get(option)) == str(path))
    return next(named, "take" if path in job.files else "ignored")


def files_of(job: Job) -> list[Path]:
    """Every file that has a role in `job`."""
    others = [Path(str(name)) for name in (job.geometry, *map(job.options.get, _OPTIONS.values())) if name]
    return list(dict.fromkeys([*job.files, *(path for path in others if path.is_file())]))


def with_role(job: Job, path: Path, role: Role, order: Sequence[Path]) -> Job:
    """`job` with `path` in that role alone. Takes stay in the `order` of the list."""
    dropped = {option for option in _OPTIONS.values() if str(job.options.get(option)) == str(path)}
    options = {name: value for name, value in job.options.items() if name not in dropped}
    files = {*job.files, path} if role in ("take", "reference") else set(job.files) - {path}
    geometry = str(path) if role == "geometry" else None if job.geometry == str(path) else job.geometry
    options |= {_OPTIONS[role]: str(path)} if role in _OPTIONS else {}
    return replace(job, files=tuple(file for file in order if file in files), geometry=geometry, options=options)


def with_files(
    job: Job, known: Sequence[Path], glimpsed: Mapping[Path, Glimpse], by_name: Mapping[str, str]
) -> tuple[Job, dict[Path, Glimpse]]:
    """`job` with each file that is not yet `known` in its likeliest role, and their glimpses.

    `glimpsed` holds them, and the job's takes. `by_name` are a set-up's roles. An ignored file's glimpse says why.
    """
    added = {path: glimpse for path, glimpse in glimpsed.items() if path not in known}
    candidates = [path for path, one in glimpsed.items() if one.kind not in _NO_TAKES and path.name not in by_name]
    for path, reason in own_outputs(candidates).items():
        if path in added:
            added[path] = replace(added[path], kind=WRITTEN, remark=reason)
            candidates.remove(path)
    kinds = Counter(glimpsed[path].kind for path in candidates if path in job.files or not job.files)
    # Sound or arrays beside a table or two: the tables are notes on them.
    usual = max(kinds, key=lambda kind: (kind != "table" or kinds[kind] > kinds.total() / 1.2, kinds[kind]), default="")
    geometry = min(
        (path for path, one in added.items() if one.kind == "geometry"),
        key=lambda path: ("source" in path.stem.lower(), "geom" not in path.stem.lower()),
        default=None,
    )
    order = [*known, *added]
    for path, glimpse in added.items():
        role, reason = _likeliest_role(glimpse, usual, path == geometry)
        if option := by_name.get(path.name):
            role = next((one for one, taking in _OPTIONS.items() if taking == option), "ignored")
            reason = "the set-up ignores files of this name"
        if role == "ignored" and not glimpse.remark:
            added[path] = replace(glimpse, remark=reason)
        job = with_role(job, path, role, order)
    return job, added


def _likeliest_role(glimpse: Glimpse, usual: str, is_the_geometry: bool) -> tuple[Role, str]:
    """And the reason, if that is to be ignored. `usual` is the takes' kind."""
    if glimpse.kind == "geometry":
        return ("geometry", "") if is_the_geometry else ("ignored", "another file is the geometry")
    if glimpse.kind in _BY_KIND:
        return _BY_KIND[glimpse.kind], ""
    if glimpse.kind == usual or (not usual and glimpse.kind not in ("unreadable", WRITTEN)):
        return "take", ""
    return "ignored", "it is not like the other takes"


def _glimpse(recording: Recording) -> Glimpse:
    if isinstance(recording, Geometry):
        return Glimpse("geometry", str(len(recording.positions)))
    if isinstance(recording, Waveforms):
        return _of_waveforms(recording)
    if isinstance(recording, Table):
        numbers = [column for column in recording.columns if column.dtype.kind == "f" and np.isfinite(column).any()]
        rows, words = len(recording.columns[0]), {heading.lower().partition(" ")[0] for heading in recording.headings}
        shown = next((column for column in numbers if not np.all(np.diff(column) >= 0)), None)
        preview = None if shown is None else shown[np.isfinite(shown)][:: rows // _POINTS + 1]
        kind = "sources" if "azimuth" in words else "limits" if is_limit_table(list(recording.headings)) else "table"
        return Glimpse(kind, str(len(numbers)), f"{rows:,} rows", preview)
    if isinstance(recording, Variables) and recording.arrays:
        largest = max(recording.arrays.values(), key=np.size)
        kind = "small" if largest.size < _LEAST_NUMBERS else "arrays"
        preview = np.abs(largest.flat[:: largest.size // _POINTS + 1]) if largest.dtype.kind in "iufc" else None
        return Glimpse(kind, "", " x ".join(map(str, largest.shape)), preview)
    return Glimpse(type(recording).__name__)


def _of_waveforms(take: Waveforms) -> Glimpse:
    kind, frame = f"{take.channels} channels", min(_FRAME, take.length)
    length = f"{take.length / take.sample_rate:.3g} s" if take.sample_rate else f"{take.length:,} samples"
    if not frame:
        return Glimpse("unreadable", str(take.channels), length, remark="it holds no samples")
    starts = np.linspace(0, take.length - frame, _POINTS).astype(int)
    powers = np.nan_to_num([power(take.read(int(start), frame).astype(complex)).mean(axis=0) for start in starts])
    levels = 10 * np.log10(powers.mean(axis=0) / (take.full_scale or 1) ** 2 + TINY)
    return Glimpse(kind, str(take.channels), length, np.sqrt(powers.mean(axis=1)), levels)
