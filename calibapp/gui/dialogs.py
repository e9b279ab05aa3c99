"""Every modal question that the window asks. File dialogs open where the last one ended."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from PySide6.QtCore import QSettings, Qt
from PySide6.QtWidgets import QFileDialog, QInputDialog, QMessageBox, QWidget

from calibapp.core.sensors import list_names

_Button = QMessageBox.StandardButton
_Mode = QFileDialog.FileMode


def choose_files(parent: QWidget, title: str, extensions: list[str]) -> list[Path]:
    dialog = QFileDialog(parent, title, filter=f"Known files ({_patterns(extensions)});;All files (*)")
    dialog.setFileMode(_Mode.ExistingFiles)
    return _chosen(parent, dialog)


def choose_folder(parent: QWidget, title: str) -> Path | None:
    dialog = QFileDialog(parent, title)
    dialog.setFileMode(_Mode.Directory)
    dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    return next(iter(_chosen(parent, dialog)), None)


def choose_target(parent: QWidget, title: str, suggestion: str, extensions: tuple[str, ...]) -> Path | None:
    """A file to write, or a folder if there are no `extensions`. The dialog asks before a file is replaced."""
    if not extensions:
        return choose_folder(parent, title)
    dialog = QFileDialog(parent, title, filter=_patterns(extensions))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(extensions[0])
    return next(iter(_chosen(parent, dialog, suggestion + extensions[0])), None)


def confirm_unreliable(parent: QWidget, reason: str) -> bool:
    text = f"This result is unreliable. Loading it may make the sensors worse.\n\n{reason}\n\nWrite it anyway?"
    return _confirm(parent, "Unreliable result", text)


def confirm_stale(parent: QWidget, run: str) -> bool:
    text = (
        f"The files or settings have changed since “{run}” was made, and it does not reflect that.\n\nWrite it anyway?"
    )
    return _confirm(parent, "Settings have changed", text)


def confirm_replace(parent: QWidget, paths: Sequence[Path]) -> bool:
    text = (
        f"{paths[0].parent} already holds {list_names([path.name for path in paths])}.\n\nReplace what has the "
        "same name?"
    )
    return _confirm(parent, "Replace files", text)


def confirm_headroom(parent: QWidget, decibels: float) -> bool:
    text = f"The corrected samples would clip.\n\nLower all sensors by {decibels:.1f} dB, so that they fit?"
    return _confirm(parent, "Too loud for this file", text, _Button.Yes)


def ask_about_unsaved(parent: QWidget, runs: Sequence[str]) -> Literal["save", "discard", "cancel"]:
    buttons, text = _Button.Save | _Button.Discard | _Button.Cancel, "\n".join(["Not saved as a .calib file:", *runs])
    answer = _ask(parent, "Unsaved results", text, buttons, _Button.Save)
    return "save" if answer == _Button.Save else "discard" if answer == _Button.Discard else "cancel"


def confirm_cancel(parent: QWidget, activity: str) -> bool:
    return _confirm(parent, "A job is running", f"calibapp is still {activity}.\n\nCancel that, and go on?")


def confirm_serial_again(parent: QWidget, serial: str) -> bool:
    return _confirm(parent, "Done already", f"Unit {serial} has a result already.\n\nReplace it with a new one?")


def ask_serial(parent: QWidget, suggestion: str) -> str | None:
    """The suggestion is selected, so that typing or a bar-code reader replaces it."""
    text, is_accepted = QInputDialog.getText(parent, "Next unit", "Its serial number:", text=suggestion)
    return text.strip() if is_accepted else None


def ask_if_same_unit(parent: QWidget, serial: str) -> Literal["same", "next", "cancel"]:
    unit = f"unit {serial}" if serial else "the same unit as the takes under Load"
    text = f"Is the new take of {unit}?\n\nAll takes under Load are calibrated together, as one array."
    box = QMessageBox(QMessageBox.Icon.Question, "Which unit?", text, _Button.Cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    same = box.addButton("The &same unit", QMessageBox.ButtonRole.YesRole)
    following = box.addButton("The &next unit…", QMessageBox.ButtonRole.NoRole)
    box.setDefaultButton(following)
    box.exec()
    return "same" if box.clickedButton() is same else "next" if box.clickedButton() is following else "cancel"


def inform(parent: QWidget, title: str, text: str) -> None:
    _ask(parent, title, text, _Button.Ok, _Button.Ok)


def _patterns(extensions: Sequence[str]) -> str:
    return " ".join(f"*{extension}" for extension in extensions)


def _chosen(parent: QWidget, dialog: QFileDialog, name: str = "") -> list[Path]:
    while (outer := parent.parentWidget()) is not None:
        parent = outer
    settings = parent.findChild(QSettings)
    if settings and settings.contains("folder"):
        dialog.setDirectory(str(settings.value("folder")))
    if name:
        dialog.selectFile(name)
    paths = list(map(Path, dialog.selectedFiles())) if dialog.exec() else []
    if paths and settings:
        settings.setValue("folder", str(paths[0] if paths[0].is_dir() else paths[0].parent))
    dialog.deleteLater()
    return paths


def _confirm(parent: QWidget, title: str, text: str, default: _Button = _Button.No) -> bool:
    return _ask(parent, title, text, _Button.Yes | _Button.No, default) == _Button.Yes


def _ask(parent: QWidget, title: str, text: str, buttons: _Button, default: _Button) -> int:
    icon = QMessageBox.Icon.Information if buttons == _Button.Ok else QMessageBox.Icon.Warning
    box = QMessageBox(icon, title, text, buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setDefaultButton(default)
    return box.exec()
