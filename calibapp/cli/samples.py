"""`calibapp demo` and `calibapp simulate`."""

from itertools import count
from pathlib import Path

import click

from calibapp.cli.calibrate import print_result
from calibapp.cli.shared import PATH, parse_pairs, progress_bar, set_flag
from calibapp.core.errors import InputError


@click.command()
@click.argument("name", default="microphones")
@click.option("--no-window", is_flag=True, help="Print the result even if there is a display.")
def demo(name: str, no_window: bool) -> int:
    """Calibrate a simulated sample: microphones, antennas, isar, network or matrix.

    It opens in the window. With no display, the result is printed and its table written to this folder.
    """
    from calibapp import outputs, pipeline, samples
    from calibapp.gui.launch import has_display, launch

    shipped = samples.samples()
    if name not in shipped:
        raise InputError(f"sample {name}", "there is no such sample", f"Choose from: {', '.join(shipped)}.")
    if has_display() and not no_window:
        return launch(sample=name)
    with progress_bar() as monitor:
        result = pipeline.calibrate(shipped[name].job, monitor)
    click.echo(f"Simulated sample: {shipped[name].title}")
    print_result(result)
    names = (Path(f"calibapp-demo-{name}{f'-{number}' if number > 1 else ''}.csv") for number in count(1))
    target = next(path for path in names if not path.exists())
    outputs.export(result, target, outputs.choose_exporter(target, None), {})
    click.echo(f"Wrote {target}")
    return 0


@click.command()
@click.argument("model", default="array")
@click.option("--model", "named", metavar="NAME", help="The same as MODEL.")
@click.option("-o", "--output", "folder", required=True, type=PATH, metavar="FOLDER", help="A new or empty folder.")
@click.option(
    "--seed", default=0, type=click.IntRange(0), show_default=True, help="The same seed gives the same files."
)
@set_flag
def simulate(model: str, named: str | None, folder: Path, seed: int, pairs: tuple[str, ...]) -> None:
    """Write a simulated recording for MODEL, with its true corrections."""
    from calibapp import samples
    from calibapp.core.calibration import Calibration
    from calibapp.summary import as_command

    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(folder, "it is not empty", "Name a new folder, so that nothing is overwritten.")
    made = samples.simulate(named or model, folder, parse_pairs(pairs), seed)
    settings = {
        "files": list(map(str, made.files)),
        "geometry": made.geometry and str(made.geometry),
        "options": made.options,
    }
    job = Calibration(
        sensors=(), corrections=made.truth.corrections, model=named or model, backend="auto", settings=settings
    )
    click.echo(f"Wrote {folder}, with the true corrections in truth.csv. Calibrate it with:\n  {as_command(job)}")
