"""A set-up: all that stays the same from one unit to the next, and the file that keeps it."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from calibapp import outputs, pipeline
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.options import Settings, reject_unknown, resolve
from calibapp.files.atomic import make_folder
from calibapp.files.plan import Plan
from calibapp.inputs import expand
from calibapp.pipeline import SERIAL, Job
from calibapp.registry import EXPORTERS, all_options
from calibapp.summary import plain

EXTENSION = ".calibset"
FORMAT_VERSION = 1
IGNORED = "ignored"
REPLACES = "This replaces an earlier result"
_OF_ONE_UNIT = (SERIAL.name, "calibrator")
_LARGEST_FILE = 2**20  # bytes
_LONGEST_NAME = 100  # characters of a serial number in a file's name
_UNSAFE = re.compile(r"[^\w+#=@ .-]|^[ .-]|[ .]$")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # on Windows


@dataclass(frozen=True)
class Setup:
    """A `job` without files, and what to do with each unit's files and result.

    `roles` say of a file's name that it is `IGNORED`, or which option takes it, such as "calibrator".
    `exports` hold each format's own options. `folder` is for the results, and `recorder` is the window's sound card.
    """

    job: Job = field(default_factory=lambda: Job(()))
    roles: Mapping[str, str] = field(default_factory=dict)
    exports: Mapping[str, Settings] = field(default_factory=lambda: {"csv": {}})
    folder: Path | None = None
    recorder: Settings = field(default_factory=dict)


def lasting(job: Job) -> Setup:
    """What of `job` holds for the next unit too. Of a calibrator's take, that is only its name."""
    options = {name: value for name, value in job.options.items() if name not in _OF_ONE_UNIT and value is not None}
    roles = {Path(take).name: "calibrator"} if (take := job.options.get("calibrator")) else {}
    return Setup(replace(job, files=(), options=options), roles)


def overridden(setup: Setup, job: Job) -> Job:
    """`job`, with the set-up's choice wherever it has left the default."""
    own = setup.job
    return Job(
        job.files,
        job.geometry or own.geometry,
        job.model or own.model,
        own.backend if job.backend == "auto" else job.backend,
        job.refine and own.refine,
        job.assess and own.assess,
        {**own.options, **job.options},
    )


def with_changes(setup: Setup, before: Job, after: Job) -> Setup:
    """`setup`, with only the settings changed that differ from one job to the other."""
    fields = ("geometry", "model", "backend", "refine", "assess")
    changed = {name: getattr(after, name) for name in fields if getattr(after, name) != getattr(before, name)}
    names = [
        name for name in {**before.options, **after.options} if after.options.get(name) != before.options.get(name)
    ]
    options = {**setup.job.options, **{name: after.options.get(name) for name in names}}
    return replace(setup, job=lasting(replace(setup.job, options=options, **changed)).job)


def with_roles(setup: Setup, job: Job) -> Job:
    """`job`, with each of its files that the set-up knows by name in its role."""
    if not setup.roles:
        return job
    files, options = expand(job.files), dict(job.options)
    for name, role in setup.roles.items():
        if role != IGNORED and not options.get(role):
            if not (found := [path for path in files if path.name == name]):
                cure = f"Add it, or name the file with --set {role}=FILE."
                raise InputError(
                    job.files[0], f"the set-up takes {name} as the {role}, and there is no such file", cure
                )
            options[role] = str(found[0])
    return replace(job, files=tuple(path for path in files if path.name not in setup.roles), options=options)


def file_name(serial: str) -> str:
    """A name that any file system takes, and that no other serial number gives."""
    if not 0 < len(serial) <= _LONGEST_NAME:
        cure = f"Give one of 1 to {_LONGEST_NAME} characters."
        raise InputError("the serial number", f"it has {len(serial)} characters", cure)
    name = _UNSAFE.sub(lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode(errors="replace")), serial)
    return f"%{ord(name[0]):02X}{name[1:]}" if _RESERVED.fullmatch(name) else name


def add_unit(
    plan: Plan, result: Calibration, setup: Setup, given: Settings, force: bool = False
) -> tuple[list[Path], tuple[str, ...]]:
    """Add the .calib and the exports, named by the serial number. Returns them, and notes.

    They go into the set-up's folder, or else the present one.
    """
    folder = setup.folder or Path()
    targets = outputs.named_targets(folder, file_name(result.serial or ""), setup.exports)
    make_folder(folder)
    written, notes = outputs.add_result(plan, result, targets, given, force, folder, setup.exports)
    with suppress(InputError):
        earlier = outputs.load(written[0])
        replaced = f"{REPLACES} for {result.serial} ({earlier.limits or earlier.verdict})"
        is_withdrawn = any(target.exists() for target in targets if target not in written)
        notes = (f"{replaced}, and removes its tables." if is_withdrawn else f"{replaced}.", *notes)
    # An earlier table must not outlive its verdict.
    plan.retire(file for target in targets for file in (target, *target.glob("*")))
    return written, notes


