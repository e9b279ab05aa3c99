"""Writing files so that a failure loses nothing."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from calibapp.core.errors import InputError


def _check_target(target: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that is one of `inputs` or has no folder to go in."""
    try:
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise InputError(target, "it is one of the input files", "Choose another name for the output.")
        if not target.parent.is_dir():
            raise InputError(target, "its folder does not exist", "Create the folder, or choose another.")
    except OSError as error:
        raise unwritable(target, error) from None


@contextmanager
def replacing(target: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a temporary path with `target`'s extension; it becomes `target` only if the block succeeds."""
    _check_target(target, inputs)
    if target.exists() and not target.is_file():
        raise InputError(target, "it is a folder or a device", "Give the name of a file.")
    final = target.resolve()  # write through a link instead of replacing it
    temporary = final.with_name(f".calibapp-{secrets.token_hex(4)}{target.suffix}")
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
    """Move finished temporary files to their final names, once all are on disk."""
    for temporary, final in moves.items():
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if final.exists():
            shutil.copymode(final, temporary)
    for temporary, final in moves.items():
        temporary.replace(final)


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
