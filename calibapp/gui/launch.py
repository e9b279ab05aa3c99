"""Starts the window, after checking that Qt can: it aborts the process where it cannot."""

import ctypes
import importlib.util
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from calibapp.core.errors import InputError

_ALWAYS = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libfontconfig.so.1": "libfontconfig1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libxkbcommon.so.0": "libxkbcommon0",
}
_FOR_X11 = {
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
}
_WITHOUT_WINDOW = "The command line works without it: see calibapp --help."


def has_display() -> bool:
    """Whether a window could be seen."""
    if os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "minimal")):
        return False
    return not sys.platform.startswith("linux") or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def missing_packages(x11: bool = True) -> list[str]:
    """The Debian packages of the libraries that Qt needs and this system lacks."""
    needed = (_ALWAYS | _FOR_X11 if x11 else _ALWAYS) if sys.platform.startswith("linux") else {}
    return [package for library, package in needed.items() if not _loads(library)]


def launch(files: Sequence[Path] = (), sample: str | None = None) -> int:
    """Run the window until it is closed."""
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    if not has_display() and not platform:
        raise InputError("the window", "there is no display", _WITHOUT_WINDOW)
    if importlib.util.find_spec("PySide6") is None:
        raise InputError("the window", "PySide6 is not installed", "Run: pip install PySide6-Essentials")
    x11 = platform.startswith("xcb") or not (platform or os.environ.get("WAYLAND_DISPLAY"))
    if missing := missing_packages(x11):
        raise InputError(
            "the window",
            f"Qt needs system libraries that are missing: {', '.join(missing)}",
            f"On Debian or Ubuntu run: sudo apt-get install {' '.join(missing)}",
        )
    if x11 and sys.platform.startswith("linux") and not _x_server_answers():
        raise InputError("the window", f"the display {os.environ.get('DISPLAY')} does not answer", _WITHOUT_WINDOW)
    from calibapp.gui.application import run

    return run(files, sample)


def main() -> int:
    """`calibapp-gui [FILE...]`, which on Windows opens no console."""
    try:
        return launch([Path(name) for name in sys.argv[1:]])
    except InputError as error:
        print(f"calibapp: {error}", file=sys.stderr)  # with no console there is no stream, and this does nothing
        return 2


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _x_server_answers() -> bool:
    xcb = ctypes.CDLL("libxcb.so.1")
    xcb.xcb_connect.restype = ctypes.c_void_p
    # Left open: some servers reset when their last client leaves.
    return not xcb.xcb_connection_has_error(ctypes.c_void_p(xcb.xcb_connect(None, None)))


if __name__ == "__main__":
    print(*missing_packages())
