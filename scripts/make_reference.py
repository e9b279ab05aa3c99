"""Writes the reference tables of docs/python.md and docs/plugins.md from the docstrings.

A docstring describes a parameter in a line of its own, as "name: text". A shared one is described once.
"""

import dataclasses
import inspect
import re
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import calibapp
from calibapp import plugin

DOCS = Path(__file__).resolve().parents[1] / "docs"
_BETWEEN = re.compile(r"(?<=<!-- From the docstrings, by scripts/make_reference.py -->\n).*(?=<!-- End -->)", re.DOTALL)
# The classes and functions that the example plugin uses.
CORE = (
    *("Reader", "Recording", "Waveforms", "Backend", "Problem", "Solution", "Exporter", "Export", "Option"),
    *("at_one_frequency", "verdict_line"),
)
_PARAMETER = re.compile(r"^(\w+): (.*)$", re.MULTILINE)


def _parameters(value: Any) -> list[str]:
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return []
    return [name for name in inspect.signature(value).parameters if name != "self" and not name.startswith("_")]


def _summary(value: Any) -> str:
    """The docstring without its parameters, on one line."""
    return " ".join(_PARAMETER.sub("", inspect.getdoc(value) or "").split()).replace("|", "\\|")


def _rows(name: str, value: Any, is_brief: bool) -> Iterable[str]:
    text = _summary(value)
    parameters = ", ".join(_parameters(value))
    yield f"| `{name}({parameters})` | {text} |" if parameters else f"| `{name}` | {text} |"
    if inspect.isclass(value) and not is_brief:
        for own, method in vars(value).items():
            if inspect.isfunction(method) and not own.startswith("_") and method.__doc__:
                yield from _rows(f"{name}.{own}", method, True)


def reference(module: ModuleType, names: Iterable[str], is_brief: bool) -> str:
    """A table of the `names`, with their methods unless it `is_brief`, and one of the parameters that they describe."""
    values = {name: getattr(module, name) for name in names}
    lines = ["| Name | What it is |", "|---|---|"]
    lines += [row for name, value in values.items() for row in _rows(name, value, is_brief)]
    described = dict(line for value in values.values() for line in _PARAMETER.findall(inspect.getdoc(value) or ""))
    for name, value in values.items():
        if inspect.isfunction(value):
            unnamed = [one for one in _parameters(value) if one not in described and f"`{one}`" not in _summary(value)]
            assert not unnamed, f"{name} does not describe {unnamed}"
    if described:
        lines += [
            "",
            "| Parameter | Meaning |",
            "|---|---|",
            *(f"| `{key}` | {text} |" for key, text in described.items()),
        ]
    return "\n" + "\n".join(lines) + "\n\n"


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    public = sorted(calibapp.__all__, key=lambda name: (name[0].isupper(), name != "solve", name != "calibrate"))
    tables = {
        DOCS / "python.md": reference(calibapp, public, True),
        DOCS / "plugins.md": reference(plugin, CORE, False),
    }
    return {
        path: _BETWEEN.sub(table.replace("\\", "\\\\"), path.read_text(encoding="utf-8"))
        for path, table in tables.items()
    }


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, encoding="utf-8")
