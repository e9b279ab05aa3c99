"""Remembers which files calibapp wrote without their being named, so that only those are ever replaced.

A file's hash is kept in an extended attribute, which adds nothing to the user's folders, or else in a hidden list.
"""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

LEDGER = ".calibapp-written"
_ATTRIBUTE = "user.calibapp.sha256"


def digest_of(path: Path) -> str:
    """The file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def stamp(path: Path, digest: str) -> bool:
    """Keep `digest` with the file itself, and say whether this system can."""
    with suppress(AttributeError, OSError):
        os.setxattr(path, _ATTRIBUTE, digest.encode())
        return True
    return False


def stamps(path: Path) -> set[str]:
    """The hash that was kept with the file, if any."""
    with suppress(AttributeError, OSError, UnicodeError):
        return {os.getxattr(path, _ATTRIBUTE).decode()}
    return set()


class Ledger:
    """A hidden file in `folder`, with one line for each name and hash. Lines are only added, so runs can overlap."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._digests: dict[str, set[str]] = {}
        with suppress(OSError):
            for line in (folder / LEDGER).read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # the line that was being written when a run was killed
                    name, digest = json.loads(line)
                    self._digests.setdefault(name, set()).add(digest)

    def digests(self, path: Path) -> set[str]:
        """The hash of everything that was written to `path`."""
        return self._digests.get(self._name(path), set())

    def add(self, path: Path, digest: str) -> None:
        """Record a file that is about to be put in place."""
        if digest not in self.digests(path):
            with (self._folder / LEDGER).open("a", encoding="ascii") as stream:
                stream.write(f"\n{json.dumps([self._name(path), digest])}")
            self._digests.setdefault(self._name(path), set()).add(digest)

    def _name(self, path: Path) -> str:
        return path.relative_to(self._folder).as_posix() if path.is_relative_to(self._folder) else ""
