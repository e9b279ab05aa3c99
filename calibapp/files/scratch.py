"""Names for temporary files and folders, by which a later run knows those that a killed one left."""

import os
import re
import secrets
import shutil
import socket
import time
import zlib
from contextlib import suppress
from pathlib import Path

_OURS = re.compile(r"\.calibapp-(?:([0-9a-f]{4})-(\d+)-)?[a-z0-9_]{8}(\.\w+)?")
_ABANDONED = 7 * 86400  # seconds, for what another computer or an earlier release left


def _computer() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()) % 2**16:04x}"


def scratch_path(folder: Path, suffix: str = "") -> Path:
    """A new name in `folder`."""
    return folder / f".calibapp-{_computer()}-{os.getpid()}-{secrets.token_hex(4)}{suffix}"


def clear_leftovers(folder: Path) -> None:
    """Remove what runs that have ended left in `folder`."""
    for path in folder.glob(".calibapp-*"):
        with suppress(OSError):
            if path.is_symlink() or not _is_left_over(path):
                continue
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def _is_left_over(path: Path) -> bool:
    import psutil

    if not (match := _OURS.fullmatch(path.name)):
        return False
    if match[1] != _computer():
        return time.time() - path.stat().st_mtime > _ABANDONED
    try:
        return bool(psutil.Process(int(match[2])).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except psutil.Error:
        return False
