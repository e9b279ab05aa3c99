"""What released programs rely on. `public_api.txt` may gain lines and never lose one."""

import dataclasses
import inspect
import tomllib
from pathlib import Path

import click

import calibapp
from calibapp import plugin, registry, testing
from calibapp.cli.main import calibapp as commands
from calibapp.pipeline import RUN_OPTIONS

PINNED = Path(__file__).with_name("public_api.txt")


def arguments(name, function):
    """One line per argument, with its place if it can be passed by position."""
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self" and not argument.name.startswith("_"):
            where = f" at {place}" * (argument.kind == argument.POSITIONAL_OR_KEYWORD)
            yield f"{name}({argument.name}{where}{', optional' * (argument.default is not argument.empty)})"


def python_names():
    seen = set()
    for module in (calibapp, plugin, testing):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            yield full
            if id(value) in seen:
                continue
            seen.add(id(value))
            if inspect.isfunction(value):
                yield from arguments(full, value)
            elif inspect.isclass(value):
                if inspect.isfunction(value.__init__):
                    yield from arguments(full, value)
                for member in {*vars(value), *inspect.get_annotations(value)}:
                    found = getattr(value, member, None)
                    if inspect.isfunction(found) and not member.startswith("_"):
                        yield from arguments(f"{full}.{member}", found)
                    elif not member.startswith("_") and not (
                        dataclasses.is_dataclass(value) and member in value.__dataclass_fields__
                    ):
                        yield f"{full}.{member}"


def command_names():
    for name, command in commands.commands.items():
        yield f"calibapp {name}"
        yield from (
            f"calibapp {name} {flag}" for one in command.params if isinstance(one, click.Option) for flag in one.opts
        )
    yield from (f"--set {option.name}" for option in RUN_OPTIONS)
    for group in registry.GROUPS:
        for one in group.all():
            if type(one).__module__.split(".")[0] in (
                "calibapp",
                *(f"calibapp_{x}" for x in ("arrays", "isar", "networks", "tables")),
            ):
                yield f"{group.kind} {one.name}"
                for option in (*one.options, *getattr(one, "simulation_options", ())):
                    yield f"{group.kind} {one.name} --set {option.name}"
    yield "table " + ",".join(plugin.COLUMNS)


def surface():
    return {*python_names(), *command_names()}


def test_nothing_public_is_lost():
    assert not set(PINNED.read_text().splitlines()) - surface()


def test_nothing_becomes_public_unnoticed():
    assert not surface() - set(PINNED.read_text().splitlines()), (
        "add these to public_api.txt, if they are meant for good"
    )


def test_the_docs_list_every_public_name():
    text = "".join(path.read_text(encoding="utf-8") for path in PINNED.parents[2].glob("docs/*.md"))
    assert not [name for module in (calibapp, plugin, testing) for name in module.__all__ if f"`{name}" not in text]


def test_the_wheel_lists_every_package():
    root = PINNED.parents[2]
    listed = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    for folder in (root / "calibapp", *root.glob("plugins/calibapp_*")):
        for marker in folder.rglob("__init__.py"):
            assert ".".join(marker.parent.relative_to(folder.parent).parts) in listed