def encode(setup: Setup, home: Path | None = None) -> dict[str, Any]:
    """In JSON's types. Files in or below the folder `home` are named from there, so that they can move together."""

    def placed(path: Path) -> str:
        path = path.resolve()
        return path.relative_to(home).as_posix() if home and path.is_relative_to(home) else str(path)

    job = setup.job
    files = {name: placed(path) for name, path in _named_files(job).items()}
    return {
        "format": "calibapp set-up",
        "version": FORMAT_VERSION,
        "model": job.model,
        "geometry": None if "geometry" in files else job.geometry,
        "files": files,
        "backend": job.backend,
        "refine": job.refine,
        "assess": job.assess,
        "options": plain({name: value for name, value in job.options.items() if name not in files}),
        "roles": dict(setup.roles),
        "exports": {name: plain(dict(options)) for name, options in setup.exports.items()},
        "folder": placed(setup.folder) if setup.folder else None,
        "recorder": dict(setup.recorder),
    }


def decode(fields: Mapping[str, Any], home: Path) -> Setup:
    """The inverse of `encode`. A field that is left out keeps its default."""

    def taken(name: str, kind: type, default: Any) -> Any:
        value = fields.get(name)
        if value is not None and not isinstance(value, kind):
            raise ValueError(f"{name} is not allowed to be {value!r}")
        return default if value is None else value

    files = {name: str(home / path) for name, path in taken("files", dict, {}).items()}
    job = Job(
        (),
        files.pop("geometry", None) or taken("geometry", str, None),
        taken("model", str, None),
        taken("backend", str, "auto"),
        taken("refine", bool, True),
        taken("assess", bool, True),
        {**taken("options", dict, {}), **files},
    )
    return Setup(
        job,
        {name: str(role) for name, role in taken("roles", dict, {}).items()},
        {name: dict(options) for name, options in taken("exports", dict, {"csv": {}}).items()},
        home / folder if (folder := taken("folder", str, None)) else None,
        taken("recorder", dict, {}),
    )


def add_setup(plan: Plan, setup: Setup, target: Path) -> None:
    """Add the set-up's file to `plan`."""
    plan.guard.protect(_named_files(setup.job).values())
    text = json.dumps(encode(setup, target.resolve().parent), indent=2, ensure_ascii=False, default=str)
    plan.add(target, f"{text}\n".encode(errors="backslashreplace"))


def load(path: Path) -> Setup:
    """The set-up in a file. A key or an option that nothing takes is refused, since it may be a mistyped limit."""
    cure = "Correct it, or save the set-up again."
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            raise InputError(path, "there is no such set-up file", "Check the name and the folder.")
        fields = json.loads(path.read_bytes())
        if not isinstance(fields, dict) or fields.get("format") != "calibapp set-up":
            raise ValueError("it does not say that it is one")
        if fields["version"] > FORMAT_VERSION:
            raise InputError(path, "a newer calibapp saved it", "Upgrade calibapp to open it.")
        if unknown := set(fields) - set(encode(Setup())):
            raise ValueError(f"the key {unknown.pop()!r} is not known")
        setup = decode(fields, path.resolve().parent)
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(path, f"it is not a whole set-up file ({str(error)[:120]})", cure) from None
    try:
        _check(setup)
    except InputError as error:
        raise InputError(path, f"{error.source}: {error.cause}", error.cure) from None
    return setup


def _check(setup: Setup) -> None:
    pipeline.check_option_names({**setup.job.options, **dict.fromkeys(set(setup.roles.values()) - {IGNORED})})
    resolve(pipeline.RUN_OPTIONS, setup.job.options)
    for name, options in setup.exports.items():
        reject_unknown(EXPORTERS.get(name).options, options)
        resolve(EXPORTERS.get(name).options, options)


def _named_files(job: Job) -> dict[str, Path]:
    """The geometry and the options that are files, and not a preset or a sensor's name."""
    takes_path: Sequence[str] = ()
    if job.options:
        takes_path = [option.name for option in (*pipeline.RUN_OPTIONS, *all_options()) if option.type == "path"]
    values = {"geometry": job.geometry, **job.options}
    return {
        name: Path(value)
        for name, value in values.items()
        if value and (name in takes_path or (name in ("geometry", "reference") and Path(str(value)).is_file()))
    }
