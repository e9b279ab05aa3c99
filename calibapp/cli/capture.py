"""`calibapp devices`, `calibapp record` and `calibapp noise`."""

import json
import signal
import sys
import threading
from dataclasses import asdict
from pathlib import Path

import click

from calibapp.cli.shared import PATH, json_flag, print_table

_output_flag = click.option(
    "-o", "--output", "target", required=True, type=PATH, metavar="OUT.wav", help="The file to write."
)


@click.command()
@json_flag
def devices(as_json: bool) -> None:
    """List the inputs that can be recorded from."""
    from calibapp.capture import sound_card

    found = sound_card.devices()
    if as_json:
        click.echo(json.dumps({"devices": list(map(asdict, found))}))
    elif not found:
        click.echo("No input was found. Plug the array in, and allow the use of microphones.")
    else:
        rows = [[one.name, str(one.number), str(one.channels), f"{one.rate:g}"] for one in found]
        print_table([["Device", "Number", "Channels", "Rate (Hz)"], *rows])


@click.command()
@click.option(
    "--device", metavar="NAME", help="Its name, a part of that, or its number; the system's input if not given."
)
@click.option("--channels", type=click.IntRange(1), help="All that it has, if not given.")
@click.option("--rate", type=click.IntRange(1), metavar="HZ", help="Its usual sample rate, if not given.")
@click.option("--seconds", type=click.FloatRange(0.1, 1e7), help="Without this it records until you press Ctrl+C.")
@_output_flag
@json_flag
def record(
    device: str | None, channels: int | None, rate: int | None, seconds: float | None, target: Path, as_json: bool
) -> int:
    """Record a take, straight to disk. It exits with 2 if the device stops; the take so far is kept."""
    from tqdm import tqdm

    from calibapp.capture import recorder

    stop = threading.Event()
    endings = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    handlers = {number: signal.signal(number, lambda *_: stop.set()) for number in endings}
    layout = "Recording: {n:.0f} s" + (". Ctrl+C stops it and keeps the take." if seconds is None else "")
    try:
        with tqdm(bar_format=layout, leave=False, disable=not sys.stderr.isatty()) as bar:
            take = recorder.record(target, device, channels, rate, seconds, stop, lambda at, _: bar.update(at - bar.n))
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if as_json:
        click.echo(json.dumps(asdict(take) | {"path": str(target), "notes": take.remarks()}))
    else:
        click.echo("\n".join([*take.remarks(), f"Wrote {target}: {take.seconds:.1f} s, {take.dropouts} dropouts."]))
    if take.is_cut_short:
        click.echo(
            f"calibapp: {target}: the device stopped after {take.seconds:.1f} s. Check it, and record the "
            "rest as another take.",
            err=True,
        )
    return 2 if take.is_cut_short else 0


@click.command()
@_output_flag
def noise(target: Path) -> None:
    """Save a minute of noise bursts, to play from a phone while you walk round the array."""
    from calibapp.capture.noise import save_bursts

    save_bursts(target)
    click.echo(f"Wrote {target}")
