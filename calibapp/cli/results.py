"""Commands that start from a saved result: `export`, `apply`, `compare` and `units`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from calibapp.cli.shared import PATH, force_flag, json_flag, parse_pairs, print_table, progress_bar, set_flag


@click.command()
@click.argument("result", type=PATH)
@click.option("--format", "format_name", metavar="NAME", help="The format, if not that of the extension.")
@click.option("-o", "--output", "target", required=True, type=PATH, metavar="OUT", help="The file or folder to write.")
@click.option("--unrefined", is_flag=True, help="The backend's own table, in place of the refined one.")
@set_flag
@force_flag
def export(
    result: Path, format_name: str | None, target: Path, unrefined: bool, pairs: tuple[str, ...], force: bool
) -> None:
    """Write a saved RESULT in an instrument's format."""
    from calibapp import outputs
    from calibapp.core.errors import InputError
    from calibapp.core.options import reject_unknown

    exporter, given = outputs.choose_exporter(target, format_name), parse_pairs(pairs)
    reject_unknown(exporter.options, given)
    calibration = outputs.load(result)
    if unrefined:
        if calibration.unrefined is None:
            cure = "Export it without --unrefined, or calibrate again with --no-refine."
            raise InputError(result, "it holds no table of a backend beside its own", cure)
        calibration = calibration.unrefined
    for note in outputs.export(calibration, target, exporter, given, force, protected=[result]):
        click.echo(f"Note: {note}", err=True)
    click.echo(f"Wrote {target}")


@click.command()
@click.argument("result", type=PATH)
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option(
    "-o", "--output", "target", required=True, type=PATH, metavar="OUT", help="The corrected file, or a folder."
)
@click.option("--model", metavar="NAME", help="The model, if RESULT is a table and the files do not show it.")
@set_flag
@force_flag
def apply(
    result: Path, files: tuple[Path, ...], target: Path, model: str | None, pairs: tuple[str, ...], force: bool
) -> None:
    """Correct a recording with a saved RESULT or table."""
    from calibapp import correcting, outputs, pipeline

    given = parse_pairs(pairs)
    pipeline.check_option_names(given)
    with progress_bar() as monitor:
        notes = correcting.apply(outputs.load(result), files, target, model, given, monitor, force, [result])
    for note in notes:
        click.echo(f"Note: {note}", err=True)
    click.echo(f"Wrote {target}")


@click.command()
@click.argument("first", type=PATH, metavar="A")
@click.argument("second", type=PATH, metavar="B")
@json_flag
def compare(first: Path, second: Path, as_json: bool) -> None:
    """Show the drift from calibration A to calibration B."""
    from calibapp import outputs, summary
    from calibapp.assess.compare import compare as find_drift
    from calibapp.core.errors import InputError

    results = {path: outputs.load(path) for path in (first, second)}
    try:
        drift = find_drift(results[first], results[second])
    except InputError as error:
        raise InputError(f"{first} and {second}", error.cause, error.cure) from None
    for path, result in results.items():
        if result.verdict == "unreliable":
            click.echo(f"Note: {path} is unreliable, and so is this comparison.", err=True)
    changed = [name for name, significant in zip(drift.sensors, drift.significant, strict=True) if significant]
    if as_json:
        click.echo(json.dumps(summary.plain(asdict(drift) | {"changed": changed})))
        return
    print_table(summary.drift_rows(drift))
    click.echo("\n".join(summary.drift_sentences(drift)))


@click.command()
@click.argument("results", nargs=-1, required=True, type=PATH, metavar="RESULT_OR_FOLDER...")
@click.option("-o", "--output", "target", type=PATH, metavar="OUT.csv", help="Write the list, with every sensor.")
@json_flag
def units(results: tuple[Path, ...], target: Path | None, as_json: bool) -> None:
    """List saved results by serial number, outcome and worst sensor."""
    from calibapp.core.errors import InputError
    from calibapp.files.plan import Guard, Plan
    from calibapp.units import HEADINGS, as_csv, read_units

    with progress_bar() as monitor:
        found, notes = read_units(results, monitor)
    for note in notes:
        click.echo(f"Note: {note}", err=True)
    if not found:
        raise InputError(results[0], "it holds no .calib files", "Name the folder of the results.")
    if target:
        with Plan(Guard(unit.path for unit in found if unit.path)) as plan:
            plan.add(target, as_csv(found))
    if as_json:
        click.echo(json.dumps({"units": [dict(zip(HEADINGS, unit.cells(), strict=True)) for unit in found]}))
        return
    print_table([HEADINGS, *(unit.cells(most_named=8) for unit in found)])
    if target:
        click.echo(f"Wrote {target}")
