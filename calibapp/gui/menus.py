"""Builds the menu bar from a description of its actions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from PySide6.QtCore import SignalInstance
from PySide6.QtGui import QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenuBar


@dataclass(frozen=True)
class Item:
    """It is enabled only `when` it can be used. Of a menu's items with `is_ticked` set, one is ticked at a time."""

    text: str
    act: Callable[[], object]
    keys: str = ""
    when: Callable[[], object] | None = None
    is_ticked: bool | None = None


def build_menus(bar: QMenuBar, menus: Mapping[str, Sequence[Item | None]], changed: SignalInstance) -> None:
    """None is a separator. Items are enabled anew whenever `changed` fires."""
    for title, items in menus.items():
        menu = bar.addMenu(title)
        group = QActionGroup(menu)
        for item in items:
            if item is None:
                menu.addSeparator()
                continue
            action = menu.addAction(item.text)
            action.setShortcut(QKeySequence(item.keys))
            action.triggered.connect(lambda _=False, act=item.act: act())
            if item.when:
                changed.connect(lambda action=action, when=item.when: action.setEnabled(bool(when())))
            if item.is_ticked is not None:
                group.addAction(action).setCheckable(True)
                action.setChecked(item.is_ticked)
