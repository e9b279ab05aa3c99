"""The files that were opened lately."""

import json
from pathlib import Path

from PySide6.QtCore import QSettings

_MOST = 8


def recent(settings: QSettings) -> list[tuple[Path, ...]]:
    try:
        entries = [tuple(map(Path, files)) for files in json.loads(str(settings.value("recent", "[]")))]
    except (ValueError, TypeError):
        return []
    return [files for files in entries if files and files[0].exists()]


def remember(settings: QSettings, files: tuple[Path, ...]) -> None:
    files = tuple(path.resolve() for path in files)
    entries = [files, *(other for other in recent(settings) if other[0] != files[0])][:_MOST]
    settings.setValue("recent", json.dumps([list(map(str, entry)) for entry in entries]))
