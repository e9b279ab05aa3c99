"""A record of finished work that survives being killed: one JSON line per piece."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from calibapp.core.errors import InputError

_OPENING = b'["'


def key_of(*description: Any) -> str:
    """A key that changes whenever anything in `description` does."""
    return hashlib.sha256(json.dumps(description, sort_keys=True, default=str).encode()).hexdigest()[:24]


class Journal:
    """`done` holds every record so far, by key."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.done: dict[str, Any] = {}
        content = path.read_bytes() if path.is_file() else b""
        if not _OPENING.startswith(content.lstrip()[: len(_OPENING)]):
            raise InputError(path, "it is not a journal that calibapp wrote", "Move it away, or choose another output.")
        for line in content.splitlines():
            try:
                key, record = json.loads(line)
                self.done.pop(key, None)  # so that the order is that of the latest writing
                self.done[key] = record
            except ValueError, TypeError:  # the line that was being written when the run was killed
                continue

    def add(self, key: str, record: Any) -> None:
        """Put a record on disk before going on."""
        self.done[key] = record
        try:
            with self._path.open("ab") as stream:
                stream.write(f"\n{json.dumps([key, record])}".encode())
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise InputError(
                self._path, f"it could not be written ({error.strerror})", "Check the free space."
            ) from None
