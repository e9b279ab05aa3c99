"""The `calibapp` command. Subcommands import their machinery only when they run."""

import io
import os
import sys
from collections.abc import Sequence

import click

from calibapp.cli import calibrate, capture, check, many, plugins, results, samples, window
from calibapp.core import platform
from calibapp.core.errors import Cancelled, InputError, Unreliable


class _Commands(click.Group):
    """Takes anything that is not a subcommand for files to open in the window."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        looks_like_a_file = os.path.exists(args[0]) or any(mark in args[0] for mark in "./\\")  # noqa: PTH110
        if args[0] not in self.commands and looks_like_a_file:
            return "window", window.window, args
        return super().resolve_command(ctx, args)


@click.group(cls=_Commands, invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="calibapp")
@click.pass_context
def calibapp(context: click.Context) -> None:
    """Find each sensor's gain and phase from ordinary recordings.

    With no command, or with only files, the window opens.
    Exit codes: 0 done, 2 bad input, 3 the verdict is unreliable, 4 a sensor is outside its limits.
    """
    if context.invoked_subcommand is None:
        context.invoke(window.window)


for _command in (
    calibrate.calibrate,
    check.check,
    capture.devices,
    capture.record,
    capture.noise,
    results.export,
    results.apply,
    results.compare,
    results.units,
    samples.demo,
    samples.simulate,
    many.study,
    many.batch,
    plugins.plugins,
    window.launcher,
):
    calibapp.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. A failure is one line on stderr."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Output that Windows sends to a file is otherwise in a code page that lacks most names.
            is_redirected = platform.is_windows() and not stream.isatty() and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if is_redirected else None, errors="replace")
    try:
        return int(calibapp.main(arguments, "calibapp", standalone_mode=False) or 0)
    except Unreliable as error:
        return _fail(str(error), 3)
    except InputError as error:
        return _fail(str(error), 2)
    except click.ClickException as error:
        return _fail(f"{error.format_message()} See calibapp --help.", 2)
    except Cancelled, click.Abort:
        return _fail("stopped.", 130)
    except MemoryError:
        return _fail("this computer ran out of memory. Use a shorter recording or fewer sensors.", 2)
    except Exception as error:
        if os.environ.get("CALIBAPP_DEBUG"):
            raise
        return _fail(
            f"a fault in calibapp or a plugin ({type(error).__name__}: {error}). Set CALIBAPP_DEBUG=1 to see where.", 1
        )


def _fail(message: str, code: int) -> int:
    click.echo(f"calibapp: {' '.join(message.split())}", err=True)
    return code
