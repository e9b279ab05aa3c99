"""`calibapp calibrate`."""

import json
from dataclasses import asdict, replace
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
@click.option("--serial", metavar="TEXT", help="The unit's serial number. Without -o, it names the set-up's outputs.")
@click.option("--save-setup", type=PATH, metavar="FILE", help="Keep these settings and formats for the next unit.")
@job_flags
@force_flag
@json_flag
def calibrate(
    files: tuple[Path, ...],
    targets: tuple[Path, ...],
    format_name: str | None,
    serial: str | None,
    save_setup: Path | None,
    force: bool,
    as_json: bool,
    **flags: Any,
) -> int:
    """Calibrate from recordings and write the corrections.

    Several multichannel files are several takes of one array. Several one-channel files are one sensor each.
    """
    from calibapp import outputs, pipeline, setups, summary, trials
    from calibapp.core.options import resolve
    from calibapp.files.plan import Guard, Plan

    setup = setups.load(flags["setup"]) if flags["setup"] else setups.Setup()
    job = setups.with_roles(setup, setups.overridden(setup, pipeline.Job(files, **job_fields(flags))))
    if serial := serial or job.options.get("serial"):
        job = replace(job, options={**job.options, "serial": serial})
    is_by_serial = bool(flags["setup"] and serial and not targets)
    if not (targets or is_by_serial or job.backend == trials.ALL):
        raise click.UsageError("Missing option '-o' / '--output', or --setup with --serial.")
    wanted = [
        (target, None if target.suffix.lower() == outputs.CALIB else outputs.choose_exporter(target, format_name))
        for target in targets
    ]
    inputs = [*pipeline.named_files(job), *([flags["setup"]] if flags["setup"] not in (None, save_setup) else [])]
    guard, exporters = Guard(inputs), dict(wanted)
    outputs.check_targets(guard, [*wanted, (save_setup, None)] if save_setup else wanted)
    if serial and is_by_serial:
        exporters = outputs.named_targets(setup.folder or Path(), setups.file_name(serial), setup.exports)
    for exporter in filter(None, exporters.values()):
        resolve(exporter.options, job.options)

    with progress_bar() as monitor:
        if job.backend == trials.ALL:
            result, tried = trials.try_backends(job, pipeline.load(job, monitor.part(0, 0.05)), monitor.part(0.05, 1))
        else:
            result, tried = pipeline.calibrate(job, monitor), []

    with Plan(guard) as plan:
        if is_by_serial:
            written, notes = setups.add_unit(plan, result, setup, job.options, force)
        else:
            written, notes = outputs.add_result(plan, result, exporters, job.options, force, by_format=setup.exports)
        withheld = [target for target in exporters if target not in written]
        if withheld and all(exporters.values()) and not (kept := withheld[0].with_suffix(outputs.CALIB)).exists():
            written += outputs.add_result(plan, result, {kept: None}, {}, force)[0]  # so that it can be looked into
        if save_setup:
            own = setups.lasting(replace(job, backend="auto") if tried else job)
            formats = {one.name: setup.exports.get(one.name, {}) for one in exporters.values() if one}
            updated = replace(setup, job=own.job, roles={**setup.roles, **own.roles}, exports=formats or setup.exports)
            setups.add_setup(plan, updated, save_setup)
            written.append(save_setup)

    if as_json:
        more: dict[str, Any] = {"written": list(map(str, written)), "export_notes": notes}
        if tried:
            more |= {"backends": summary.plain(list(map(asdict, tried))), "best_backend": trials.best(result, tried)[0]}
        click.echo(json.dumps(summary.as_json(result) | more))
    else:
        print_result(result)
        if tried:
            click.echo("\nThat is backend auto, refined. Each backend's own answer:")
            print_table(trials.as_rows(tried))
            click.echo("".join(f"Not {one.backend}: {one.objection}.\n" for one in tried if one.objection), nl=False)
            click.echo(trials.best(result, tried)[1])
        click.echo(
            "".join(f"Note: {note}\n" for note in notes) + "".join(f"Wrote {target}\n" for target in written), nl=False
        )
    for target in withheld:
        stale = " The file of that name is from an earlier run." if target.exists() else ""
        click.echo(
            f"calibapp: {target} was not written, because the verdict is unreliable; --force writes it.{stale}",
            err=True,
        )
    if result.limits == "fail":
        return 4
    return 3 if result.verdict == "unreliable" and not force else 0


def print_result(result: Calibration) -> None:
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
    if result.serial:
        click.echo(f"Serial number: {result.serial}")
    click.echo(f"Method: {result.method}")
    for line in (*result.notes, *result.ambiguities):
        click.echo(f"Note: {line}")
    click.echo(f"Verdict: {result.verdict or 'none'}. {summary.HEADLINES[result.verdict]}.")
    for line in (*result.reasons, *(f"Next: {advice}" for advice in result.advice)):
        click.echo(f"  {line}")
    if result.limits:
        click.echo(f"Limits: {summary.OUTCOMES[result.limits]}")
        for line in result.findings["limit_reasons"]:
            click.echo(f"  {line}")
