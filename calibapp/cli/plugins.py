"""`calibapp plugins`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from calibapp.core.errors import InputError

if TYPE_CHECKING:
    from calibapp.core.options import Option


@click.command()
@click.argument("name", required=False)
def plugins(name: str | None) -> None:
    """List readers, models, backends and exporters, or the options of one."""
    from calibapp import registry
    from calibapp.pipeline import RUN_OPTIONS

    found = False
    for group in registry.GROUPS:
        listed = sorted(
            (plugin for plugin in group.all() if name in (None, plugin.name)), key=lambda plugin: plugin.name
        )
        if listed:
            found = True
            click.echo(f"{group.kind.capitalize()}s")
        for plugin in listed:
            click.echo(f"  {plugin.name:16} {registry.describe(plugin)}")
            if name:
                _print_options("Options", plugin.options)
                _print_options("Options of `calibapp simulate`", getattr(plugin, "simulation_options", ()))
                for index, (key, preset) in enumerate(getattr(plugin, "presets", {}).items()):
                    if index == 0:
                        click.echo("Presets, for --geometry")
                    click.echo(f"  {key:16} {' '.join(preset.notes)}")
    failures = [failure for failure in registry.failures() if name is None or f" {name} " in failure.subject]
    if name is None:
        _print_options("Options of every run (`calibapp plugins NAME` lists a plugin's own)", RUN_OPTIONS)
    elif not found and not failures:
        raise InputError(f"plugin {name}", "it is not installed", "Run calibapp plugins to see those that are.")
    if failures:
        click.echo("Problems")
    for failure in failures:
        click.echo(f"  {failure.subject}: {failure.cause}")


def _print_options(title: str, options: Iterable[Option]) -> None:
    for index, option in enumerate(options):
        if index == 0:
            click.echo(title)
        default = "" if option.default is None else f"; default {option.default}"
        click.echo(f"  {option.name:16} {option.help} [{option.expected()}{default}]")
