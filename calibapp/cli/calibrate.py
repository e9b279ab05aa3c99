"""`calibapp calibrate`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from calibapp.cli.shared import PATH, force_flag, job_fields, job_flags, json_flag, print_table, progress_bar

if TYPE_CHECKING:
    from calibapp.core.calibration import Calibration

_MOST_ROWS_PRINTED = 64


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option(
    "-o",
    "--output",
    "targets",
    multiple=True,
    type=PATH,
    metavar="OUT",
    help="A table, or a .calib file; may be repeated.",
)
@click.option("--format", "format_name", metavar="NAME", help="The tables' format, if not that of the extension.")
@job_flags
@force_flag
@json_flag
def calibrate(
    files: tuple[Path, ...],
    targets: tuple[Path, ...],
    format_name: str | None,
    force: bool,
    as_json: bool,
    **flags: Any,
) -> int:
    """Calibrate from recordings and write the corrections.

    Several multichannel files are several takes of one array. Several one-channel files are one sensor each.
    """
    from calibapp import outputs, pipeline, summary, trials
    from calibapp.core.options import resolve
    from calibapp.files.plan import Guard, Plan

    job = pipeline.Job(files, **job_fields(flags))
    if not targets and job.backend != trials.ALL:
        raise click.UsageError("Missing option '-o' / '--output'.")
    wanted = [
        (target, None if target.suffix.lower() == outputs.CALIB else outputs.choose_exporter(target, format_name))
        for target in targets
    ]
    guard, exporters = Guard(pipeline.named_files(job)), dict(wanted)
    outputs.check_targets(guard, wanted)
    for exporter in filter(None, exporters.values()):
        resolve(exporter.options, job.options)

    with progress_bar() as monitor:
        if job.backend == trials.ALL:
            result, tried = trials.try_backends(job, pipeline.load(job, monitor.part(0, 0.05)), monitor.part(0.05, 1))
        else:
            result, tried = pipeline.calibrate(job, monitor), []

    refused = result.verdict == "unreliable" and not force
    with Plan(guard) as plan:
        written, notes = outputs.add_result(plan, result, exporters, job.options, force)
        withheld = [target for target in targets if target not in written]
        if withheld and all(exporters.values()) and not (kept := withheld[0].with_suffix(outputs.CALIB)).exists():
            written += outputs.add_result(plan, result, {kept: None}, {}, force)[0]  # so that it can be looked into

    if as_json:
        more: dict[str, Any] = {"written": list(map(str, written)), "export_notes": notes}
        more |= {"backends": summary.plain(list(map(asdict, tried)))} if tried else {}
        click.echo(json.dumps(summary.as_json(result) | more))
    else:
        print_result(result)
        if tried:
            click.echo("\nThat is backend auto, refined. Each backend's own answer:")
            print_table(trials.as_rows(tried))
            click.echo("".join(f"Not {one.backend}: {one.objection}.\n" for one in tried if one.objection), nl=False)
        click.echo(
            "".join(f"Note: {note}\n" for note in notes) + "".join(f"Wrote {target}\n" for target in written), nl=False
        )
    for target in withheld:
        stale = " The file of that name is from an earlier run." * target.exists()
        click.echo(
            f"calibapp: {target} was not written, because the verdict is unreliable; --force writes it.{stale}",
            err=True,
        )
    return 3 if refused else 0


def print_result(result: "Calibration") -> None:
    """The table at one frequency, then what ran, then the verdict."""
    from calibapp import summary
    from calibapp.performance import performance_sentence

    if result.verdict != "unreliable" and len(result.sensors) <= _MOST_ROWS_PRINTED:
        if result.frequencies is not None:
            click.echo(f"At {result.frequencies[len(result.frequencies) // 2]:g} Hz:")
        table = summary.per_sensor(result)
        rows = [
            [
                name,
                *(summary.cell_text(heading, values[index]) for heading, values in table.items()),
                result.status[index],
            ]
            for index, name in enumerate(result.sensors)
        ]
        print_table([["Sensor", *table, "Status"], *rows])
        click.echo()
    if "epa_targets" in result.findings:
        click.echo(performance_sentence(result))
    click.echo(f"Method: {result.method}")
    for line in (*result.notes, *result.ambiguities):
        click.echo(f"Note: {line}")
    click.echo(f"Verdict: {result.verdict or 'none'}. {summary.HEADLINES[result.verdict]}.")
    for line in (*result.reasons, *(f"Next: {advice}" for advice in result.advice)):
        click.echo(f"  {line}")
