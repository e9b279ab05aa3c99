"""The main window: ordered steps on the left, and a bar below that says what to do next."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QListWidget, QMainWindow, QProgressBar, QStackedWidget

from calibapp.core.progress import Progress
from calibapp.gui import dialogs
from calibapp.gui.document import Document
from calibapp.gui.menus import build_menus
from calibapp.gui.pages.calibrate import CalibratePage
from calibapp.gui.pages.export import ExportPage
from calibapp.gui.pages.load import LoadPage
from calibapp.gui.pages.review import ReviewPage
from calibapp.gui.pages.setup import SetupPage
from calibapp.gui.pages.start import StartPage
from calibapp.gui.saving import Saving, describe_files, known_extensions
from calibapp.gui.theme import BLUE, VERMILION, apply_theme
from calibapp.gui.widgets import Card, button, column, label, named, panel, row
from calibapp.samples import samples

STEPS = ("Start", "Load", "Set up", "Calibrate", "Review", "Export")
START, LOAD, SETUP, CALIBRATE, REVIEW, EXPORT = range(len(STEPS))
_Next = tuple[str, str, Callable[[], object] | None]


class MainWindow(QMainWindow):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.setAcceptDrops(True)
        self._settings = settings
        theme = str(settings.value("theme", "system"))
        apply_theme(theme)
        self.document = document = Document(self)
        self.saving = Saving(self, document)
        self.start_page = StartPage(self.browse, self.browse_folder, self.open_files, self.open_sample)
        self.load_page, self.setup_page = LoadPage(document), SetupPage(document)
        self.calibrate_page, self.review_page = CalibratePage(document), ReviewPage(document)
        self.export_page = ExportPage(document, self.saving)

        self.steps, self._pages = named(QListWidget(), "Steps"), QStackedWidget()
        self.steps.setFixedWidth(self.fontMetrics().horizontalAdvance("3  Calibrate") + 44)
        self.steps.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        pages = (
            self.start_page,
            self.load_page,
            self.setup_page,
            self.calibrate_page,
            self.review_page,
            self.export_page,
        )
        for index, (step, page) in enumerate(zip(STEPS, pages, strict=True)):
            self.steps.addItem(f"  {index}  {step}" if index else f"  {step}")
            self.steps.item(index).setSizeHint(QSize(0, 42))
            self._pages.addWidget(page)
        self.hint, self._progress = label(), QProgressBar(maximum=1000)
        self._progress.setFixedWidth(300)
        self.next_button = button("", self._do_next)
        self.next_button.setMinimumSize(170, 34)
        self.next_button.setFont(label(bold=True).font())
        self.next_button.setDefault(True)
        self._bar = Card(row((self.hint, 1), self._progress, self.next_button), BLUE)
        layout = column((row(self.steps, (self._pages, 1)), 1), self._bar)
        layout.setContentsMargins(8, 8, 8, 8)
        self.setCentralWidget(panel(layout))
        build_menus(self, STEPS, theme)

        self.steps.currentRowChanged.connect(self._pages.setCurrentIndex)
        self.steps.currentRowChanged.connect(self._show_state)
        document.state_changed.connect(self._show_state)
        document.worker.progressed.connect(self._show_progress)
        document.run_added.connect(lambda: self.go_to(REVIEW))
        document.opened.connect(lambda: self.go_to(LOAD))
        document.loaded_changed.connect(self._loaded)
        self.resize(1280, 720)
        for key, restore in (("geometry", self.restoreGeometry), ("review", self.review_page.splitter.restoreState)):
            if isinstance(saved := settings.value(key), QByteArray):
                restore(saved)
        self.start_page.show_recent(self._recent())
        self.steps.setCurrentRow(START)
        document.state_changed.emit()

    def go_to(self, step: int) -> None:
        if self._is_open(step):
            self.steps.setCurrentRow(step)

    def browse(self) -> None:
        self.open_files(
            dialogs.choose_files(self, "Open recordings, a geometry or a result", [*known_extensions(), ".calib"])
        )

    def browse_folder(self) -> None:
        if folder := dialogs.choose_folder(self, "Open a folder of recordings"):
            self.open_files([folder])

    def open_files(self, paths: Sequence[Path]) -> None:
        if paths:
            self.document.open(paths, lambda: self._may_discard(lambda: self.open_files(paths)))
            if paths[0].suffix.lower() == ".calib":
                self._remember(tuple(paths))

    def open_sample(self, name: str) -> None:
        if self._may_discard(lambda: self.open_sample(name)):
            self.document.begin(samples()[name].job)
            self.calibrate()

    def calibrate(self) -> None:
        if focused := self.focusWidget():
            focused.clearFocus()  # so that a value still being typed counts
        self.document.calibrate()
        self.go_to(CALIBRATE)

    def set_theme(self, name: str) -> None:
        self._settings.setValue("theme", name)
        apply_theme(name)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        # A file manager gives no meaningful order, so the names decide it.
        self.open_files(sorted(Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()))

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._may_discard(self.close):
            event.ignore()
            return
        self.document.worker.shut_down()
        self.export_page.worker.shut_down()
        self._settings.setValue("geometry", self.saveGeometry())
        self._settings.setValue("review", self.review_page.splitter.saveState())

    def _may_discard(self, retry: Callable[[], object]) -> bool:
        """Ask about an unsaved result. If the user saves it, `retry` is called once that is done."""
        answer = dialogs.ask_about_unsaved(self) if self.document.has_unsaved else "discard"
        if answer == "save":
            self.saving.result(then=retry)
        return answer == "discard"

    def _is_open(self, step: int) -> bool:
        document = self.document
        return step == START or (
            document.current is not None if step >= REVIEW else bool(document.job.files or document.job.geometry)
        )

    def _next(self) -> _Next:
        """What to tell the user, and the main button's text and action."""
        document, step = self.document, self.steps.currentRow()
        if document.worker.busy:
            return f"{document.activity.capitalize()}…", "Cancel", document.worker.cancel
        if step == START or not (document.job.files or document.current):
            return (
                "Open the recordings to calibrate from." if step else "Open your recordings, or try a sample.",
                "Open files…",
                self.browse,
            )
        if step == EXPORT:
            return "Choose the format that your instrument loads.", "Export…", self.export_page.export
        if document.current and step == REVIEW and not document.is_stale:
            if document.current.result.verdict == "unreliable":
                return (
                    "Record again as advised above. Exporting this table needs confirming.",
                    "Open files…",
                    self.browse,
                )
            hint = "Export the table as CSV, or choose another format under Export."
            if document.current.result.verdict == "not-needed":
                hint = "There is nothing to load. You can still export the table, or a report, for your records."
            return hint, "Export table…", self.saving.export
        if document.loaded.error is not None:
            return "Settle the point shown under Load, then calibrate.", "Calibrate", None
        return ("Ready. The defaults suit most recordings; Set up has the options.", "Calibrate", self.calibrate)

    def _do_next(self) -> None:
        if act := self._next()[2]:
            act()

    def _show_state(self) -> None:
        document, (hint, text, act) = self.document, self._next()
        self.hint.setText(document.message or hint)
        self._bar.set_colour(VERMILION if document.message and document.message_is_error else BLUE)
        self.next_button.setText(text)
        self.next_button.setEnabled(act is not None)
        self._progress.setVisible(document.worker.busy)
        if not document.worker.busy:
            self._progress.reset()
        for step in range(len(STEPS)):
            usable = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
            self.steps.item(step).setFlags(usable if self._is_open(step) else Qt.ItemFlag.NoItemFlags)
        name = describe_files(document.job.files).replace("[*]", "")
        self.setWindowTitle(f"{name}[*] - calibapp" if document.job.files else "calibapp[*]")
        self.setWindowModified(document.has_unsaved)

    def _show_progress(self, reports: list[Progress]) -> None:
        self._progress.setValue(round(1000 * reports[-1].fraction))
        self._progress.setFormat(f"{reports[-1].stage} %p%")

    def _loaded(self) -> None:
        document = self.document
        if document.loaded.error is not None and self.steps.currentRow() == CALIBRATE:
            self.go_to(LOAD)
        geometry = (
            [Path(document.job.geometry)] if document.job.geometry and Path(document.job.geometry).exists() else []
        )
        if document.loaded.prepared and all(document.job.files != sample.job.files for sample in samples().values()):
            self._remember((*document.job.files, *geometry))

    def _recent(self) -> list[tuple[Path, ...]]:
        try:
            entries = [tuple(map(Path, files)) for files in json.loads(str(self._settings.value("recent", "[]")))]
        except (ValueError, TypeError):
            return []
        return [files for files in entries if files and files[0].exists()]

    def _remember(self, files: tuple[Path, ...]) -> None:
        files = tuple(path.resolve() for path in files)
        recent = [files, *(other for other in self._recent() if other[0] != files[0])][:8]
        self._settings.setValue("recent", json.dumps([list(map(str, entry)) for entry in recent]))
        self.start_page.show_recent(recent)
