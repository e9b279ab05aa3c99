"""Flags and terminal output that several commands share."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from calibapp.core.errors import InputError
from calibapp.core.progress import Monitor, Progress, rough_time

PATH = click.Path(path_type=Path, readable=False)
set_flag = click.option(
    "--set", "pairs", multiple=True, metavar="KEY=VALUE", help="An option; `calibapp plugins NAME` lists them."
)
model_flag = click.option(
    "--model", metavar="NAME", help="array, fmcw, isar, network or matrix; chosen from the files if not given."
)
geometry_flag = click.option(
    "--geometry", metavar="FILE", help="Sensor positions; a preset; or line:8:0.03, grid:4x4:0.04, circle:6:0.05."
)
force_flag = click.option("--force", is_flag=True, help="Write even if the verdict is unreliable.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def job_flags[F: Callable[..., Any]](command: F) -> F:
    """The flags that describe a calibration job."""
    flags = (
        click.option("--setup", type=PATH, metavar="FILE", help="A saved set-up; the other flags override it."),
        model_flag,
        geometry_flag,
        click.option(
            "--backend",
            metavar="NAME",
            default="auto",
            show_default=True,
            help="The solver; `calibrate` compares them all with `all`.",
        ),
        click.option("--no-refine", is_flag=True, help="Keep the backend's own answer."),
        click.option("--no-assess", is_flag=True, help="Skip the verdict and the uncertainty."),
        click.option("--band", nargs=2, type=float, metavar="LOW HIGH", help="The frequencies to calibrate, in Hz."),
        click.option(
            "--reference", metavar="SENSOR", help="The sensor, or reference instrument's file, whose correction is 1."
        ),
        set_flag,
    )
    for flag in reversed(flags):
        command = flag(command)
    return command


def job_fields(flags: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Job`, but for its files, from the values of `job_flags`."""
    options = parse_pairs(flags["pairs"]) | {name: flags[name] for name in ("band", "reference") if flags[name]}
    return {
        "geometry": flags["geometry"],
        "model": flags["model"],
        "backend": flags["backend"],
        "refine": not flags["no_refine"],
        "assess": not flags["no_assess"],
        "options": options,
    }


def parse_pairs(pairs: Sequence[str]) -> dict[str, Any]:
    """The values of --set, by key."""
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--set {pair}", "it has no value", "Write it as --set KEY=VALUE.")
    return {key.strip().replace("-", "_"): value for key, _, value in (pair.partition("=") for pair in pairs)}


@contextmanager
def progress_bar(logged: bool = False) -> Iterator[Monitor]:
    """A bar on stderr. Off a terminal it is left out, or if `logged`, is a line at each tenth of the work."""
    from tqdm import tqdm

    layout = "{desc:16} {percentage:3.0f}% |{bar}| {elapsed}"
    tenths = {0}
    with tqdm(total=1.0, bar_format=layout, leave=False, disable=not sys.stderr.isatty(), miniters=0) as bar:

        def show(progress: Progress) -> None:
            if progress.expected_seconds:
                bar.write(f"This backend will take {rough_time(progress.expected_seconds)}.", file=sys.stderr)
            if not bar.disable:
                bar.set_description_str(progress.stage, refresh=False)
                bar.update(max(min(progress.fraction, 0.999) - bar.n, 0))
            elif logged and (tenth := int(10 * progress.fraction)) not in tenths:
                tenths.add(tenth)
                click.echo(f"{progress.stage} {progress.fraction:4.0%} |{'#' * tenth:10}|", err=True)

        yield Monitor(show)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns; the first row is the header."""
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    for row in rows:
        cells = [row[0].ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True))]
        click.echo("  ".join(cells).rstrip())
