"""Writing files so that a failure loses nothing."""

import os
import re
import shutil
import stat
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from calibapp.core import platform
from calibapp.core.errors import InputError
from calibapp.files.scratch import clear_leftovers, scratch_path

# Windows takes the first for devices, whatever their extension, and drops or misreads the others.
_NOT_ON_WINDOWS = re.compile(
    r'(con|prn|aux|nul|com[1-9¹²³]|lpt[1-9¹²³]) *(\..*)?|.*[<>:"|?*\x00-\x1f].*|.*[^.][. ]', re.IGNORECASE
)
_RETRIES = (0.05, 0.2, 0.5)  # seconds. On Windows a virus scanner holds a new file open for a moment


def check_replaceable(path: Path) -> None:
    """Refuse a name that this system cannot have, and a file that its owner has protected."""
    if platform.is_windows() and _NOT_ON_WINDOWS.fullmatch(path.name):
        raise InputError(path, "Windows does not allow this name", "Choose another.")
    # Moving a file over it would succeed, since that needs only the folder's permission.
    if path.is_file() and not (path.stat().st_mode & stat.S_IWUSR and os.access(path, os.W_OK)):
        raise InputError(path, "it is write-protected", "Choose another name, or allow writing to it.")


def _check_target(target: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that is one of `inputs` or has no folder to go in."""
    try:
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise InputError(target, "it is one of the input files", "Choose another name for the output.")
        if not target.parent.is_dir():
            raise InputError(target, "its folder does not exist", "Create the folder, or choose another.")
        check_replaceable(target)
    except OSError as error:
        raise unwritable(target, error) from None


@contextmanager
def replacing(target: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a temporary path with `target`'s extension; it becomes `target` only if the block succeeds."""
    _check_target(target, inputs)
    if target.exists() and not target.is_file():
        raise InputError(target, "it is a folder or a device", "Give the name of a file.")
    final = target.resolve()  # write through a link instead of replacing it
    clear_leftovers(final.parent)
    temporary = scratch_path(final.parent, target.suffix)
    try:
        temporary.touch()
        yield temporary
        put_in_place({temporary: final})
    except OSError as error:
        raise unwritable(target, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def put_in_place(moves: Mapping[Path, Path]) -> None:
    """Move finished temporary files to their final names, once all are on disk. If one cannot be, none is."""
    for temporary, final in moves.items():
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if final.exists():
            shutil.copymode(final, temporary)
    earlier: dict[Path, Path | None] = {}
    try:
        for count, (temporary, final) in enumerate(moves.items(), 1):
            if count < len(moves):  # nothing can fail after the last
                earlier[final] = _kept(final)
            _move(temporary, final)
    except BaseException as error:
        _put_back(earlier)
        if isinstance(error, OSError):
            raise unwritable(final, error) from None
        raise
    for kept in filter(None, earlier.values()):
        with suppress(OSError):
            kept.unlink()


def _kept(final: Path) -> Path | None:
    """Another name for the file that is about to be replaced, if there is one."""
    if not final.exists():
        return None
    kept = scratch_path(final.parent)
    try:
        kept.hardlink_to(final)
    except OSError:  # memory cards have no links
        _move(final, kept)
    return kept


def _put_back(earlier: Mapping[Path, Path | None]) -> None:
    for final, kept in earlier.items():
        with suppress(OSError):
            if kept is not None and not (final.exists() and kept.samefile(final)):
                kept.replace(final)
            (kept or final).unlink(missing_ok=True)


def _move(source: Path, target: Path) -> None:
    for wait in _RETRIES if platform.is_windows() else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)


def make_folder(folder: Path) -> None:
    """Create `folder` if it is not there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None


def unwritable(target: Path, error: OSError) -> InputError:
    """The message for a failure to write."""
    return InputError(
        target,
        f"it could not be written ({error.strerror or error})",
        "Check the name, the folder's permissions and the free space, and close it in other programs.",
    )
