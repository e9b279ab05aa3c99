"""`calibapp [FILE...]`: opens the window."""

from pathlib import Path

import click

from calibapp.cli.shared import PATH


@click.command()
@click.argument("files", nargs=-1, type=PATH)
def window(files: tuple[Path, ...] = ()) -> int:
    """Open the window, with FILES loaded."""
    from calibapp.gui.launch import launch

    return launch(files)
