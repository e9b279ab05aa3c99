"""`calibapp [FILE...]` opens the window, and `calibapp launcher` puts it in the desktop's menu."""

from pathlib import Path

import click

from calibapp.cli.shared import PATH


@click.command()
@click.argument("files", nargs=-1, type=PATH)
def window(files: tuple[Path, ...] = ()) -> int:
    """Open the window, with FILES loaded."""
    from calibapp.gui.launch import launch

    return launch(files)


@click.command()
@click.option("--remove", is_flag=True, help="Take them away again.")
def launcher(remove: bool) -> None:
    """Put calibapp in this user's application menu, and let it open .calib and set-up files. For Linux."""
    from calibapp.gui import desktop

    for path in desktop.remove() if remove else desktop.install():
        click.echo(f"{'Removed' if remove else 'Wrote'} {path}")
