"""`calibapp check`."""

import json
from pathlib import Path

import click

from calibapp.cli.shared import PATH, geometry_flag, json_flag, model_flag, parse_pairs, set_flag


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@geometry_flag
@model_flag
@set_flag
@json_flag
def check(
    files: tuple[Path, ...], geometry: str | None, model: str | None, pairs: tuple[str, ...], as_json: bool
) -> None:
    """Check the wiring from a few seconds of sound: which channels are microphones, their order, lags and clocks."""
    from calibapp import pipeline, summary
    from calibapp.core.progress import Monitor

    found = pipeline.check(pipeline.Job(files, geometry, model, options=parse_pairs(pairs)), Monitor())
    if as_json:
        said = {name: getattr(found, name) for name in ("problems", "advice", "notes", "status")}
        click.echo(json.dumps(summary.plain({**found.findings, "ok": not found.problems, **said})))
        return
    lines = [f"Note: {note}" for note in found.notes] + list(found.problems or ["No fault was found in the wiring."])
    click.echo("\n".join([*lines, *(f"Next: {advice}" for advice in found.advice)]))
