"""What was worked on lately, with every role and answer."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSettings

from calibapp import setups
from calibapp.gui.wording import describe_files
from calibapp.setups import Setup

_MOST = 8


@dataclass(frozen=True)
class Recent:
    """The `listed` files, and a `setup` whose job is the unit's own, with its takes. `overridden` is a `Document`'s.

    With no `setup`, the files are opened as they are. They are then a saved result or set-up.
    """

    listed: tuple[Path, ...]
    setup: Setup | None = None
    overridden: Mapping[str, Any] = field(default_factory=dict)

    @property
    def files(self) -> tuple[Path, ...]:
        """Those that it goes by."""
        return self.setup.job.files if self.setup else self.listed

    @property
    def title(self) -> str:
        serial = self.setup and self.setup.job.options.get("serial")
        return f"{serial}: {describe_files(self.files)}" if serial else describe_files(self.files)


def recent(settings: QSettings) -> list[Recent]:
    found = []
    for stored in _stored(settings):
        with suppress(ValueError, TypeError, KeyError):
            found.append(_decoded(stored))
    return [entry for entry in found if entry.files and entry.files[0].exists()]


def remember(settings: QSettings, entry: Recent) -> None:
    """It replaces the entry that begins with the same file."""
    stored: dict[str, Any] = {"listed": [str(path.resolve()) for path in entry.listed]}
    stored["first"] = str(entry.files[0].resolve())
    if entry.setup:
        stored["takes"] = [str(path.resolve()) for path in entry.files]
        stored |= {"setup": setups.encode(entry.setup), "overridden": dict(entry.overridden)}
    others = [other for other in _stored(settings) if other.get("first") != stored["first"]]
    settings.setValue("recent_work", json.dumps([stored, *others][:_MOST], default=str))


def _stored(settings: QSettings) -> list[dict[str, Any]]:
    with suppress(ValueError, TypeError):
        return [dict(entry) for entry in json.loads(str(settings.value("recent_work", "[]")))]
    return []


def _decoded(stored: Mapping[str, Any]) -> Recent:
    listed = tuple(map(Path, stored["listed"]))
    if "setup" not in stored:
        return Recent(listed)
    setup = setups.decode(stored["setup"], Path())
    job = replace(setup.job, files=tuple(map(Path, stored["takes"])))
    return Recent(listed, replace(setup, job=job), dict(stored["overridden"]))
