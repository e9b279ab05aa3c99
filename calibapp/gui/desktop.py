"""A launcher, an icon and file types for this user's Linux desktop, as freedesktop.org specifies them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from calibapp.core.errors import InputError
from calibapp.files.atomic import make_folder
from calibapp.files.plan import Guard, Plan

ICON = Path(__file__).with_name("icon.svg")
_LAUNCHER = """[Desktop Entry]
Type=Application
Name=calibapp
Comment=Find each sensor's gain and phase from ordinary recordings
Exec={command} %F
Icon=calibapp
Terminal=false
Categories=Science;Engineering;
MimeType=application/x-calibapp-result;application/x-calibapp-setup;
StartupWMClass=calibapp
"""
_TYPES = """<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-calibapp-result">
    <comment>calibapp result</comment>
    <sub-class-of type="application/zip"/>
    <icon name="calibapp"/>
    <glob pattern="*.calib"/>
  </mime-type>
  <mime-type type="application/x-calibapp-setup">
    <comment>calibapp set-up</comment>
    <sub-class-of type="application/json"/>
    <icon name="calibapp"/>
    <glob pattern="*.calibset"/>
  </mime-type>
</mime-info>
"""


def install() -> list[Path]:
    """Write the files, and return them."""
    files = _files()
    with Plan(Guard()) as plan:
        for path, content in files.items():
            make_folder(path.parent)
            plan.add(path, content, _data_home())
    _tell_the_desktop()
    return list(files)


def remove() -> list[Path]:
    """Remove those of the files that calibapp wrote, and return them."""
    present = [path for path in _files() if path.exists()]
    with Plan(Guard()) as plan:
        plan.retire(present)
    _tell_the_desktop()
    return [path for path in present if not path.exists()]


def _data_home() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")


def _files() -> dict[Path, bytes]:
    if not sys.platform.startswith("linux"):
        raise InputError("the launcher", "it is for Linux desktops", "Make a shortcut to the program calibapp-gui.")
    # With -P, no file in the folder that it starts in is taken for a module.
    command = f"{_quoted(sys.executable)} -P -m calibapp"
    return {
        _data_home() / "applications" / "calibapp.desktop": _LAUNCHER.format(command=command).encode(),
        _data_home() / "icons" / "hicolor" / "scalable" / "apps" / "calibapp.svg": ICON.read_bytes(),
        _data_home() / "mime" / "packages" / "calibapp.xml": _TYPES.encode(),
    }


def _quoted(word: str) -> str:
    """Escaped first as an argument of Exec, and then as any value of a desktop entry."""
    argument = re.sub(r'(["`$\\])', r"\\\1", word).replace("%", "%%")
    return '"' + argument.replace("\\", "\\\\") + '"'


def _tell_the_desktop() -> None:
    """A system without these programs has no desktop that would read their indexes."""
    for program, folder in (("update-mime-database", "mime"), ("update-desktop-database", "applications")):
        if shutil.which(program) and (_data_home() / folder).is_dir():
            subprocess.run([program, _data_home() / folder], capture_output=True, check=False)
