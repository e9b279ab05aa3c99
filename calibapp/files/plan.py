"""The one place where a command's outputs are checked against each other and its inputs, and then put in place."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from calibapp.core import platform
from calibapp.core.errors import InputError
from calibapp.files.atomic import check_replaceable, put_in_place, unwritable
from calibapp.files.ledger import Ledger, digest_of, stamp, stamps
from calibapp.files.scratch import clear_leftovers, scratch_path


class Guard:
    """Knows what a whole command or batch must not replace.

    `adopted` are files that an older journal says are ours. They count as ours unless a ledger knows better.
    """

    def __init__(self, inputs: Iterable[Path] = (), adopted: Iterable[Path] = ()) -> None:
        self._inputs: set[object] = set()
        self._adopted = {path.resolve() for path in adopted}
        self._ledgers: dict[Path, Ledger] = {}
        self.protect(inputs)

    def protect(self, inputs: Iterable[Path]) -> None:
        """Add inputs."""
        self._inputs |= set(map(_identity, inputs)) - {None}

    def is_input(self, path: Path) -> bool:
        return _identity(path) in self._inputs

    def is_ours(self, path: Path) -> bool:
        """Whether calibapp wrote this file unnamed, and nobody has changed it since."""
        path = path.resolve()
        digests = stamps(path) | {digest for folder in path.parents for digest in self.ledger(folder).digests(path)}
        return digest_of(path) in digests if digests else path in self._adopted or path.parent in self._adopted

    def ledger(self, folder: Path) -> Ledger:
        if folder not in self._ledgers:
            self._ledgers[folder] = Ledger(folder)
        return self._ledgers[folder]


class Plan:
    """Outputs that appear together when the `with` block ends, or not at all."""

    def __init__(self, guard: Guard) -> None:
        self.guard = guard
        self._claimed: dict[str, Path] = {}
        self._homes: dict[Path, Path] = {}
        self._staged: dict[Path, Path] = {}
        self._scratch: list[Path] = []
        self._created: list[Path] = []
        self._retired: list[Path] = []

    def __enter__(self) -> Plan:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        try:
            if isinstance(error, OSError):
                raise error
            if kind is None:
                self._commit()
        except OSError as failure:
            raise unwritable(next(reversed(self._staged), Path("the output")), failure) from None
        finally:
            for folder in self._scratch:
                shutil.rmtree(folder, ignore_errors=True)
            for folder in reversed(self._created):
                with suppress(OSError):
                    folder.rmdir()  # only if it stayed empty

    @property
    def paths(self) -> list[Path]:
        """The files that are to be written."""
        return list(self._staged)

    def claim(self, path: Path, home: Path | None = None, *, folder: bool = False) -> None:
        """Refuse `path` unless it may be written.

        `home` is None if the user named it. Otherwise it is the existing or planned folder that keeps the ledger.
        """
        try:
            self._check(path, home, folder)
        except OSError as error:
            raise unwritable(path, error) from None
        self._claimed[_key(path)] = path
        if home is not None:
            self._homes[path] = home.resolve()

    def stage(self, path: Path) -> Path:
        """Where to write a claimed file: under its own name, alone in a temporary folder."""
        self._staged[path] = Path()
        final = path.resolve()  # write through a link instead of replacing it
        for folder in reversed(final.parents):
            if not folder.exists():
                folder.mkdir()
                self._created.append(folder)
        if not any(folder.parent == final.parent for folder in self._scratch):
            clear_leftovers(final.parent)
        # Not by `tempfile`: on Windows, files that are moved out of its folders stay closed to other users.
        self._scratch.append(scratch_path(final.parent))
        self._scratch[-1].mkdir()
        self._staged[path] = self._scratch[-1] / path.name
        return self._staged[path]

    def add(self, path: Path, content: bytes, home: Path | None = None) -> None:
        """Claim and stage a file whose bytes are known. A file that already holds them is no one's loss."""
        is_same = home is not None and path.is_file() and path.stat().st_size == len(content)
        self.claim(path, None if is_same and path.read_bytes() == content else home)
        if home is not None:
            self._homes[path] = home.resolve()
        self.stage(path).write_bytes(content)

    def add_side_files(self, path: Path, home: Path) -> None:
        """Claim whatever else was written where `path` was staged."""
        for side in sorted(set(self._staged[path].parent.iterdir()) - {self._staged[path]}):
            self.claim(path.with_name(side.name), home)
            self._staged[path.with_name(side.name)] = side

    def retire(self, paths: Iterable[Path]) -> None:
        """Once the new outputs are in place, remove those of `paths` that are ours and were not replaced."""
        self._retired += paths

    def _check(self, path: Path, home: Path | None, folder: bool) -> None:
        if _key(path) in self._claimed:
            raise InputError(path, "two outputs would both have this name", "Give each a name of its own.")
        if home is None and not path.parent.is_dir() and _key(path.parent) not in self._claimed:
            raise InputError(path, "its folder does not exist", "Create the folder, or choose another.")
        if not self.guard.is_input(path):
            check_replaceable(path)
        if not path.exists():
            return
        if not folder and self.guard.is_input(path):
            raise InputError(path, "it is one of the input files", "Choose another name or folder for the output.")
        if not (path.is_dir() if folder else path.is_file()):
            what, wanted = ("not a folder", "folder") if folder else ("a folder or a device", "file")
            raise InputError(path, f"it is {what}", f"Give the name of a {wanted}.")
        if home is not None and not folder and not self.guard.is_ours(path):
            raise InputError(
                path,
                "it would be replaced, but you did not name it, and calibapp did not write what it holds",
                "Move it away, or choose another name or folder for the output.",
            )

    def _commit(self) -> None:
        for path in self._staged:  # an input may have come to light since the claim
            if self.guard.is_input(path):
                raise InputError(path, "it is one of the input files", "Choose another name or folder for the output.")
        for path, staged in self._staged.items():
            if path in self._homes and not stamp(staged, digest := digest_of(staged)):
                self.guard.ledger(self._homes[path]).add(path.resolve(), digest)
        put_in_place({staged: path.resolve() for path, staged in self._staged.items()})
        for index in filter(None, map(_index_of, self._staged)):
            with suppress(OSError):
                index.unlink()
        for path in self._retired:
            with suppress(OSError):
                if _key(path) not in self._claimed and not self.guard.is_input(path) and self.guard.is_ours(path):
                    path.unlink()


