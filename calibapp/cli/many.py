"""`calibapp study` and `calibapp batch`."""

import json
from pathlib import Path
from typing import Any

import click

from calibapp.cli.shared import (
    PATH,
    force_flag,
    job_fields,
    job_flags,
    json_flag,
    parse_pairs,
    print_table,
    progress_bar,
    set_flag,
)

_jobs_flag = click.option("--jobs", type=click.IntRange(1), help="Local processes; one per core if not given.")
_scheduler_flag = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")


@click.command()
@click.option(
    "--x",
    "across",
    default="delta=0.2:1.4:7",
    show_default=True,
    metavar="NAME=VALUES",
    help="delta, rho, L, sigma, p_c or snr, as FROM:TO:COUNT or A,B,C.",
)
@click.option("--y", "up", default="rho=0.1:0.9:5", show_default=True, metavar="NAME=VALUES", help="The other axis.")
@click.option(
    "--backend",
    "backends",
    multiple=True,
    default=["a-cal"],
    show_default=True,
    metavar="NAME",
    help="May be repeated.",
)
@click.option("--trials", default=10, type=click.IntRange(1), show_default=True, help="Problems per point.")
@click.option("--seed", default=0, type=click.IntRange(0), show_default=True)
@click.option("--refine", is_flag=True, help="Refine each backend's answer; the paper does not.")
@click.option("--no-baselines", is_flag=True, help="Leave out l1 with the gains ignored and known.")
@set_flag
@_jobs_flag
@_scheduler_flag
@click.option(
    "-o",
    "--output",
    "target",
    required=True,
    type=PATH,
    metavar="OUT.csv",
    help="The table; a .png is written beside it.",
)
def study(
    across: str,
    up: str,
    backends: tuple[str, ...],
    no_baselines: bool,
    pairs: tuple[str, ...],
    target: Path,
    **choices: Any,
) -> None:
    """Map how often the paper's problem is recovered.

    Fix the other parameters with --set, as in --set N=100 --set L=6. Run it again to resume.
    """
    from calibapp.sweeps.study import parse_axis, run_study

    axes = (parse_axis(across), parse_axis(up))
    with progress_bar(logged=True) as monitor:
        notes = run_study(
            axes,
            tuple(dict.fromkeys(backends)),
            parse_pairs(pairs),
            target,
            monitor,
            baselines=not no_baselines,
            **choices,
        )
    click.echo("\n".join([*notes, f"Wrote {target} and {target.with_suffix('.png')}"]))


@click.command()
@click.argument("source", type=PATH, metavar="FOLDER_OR_MANIFEST")
@click.option("-o", "--output", "folder", required=True, type=PATH, metavar="FOLDER", help="Where the results go.")
@click.option(
    "--format", "formats", multiple=True, metavar="NAME", help="May be repeated; csv, or the set-up's, if not given."
)
@job_flags
@force_flag
@json_flag
@_jobs_flag
@_scheduler_flag
def batch(
    source: Path,
    folder: Path,
    formats: tuple[str, ...],
    force: bool,
    as_json: bool,
    jobs: int | None,
    scheduler: str | None,
    **flags: Any,
) -> int:
    """Calibrate many arrays: each file or subfolder, or each row of a manifest.

    Run it again to resume. It exits with 2 if any array could not be run, else with 4 if any fails its limits,
    else with 3 if any is unreliable.
    """
    from calibapp import pipeline, setups
    from calibapp.sweeps.batch import run_batch
    from calibapp.sweeps.manifest import find_jobs

    fields = job_fields(flags)
    pipeline.check_option_names(fields["options"])
    if fields["geometry"] and Path(fields["geometry"]).exists():
        fields["geometry"] = str(Path(fields["geometry"]).resolve())
    saved = setups.load(flags["setup"]) if flags["setup"] else None
    setup = saved or setups.Setup()
    found = find_jobs(source, setups.overridden(setup, pipeline.Job((), **fields)), folder, saved)
    exports = {name: setup.exports.get(name, {}) for name in formats} or setup.exports
    with progress_bar(logged=True) as monitor:
        rows, count = run_batch(
            found,
            folder,
            exports,
            monitor,
            roles=setup.roles,
            force=force,
            processes=jobs,
            scheduler=scheduler,
            protected=[source],
        )
    if as_json:
        click.echo(json.dumps({"arrays": rows, "run": count}))
    else:
        table = [["Array", "Verdict", "Flagged sensors", "Limits"]]
        table += [[row["name"], row["verdict"], ", ".join(row["flagged"])[:60], row.get("limits", "")] for row in rows]
        print_table(table if any("limits" in row for row in rows) else [cells[:-1] for cells in table])
        click.echo(f"Ran {count}; {len(rows) - count} were already done. Wrote {folder / 'summary.csv'}")
    for row in rows:
        if row["verdict"] == "error":
            click.echo(f"calibapp: {row['name']}: {row['message']}", err=True)
    verdicts = {row["verdict"] for row in rows}
    if "error" in verdicts:
        return 2
    if any(row.get("limits") == "fail" for row in rows):
        return 4
    return 3 if "unreliable" in verdicts and not force else 0
