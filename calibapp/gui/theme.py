"""Palettes, plot colours and the icon."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QIcon, QPalette
from PySide6.QtWidgets import QApplication

from calibapp.gui.desktop import ICON

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE = "#0072b2"
SKY = "#56b4e9"
ORANGE = "#e69f00"
VERMILION = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
SERIES = (SKY, ORANGE, GREEN, PURPLE, BLUE, "#a6803a", "#9575d6", "#8fae2b")
FAINT = "#70808080"  # grey, half transparent
VERDICT_COLOURS = {"apply": GREEN, "not-needed": BLUE, "unreliable": VERMILION, None: "#888888"}
OUTCOME_COLOURS = {"pass": GREEN, "fail": VERMILION, "undecided": ORANGE}
THEMES = ("system", "light", "dark")

_Role = QPalette.ColorRole
_COLOURS = {
    (_Role.Window,): ("#f3f4f6", "#26282c"),
    (_Role.Base, _Role.ToolTipBase): ("#ffffff", "#1b1d20"),
    (_Role.AlternateBase,): ("#f1f3f6", "#24272b"),
    (_Role.Button,): ("#fafafa", "#3a3d43"),
    (_Role.WindowText, _Role.Text, _Role.ButtonText, _Role.ToolTipText): ("#1a1c1f", "#e8eaed"),
    (_Role.PlaceholderText,): ("#6b7078", "#9aa0a8"),
    (_Role.Highlight, _Role.Accent): (BLUE, "#1f7fc0"),
    (_Role.Link,): (BLUE, SKY),
    (_Role.HighlightedText,): ("#ffffff", "#ffffff"),
}


def apply_theme(name: str) -> None:
    """Set one of `THEMES` for the whole application."""
    system_is_dark = QApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    dark = name == "dark" or (name == "system" and system_is_dark)
    palette = QPalette(QColor(_COLOURS[_Role.Button,][dark]), QColor(_COLOURS[_Role.Window,][dark]))
    for roles, colours in _COLOURS.items():
        for role in roles:
            palette.setColor(role, QColor(colours[dark]))
    for role in (_Role.WindowText, _Role.Text, _Role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, role, QColor("#8b9098" if dark else "#7b8088"))
    if QApplication.style().name() != "fusion":
        QApplication.setStyle("Fusion")
    QApplication.setPalette(palette)
    # Fusion's dark outlines would hide an unticked box on a dark window.
    outlined = QPalette(palette)
    outlined.setColor(_Role.Window, QColor("#b0b5bd" if dark else _COLOURS[_Role.Window,][dark]))
    QApplication.setPalette(outlined, "QListWidget")  # type: ignore[arg-type]
    palette.setColor(_Role.Base, QColor("#5a5f68" if dark else "#ffffff"))
    for kind in ("QRadioButton", "QCheckBox"):
        QApplication.setPalette(palette, kind)  # type: ignore[arg-type]


def main_colour() -> str:
    """The colour of a plot's main series on the present palette."""
    return SKY if QApplication.palette().base().color().lightness() < 128 else BLUE


def icon() -> QIcon:
    return QIcon(str(ICON))
