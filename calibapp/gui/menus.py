"""The menu bar and its shortcuts."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu

from calibapp.gui import dialogs
from calibapp.gui.plugin_list import PluginList
from calibapp.gui.theme import THEMES

if TYPE_CHECKING:
    from calibapp.gui.window import MainWindow

_Key = QKeySequence.StandardKey
_ABOUT = """calibapp {version}, under the MIT licence.

Blind gain and phase calibration, after Bilen, Puy, Gribonval and Daudet, "Convex Optimization Approaches \
for Blind Sensor Calibration using Sparsity" (arXiv:1308.5354)."""


def build_menus(window: "MainWindow", steps: tuple[str, ...], theme: str) -> None:
    """Actions are enabled only while they can be used."""
    document, saving, bar = window.document, window.saving, window.menuBar()

    def add(
        menu: QMenu, text: str, act: Callable[[], object], keys: str | _Key = "", when: Callable[[], bool] | None = None
    ) -> QAction:
        action = menu.addAction(text)
        action.setShortcut(QKeySequence(keys))
        action.triggered.connect(lambda: act())
        if when:
            document.state_changed.connect(lambda: action.setEnabled(when()))
        return action

    def has_result() -> bool:
        return document.current is not None

    files = bar.addMenu("&File")
    add(files, "&Open…", window.browse, _Key.Open)
    add(files, "Open a &folder…", window.browse_folder, "Ctrl+Shift+O")
    add(files, "Open a &geometry…", window.load_page.browse_geometry, "Ctrl+G")
    files.addSeparator()
    add(files, "&Save the result…", saving.result, _Key.Save, has_result)
    add(files, "&Export the table…", saving.export, "Ctrl+E", has_result)
    add(files, "Save the &report…", saving.report, when=has_result)
    add(files, "Save the &plots…", saving.plots, when=has_result)
    add(files, "Save &corrected data…", saving.corrected_data, when=has_result)
    files.addSeparator()
    add(files, "&Quit", window.close, "Ctrl+Q")

    run = bar.addMenu("&Run")
    add(run, "&Calibrate", window.calibrate, "Ctrl+R", lambda: document.can_calibrate)
    add(run, "C&ancel", document.worker.cancel, "Esc", lambda: document.worker.busy)
    add(run, "Copy as co&mmand", saving.copy_command, "Ctrl+Shift+C", has_result)

    view = bar.addMenu("&View")
    for index, step in enumerate(steps):
        add(view, step, partial(window.go_to, index), f"Ctrl+{index}")
    view.addSeparator()
    group = QActionGroup(view)
    for name in THEMES:
        action = group.addAction(add(view, f"&{name.capitalize()} palette", partial(window.set_theme, name)))
        action.setCheckable(True)
        action.setChecked(name == theme)

    helping = bar.addMenu("&Help")
    add(helping, "&Plugins…", lambda: PluginList(window).open())
    add(helping, "&About", lambda: dialogs.inform(window, "About calibapp", _ABOUT.format(version=version("calibapp"))))
