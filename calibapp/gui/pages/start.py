"""The first page: drop files, reopen recent ones, or try a sample."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from calibapp.gui.theme import BLUE
from calibapp.gui.widgets import STRETCH, Card, button, column, empty, label, row
from calibapp.gui.wording import describe_files
from calibapp.samples import samples


class StartPage(QWidget):
    def __init__(
        self,
        browse: Callable[[], None],
        browse_folder: Callable[[], None],
        open_files: Callable[[Sequence[Path]], None],
        open_sample: Callable[[str], None],
        record: Callable[[], None],
    ) -> None:
        super().__init__()
        self._open_files = open_files
        texts = (
            label("Drop recordings or a folder here", scale=1.7, bold=True),
            label("For an array, drop its geometry with them. A saved .calib file opens the same way."),
        )
        for text in texts:
            text.setAlignment(Qt.AlignmentFlag.AlignCenter)
        buttons = row(
            STRETCH,
            button("Open files…", browse),
            button("Open a folder…", browse_folder),
            button("Record a walk…", record),
            STRETCH,
        )
        target = column(STRETCH, *texts, buttons, STRETCH)
        target.setSpacing(14)
        self.sample_buttons = {
            name: button(sample.title, partial(open_sample, name)) for name, sample in samples().items()
        }
        self._recent = column()
        lists = row(
            (column(label("Try a simulated sample", bold=True), *self.sample_buttons.values(), STRETCH), 1),
            (column(label("Recent", bold=True), self._recent, STRETCH), 1),
        )
        lists.setSpacing(6)
        self.setLayout(column((Card(target, BLUE), 3), label(), (lists, 2)))

    def show_recent(self, recent: Sequence[tuple[Path, ...]]) -> None:
        empty(self._recent)
        for files in recent[:5]:
            self._recent.addWidget(
                button(
                    describe_files(files)[:70].replace("&", "&&"),
                    partial(self._open_files, files),
                    str(files[0].parent),
                )
            )
        if not recent:
            self._recent.addWidget(label("Nothing yet."))
