"""Every modal question that the window asks."""

from pathlib import Path
from typing import Literal

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

_Button = QMessageBox.StandardButton


def choose_files(parent: QWidget, title: str, extensions: list[str], folder: str = "") -> list[Path]:
    patterns = " ".join(f"*{extension}" for extension in extensions)
    return list(
        map(Path, QFileDialog.getOpenFileNames(parent, title, folder, f"Known files ({patterns});;All files (*)")[0])
    )


def choose_folder(parent: QWidget, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title)
    return Path(name) if name else None


def choose_target(parent: QWidget, title: str, suggestion: str, extensions: tuple[str, ...]) -> Path | None:
    """A file to write, or a folder if there are no `extensions`."""
    if not extensions:
        return choose_folder(parent, title)
    dialog = QFileDialog(
        parent, title, suggestion + extensions[0], " ".join(f"*{extension}" for extension in extensions)
    )
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(extensions[0])
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


def confirm_unreliable(parent: QWidget, reason: str) -> bool:
    text = f"This result is unreliable. Loading it may make the sensors worse.\n\n{reason}\n\nWrite it anyway?"
    return _ask(parent, "Unreliable result", text, _Button.Yes | _Button.No, _Button.No) == _Button.Yes


def confirm_headroom(parent: QWidget, decibels: float) -> bool:
    text = f"The corrected samples would clip.\n\nLower all sensors by {decibels:.1f} dB, so that they fit?"
    return _ask(parent, "Too loud for this file", text, _Button.Yes | _Button.No, _Button.Yes) == _Button.Yes


def ask_about_unsaved(parent: QWidget) -> Literal["save", "discard", "cancel"]:
    buttons = _Button.Save | _Button.Discard | _Button.Cancel
    answer = _ask(parent, "Unsaved result", "This result has not been saved as a .calib file.", buttons, _Button.Save)
    return "save" if answer == _Button.Save else "discard" if answer == _Button.Discard else "cancel"


def inform(parent: QWidget, title: str, text: str) -> None:
    _ask(parent, title, text, _Button.Ok, _Button.Ok)


def _ask(parent: QWidget, title: str, text: str, buttons: _Button, default: _Button) -> int:
    icon = QMessageBox.Icon.Information if buttons == _Button.Ok else QMessageBox.Icon.Warning
    box = QMessageBox(icon, title, text, buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setDefaultButton(default)
    return box.exec()
