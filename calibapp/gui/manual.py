"""The manual, as it ships with the program."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices, QImage, QTextCursor, QTextDocument
from PySide6.QtWidgets import QDialog, QTextBrowser, QWidget

from calibapp.gui.widgets import STRETCH, button, column, row

_WIDEST_PICTURE = 900  # pixels


class _Browser(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl | str) -> Any:
        if kind != QTextDocument.ResourceType.ImageResource.value:
            return None
        picture = QImage(str(_folder() / QUrl(name).path()))
        if picture.width() > _WIDEST_PICTURE:
            return picture.scaledToWidth(_WIDEST_PICTURE, Qt.TransformationMode.SmoothTransformation)
        return picture


class Manual(QDialog):
    """A place in it is written as the pages' own links are: "using.md#load"."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("The calibapp manual")
        self.resize(_WIDEST_PICTURE + 80, 640)
        self._visited: list[str] = []
        self.text, self._back = _Browser(openLinks=False), button("Back", self._go_back)
        self._back.setAutoDefault(False)
        self.text.anchorClicked.connect(self._follow)
        self.setLayout(layout := column(row(self._back, STRETCH), (self.text, 1)))
        layout.setContentsMargins(8, 8, 8, 8)

    def show_place(self, place: str) -> None:
        page, _, heading = place.partition("#")
        page = page or self._visited[-1].partition("#")[0]
        if not (path := _folder() / page).is_file() or path.suffix != ".md":
            return
        self._visited.append(f"{page}#{heading}")
        self._back.setEnabled(len(self._visited) > 1)
        self.text.setMarkdown(path.read_text(encoding="utf-8"))
        self.show()
        self.raise_()
        block = self.text.document().begin()
        while block.isValid() and not (block.blockFormat().headingLevel() and heading in ("", _slug(block.text()))):
            block = block.next()
        if block.isValid():
            # From below, so that the heading comes to rest at the top.
            self.text.moveCursor(QTextCursor.MoveOperation.End)
            self.text.setTextCursor(QTextCursor(block))

    def _follow(self, link: QUrl) -> None:
        if link.scheme() == "https":
            QDesktopServices.openUrl(link)
        else:
            self.show_place(link.toString())

    def _go_back(self) -> None:
        self._visited.pop()
        self.show_place(self._visited.pop())


def _folder() -> Path:
    return Path(str(files("calibapp_manual")))


def _slug(title: str) -> str:
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