def home_of(folder: Path) -> Path:
    """Where an output folder's ledger goes: beside it if we may, since instruments load whole folders."""
    parent = folder.resolve().parent
    is_ours_to_use = folder.name not in ("", "..") and not Path.cwd().is_relative_to(folder.resolve())
    return parent if is_ours_to_use and _is_writable(parent) else folder


def _is_writable(folder: Path) -> bool:
    """On Windows only trying tells; `os.access` says so of every folder."""
    if not platform.is_windows():
        return os.access(folder, os.W_OK)
    try:
        (probe := scratch_path(folder)).touch()
        probe.unlink()
    except OSError:
        return False
    return True


def _index_of(path: Path) -> Path | None:
    """The index of the TDMS file that was here before. Programs would trust it, and can make another."""
    index = path.with_name(f"{path.name}_index")
    if path.suffix.lower() != ".tdms" or not index.is_file():
        return None
    with suppress(OSError), index.open("rb") as stream:
        return index if stream.read(4) == b"TDSh" else None
    return None


def _key(path: Path) -> str:
    return str(path.resolve()).casefold()  # results are copied to file systems that ignore case


def _identity(path: Path) -> object:
    try:
        found = path.stat()
    except OSError, ValueError:
        return None
    return (found.st_dev, found.st_ino) if found.st_ino else path.resolve()
