"""The first page: drop files, reopen recent ones, or try a sample."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QPushButton, QWidget

from calibapp.gui.recent import Recent
from calibapp.gui.theme import BLUE
from calibapp.gui.widgets import STRETCH, Card, button, column, empty, label, row
from calibapp.samples import samples


class StartPage(QWidget):
    def __init__(
        self,
        browse: Callable[[], None],
        browse_folder: Callable[[], None],
        open_recent: Callable[[Recent], None],
        open_sample: Callable[[str], None],
        record: Callable[[], None],
        open_setup: Callable[[], None],
    ) -> None:
        super().__init__()
        self._open_recent = open_recent
        self.recent_buttons: list[QPushButton] = []
        texts = (
            label("Drop recordings or a folder here", scale=1.7, bold=True),
            label("For an array, drop its geometry with them. A saved result or set-up opens the same way."),
        )
        for text in texts:
            text.setAlignment(Qt.AlignmentFlag.AlignCenter)
        buttons = row(
            STRETCH,
            button("Open files…", browse),
            button("Open a folder…", browse_folder),
            button("Record a walk…", record),
            button("Open a set-up…", open_setup),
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

    def show_recent(self, recent: Sequence[Recent]) -> None:
        empty(self._recent)
        self.recent_buttons = [
            button(entry.title[:70].replace("&", "&&"), partial(self._open_recent, entry), str(entry.files[0].parent))
            for entry in recent[:5]
        ]
        for one in self.recent_buttons:
            self._recent.addWidget(one)
        if not recent:
            self._recent.addWidget(label("Nothing yet."))
