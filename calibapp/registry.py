"""Finds plugins through entry points. A plugin that fails is recorded and stops nothing else."""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import entrypoints

from calibapp.core.contracts import Backend, Exporter, Model, Plugin, Reader
from calibapp.core.errors import InputError
from calibapp.core.options import Option


@dataclass(frozen=True)
class Failure:
    """A plugin or package that could not be used."""

    subject: str
    cause: str


class Group[P: Plugin]:
    """The plugins of one kind, each imported when first needed."""

    def __init__(self, kind: str, base: type[Any]) -> None:
        self.kind, self._base = kind, base
        self._loaded: dict[str, P | Failure] = {}

    def get(self, name: str) -> P:
        """The plugin called `name`."""
        if name not in self._entries():
            known = ", ".join(sorted(self._entries())) or "none; install calibapp with pip"
            raise InputError(f"{self.kind} {name}", "it is not installed", f"Choose from: {known}.")
        loaded = self._load(name)
        if isinstance(loaded, Failure):
            raise InputError(loaded.subject, loaded.cause, "Repair or uninstall that package.")
        return loaded

    def all(self) -> list[P]:
        """Every plugin that loads."""
        loaded = [self._load(name) for name in self._entries()]
        return [plugin for plugin in loaded if not isinstance(plugin, Failure)]

    def failures(self) -> list[Failure]:
        """Every plugin that does not."""
        return [found for name in self._entries() if isinstance(found := self._load(name), Failure)]

    def _entries(self) -> dict[str, Any]:
        return _scan()[0].get(f"calibapp.{self.kind}s", {})

    def _load(self, name: str) -> P | Failure:
        if name not in self._loaded:
            entry = self._entries()[name]
            try:
                plugin = entry.load()()
                if not isinstance(plugin, self._base):
                    raise TypeError(f"{entry.object_name} is not a {self._base.__name__}")
                if not all(isinstance(option, Option) for option in plugin.options):
                    raise TypeError("its options are not all Option objects")
                plugin.name = name
                self._loaded[name] = plugin
            except (Exception, SystemExit) as error:
                self._loaded[name] = Failure(
                    f"{self.kind} {name} ({entry.distro.name})", f"it failed to load: {_describe(error)}"
                )
        return self._loaded[name]


READERS: Group[Reader] = Group("reader", Reader)
MODELS: Group[Model] = Group("model", Model)
BACKENDS: Group[Backend] = Group("backend", Backend)
EXPORTERS: Group[Exporter] = Group("exporter", Exporter)
GROUPS: tuple[Group[Any], ...] = (READERS, MODELS, BACKENDS, EXPORTERS)


def failures() -> list[Failure]:
    """Everything that went wrong in finding and loading plugins."""
    return [*_scan()[1], *(failure for group in GROUPS for failure in group.failures())]


def describe(plugin: Plugin) -> str:
    """A plugin's line in any list of them."""
    if isinstance(plugin, Backend) and plugin.name != "auto":
        return f"{plugin.summary} ({'Convex' if plugin.convex else 'Not convex'}.)"
    if isinstance(plugin, Exporter) and plugin.holds != "record":
        return f"{plugin.summary} (Holds the {plugin.holds}.)"
    return plugin.summary


def all_options() -> list[Option]:
    """The options of every installed plugin."""
    return [option for group in GROUPS for plugin in group.all() for option in plugin.options]


@cache
def _scan() -> tuple[dict[str, dict[str, Any]], list[Failure]]:
    # Packages are parsed one by one because entrypoints' own search stops at the first malformed one.
    groups: dict[str, dict[str, Any]] = {}
    problems = []
    for package, path in sorted(dict(_packages()).items(), key=lambda item: item[0] != "calibapp"):
        try:
            entries = list(_entries_of(package, path))
        except Exception as error:
            problems.append(Failure(f"package {package}", f"its entry_points.txt is malformed: {_describe(error)}"))
            continue
        for group, entry in entries:
            first = groups.setdefault(group, {}).setdefault(entry.name, entry)
            if first is not entry:
                subject = f"{group.removeprefix('calibapp.')[:-1]} {entry.name} ({package})"
                problems.append(Failure(subject, f"name clash: the one from {first.distro.name} is used"))
    return groups, problems


def _packages() -> Iterator[tuple[str, Path]]:
    """Each package's entry_points.txt. The copy first on the path comes last, and so wins in a dict."""
    for folder in reversed(sys.path):
        for pattern in ("*.egg-info", "*.dist-info"):
            for path in sorted(Path(folder).glob(f"{pattern}/entry_points.txt")):
                yield re.sub(r"[_.]+", "-", path.parent.stem.split("-")[0]).lower(), path


def _entries_of(package: str, path: Path) -> Iterator[tuple[str, Any]]:
    parser = entrypoints.CaseSensitiveConfigParser(delimiters=("=",), interpolation=None)
    parser.read_string(path.read_text(encoding="utf-8"), source=path.name)
    distribution = entrypoints.Distribution(package, None)
    for group in parser.sections():
        if group.startswith("calibapp."):
            for name, target in parser[group].items():
                yield group, entrypoints.EntryPoint.from_string(target, name, distribution)


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
