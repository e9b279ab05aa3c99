"""The main window: ordered steps on the left, and a bar below that says what to do next."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QListWidget, QMainWindow, QProgressBar, QStackedWidget

from calibapp.core.progress import Progress
from calibapp.gui import dialogs
from calibapp.gui.controls.file_list import dropped_paths
from calibapp.gui.controls.plugin_list import PluginList
from calibapp.gui.document import Document
from calibapp.gui.files import files_of
from calibapp.gui.menus import Item, build_menus
from calibapp.gui.pages.batch import BatchPage
from calibapp.gui.pages.calibrate import CalibratePage
from calibapp.gui.pages.export import ExportPage
from calibapp.gui.pages.load import LoadPage
from calibapp.gui.pages.record import RecordPage
from calibapp.gui.pages.review import ReviewPage
from calibapp.gui.pages.setup import SetupPage
from calibapp.gui.pages.start import StartPage
from calibapp.gui.recent import recent, remember
from calibapp.gui.saving import Saving, known_extensions
from calibapp.gui.theme import BLUE, THEMES, VERMILION, apply_theme
from calibapp.gui.widgets import Card, button, column, label, named, panel, row
from calibapp.gui.wording import describe_files
from calibapp.samples import samples

STEPS = ("Start", "Load", "Set up", "Calibrate", "Review", "Export", "Record", "Batch")
START, LOAD, SETUP, CALIBRATE, REVIEW, EXPORT, RECORD, BATCH = range(len(STEPS))
_Next = tuple[str, str, Callable[[], object] | None]
_ABOUT = """calibapp {version}, under the MIT licence.

Blind gain and phase calibration, after Bilen, Puy, Gribonval and Daudet, "Convex Optimization Approaches \
for Blind Sensor Calibration using Sparsity" (arXiv:1308.5354)."""


class MainWindow(QMainWindow):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.setAcceptDrops(True)
        self._settings = settings
        settings.setParent(self)  # where the dialogs find their folder
        theme = str(settings.value("theme", "system"))
        apply_theme(theme)
        self.document = document = Document(self)
        self.saving = Saving(self, document, self._pictures)
        self.start_page = StartPage(
            self.browse, self.browse_folder, self.open_files, self.open_sample, partial(self.go_to, RECORD)
        )
        self.load_page = LoadPage(document, self.browse)
        self.setup_page = SetupPage(document, partial(self.calibrate, every_backend=True))
        self.calibrate_page, self.review_page = CalibratePage(document), ReviewPage(document)
        self.export_page = ExportPage(document, self.saving)
        self.record_page, self.batch_page = RecordPage(document, self.calibrate), BatchPage(document, self.open_files)
        self._lay_out()
        build_menus(self.menuBar(), self._menus(theme), document.state_changed)

        self.steps.currentRowChanged.connect(self._pages.setCurrentIndex)
        for signal in (self.steps.currentRowChanged, document.state_changed, self.record_page.changed):
            signal.connect(self._show_state)
        document.worker.progressed.connect(self._show_progress)
        document.run_added.connect(lambda: self.go_to(REVIEW))
        document.opened.connect(lambda: self.go_to(LOAD))
        document.loaded_changed.connect(self._loaded)
        self.resize(1280, 720)
        for key, restore in (("geometry", self.restoreGeometry), ("review", self.review_page.splitter.restoreState)):
            if isinstance(saved := settings.value(key), QByteArray):
                restore(saved)
        self.start_page.show_recent(recent(settings))
        self.steps.setCurrentRow(START)
        document.state_changed.emit()

    def go_to(self, step: int) -> None:
        if self._is_open(step):
            self.steps.setCurrentRow(step)

    def browse(self) -> None:
        self.open_files(dialogs.choose_files(self, "Start with these files", [*known_extensions(), ".calib"]))

    def browse_folder(self) -> None:
        if folder := dialogs.choose_folder(self, "Start with this folder"):
            self.open_files([folder])

    def open_files(self, paths: Sequence[Path]) -> None:
        """Start again with `paths`."""
        if paths and self._may_discard(lambda: self.open_files(paths)):
            self.document.open(paths)
            if paths[0].suffix.lower() == ".calib":
                remember(self._settings, tuple(paths))

    def open_sample(self, name: str) -> None:
        if self._may_discard(lambda: self.open_sample(name)):
            self.document.begin(samples()[name].job)
            self.calibrate()

    def calibrate(self, every_backend: bool = False) -> None:
        if focused := self.focusWidget():
            focused.clearFocus()  # so that a value still being typed counts
        if self.document.can_calibrate:
            self.document.calibrate(every_backend)
            self.go_to(CALIBRATE)

    def set_theme(self, name: str) -> None:
        self._settings.setValue("theme", name)
        apply_theme(name)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if dropped_paths(event.mimeData()):
            event.acceptProposedAction()
            self.document.say(
                "Drop here to start again, or on the list under Load to add." * bool(self.document.listed)
            )

    def dropEvent(self, event: QDropEvent) -> None:
        self.open_files(dropped_paths(event.mimeData()))

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._may_discard(self.close):
            event.ignore()
            return
        for part in (self.record_page, self.document.worker, self.export_page.worker):
            part.shut_down()
        self._settings.setValue("geometry", self.saveGeometry())
        self._settings.setValue("review", self.review_page.splitter.saveState())

    def _lay_out(self) -> None:
        self.steps, self._pages = named(QListWidget(), "Steps"), QStackedWidget()
        self.steps.setFixedWidth(self.fontMetrics().horizontalAdvance("3  Calibrate") + 36)
        self.steps.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        pages = (self.start_page, self.load_page, self.setup_page, self.calibrate_page, self.review_page)
        for index, page in enumerate((*pages, self.export_page, self.record_page, self.batch_page)):
            self.steps.addItem(f"  {index}  {STEPS[index]}" if LOAD <= index <= EXPORT else f"  {STEPS[index]}")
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

    def _menus(self, theme: str) -> dict[str, list[Item | None]]:
        document, saving, about = self.document, self.saving, _ABOUT.format(version=version("calibapp"))

        def has_result() -> bool:
            return document.current is not None

        return {
            "&File": [
                Item("Start again with &files…", self.browse, "Ctrl+O"),
                Item("Start again with a f&older…", self.browse_folder, "Ctrl+Shift+O"),
                Item("&Add files…", self.load_page.add_files, "Ctrl+I"),
                Item("A&dd a folder…", self.load_page.add_folder, "Ctrl+Shift+I"),
                Item("Open a &geometry…", self.load_page.geometry_row.browse, "Ctrl+G"),
                None,
                Item("&Save the result…", saving.result, "Ctrl+S", has_result),
                Item("&Export in the chosen format…", self.export_page.export, "Ctrl+E", has_result),
                Item("Save the &report…", saving.report, when=has_result),
                Item("Save the &plots…", saving.plots, when=has_result),
                Item("Save &corrected data…", saving.corrected_data, when=has_result),
                Item("Correct o&ther recordings…", partial(saving.corrected_data, others=True), when=has_result),
                None,
                Item("&Quit", self.close, "Ctrl+Q"),
            ],
            "&Run": [
                Item("&Calibrate", self.calibrate, "Ctrl+R", lambda: document.can_calibrate),
                Item("Compare the &backends", partial(self.calibrate, True), when=lambda: document.can_calibrate),
                Item("C&ancel", document.worker.cancel, "Esc", lambda: document.worker.busy),
                Item("Copy as co&mmand", saving.copy_command, "Ctrl+Shift+C", has_result),
            ],
            "&View": [
                *(Item(step, partial(self.go_to, index), f"Ctrl+{index}") for index, step in enumerate(STEPS)),
                None,
                *(
                    Item(f"&{name.capitalize()} palette", partial(self.set_theme, name), is_ticked=name == theme)
                    for name in THEMES
                ),
            ],
            "&Help": [
                Item("&Plugins…", lambda: PluginList(self).open()),
                Item("&About", lambda: dialogs.inform(self, "About calibapp", about)),
            ],
        }

    def _pictures(self) -> dict[str, bytes]:
        step = self.steps.currentRow()
        self.go_to(REVIEW)
        pictures = self.review_page.pictures()
        self.go_to(step)
        return pictures

    def _may_discard(self, retry: Callable[[], object]) -> bool:
        """Ask about unsaved results. If the user saves them, `retry` is called once that is done."""
        unsaved = self.document.unsaved
        answer = dialogs.ask_about_unsaved(self, [run.title for run in unsaved]) if unsaved else "discard"
        if answer == "save":
            self.saving.runs(unsaved, retry)
        return answer == "discard"

    def _is_open(self, step: int) -> bool:
        document = self.document
        if step in (REVIEW, EXPORT):
            return document.current is not None
        return step in (START, RECORD, BATCH) or bool(document.listed or document.job.geometry)

    def _next(self) -> _Next:
        """What to tell the user, and the main button's text and action."""
        document, step, recording = self.document, self.steps.currentRow(), self.record_page
        if recording.recorder.is_running:
            return "Recording, straight to disk.", "Stop and calibrate", recording.recorder.stop
        if document.worker.busy:
            return f"{document.activity.capitalize()}…", "Cancel", document.worker.cancel
        if step == RECORD:
            hint = (
                "The take joins the files under Load." if document.job.files else "Choose the device and the geometry."
            )
            return hint, "Record…", recording.start if recording.can_record else None
        if step == BATCH:
            return (
                "Each array gets a .calib file, and a table if its verdict allows.",
                "Run a folder…",
                self.batch_page.folder_button.click,
            )
        if step == START or not (document.listed or document.current):
            return "Open your recordings, record a walk, or try a sample.", "Open files…", self.browse
        if step == EXPORT:
            return "Choose the format that your instrument loads.", "Export…", self.export_page.export
        if document.current and step == REVIEW and not document.is_stale:
            return self._after(document.current.result.verdict)
        if document.invalid:
            return " ".join(document.invalid.values()), "Calibrate", None
        if not document.job.files:
            return "No file is a take. Add one, or change a role.", "Add files…", self.load_page.add_files
        if document.loaded.error is not None:
            return "Settle the point shown under Load, then calibrate.", "Calibrate", None
        return "Ready. The defaults suit most recordings; Set up has the options.", "Calibrate", self.calibrate

    def _after(self, verdict: str | None) -> _Next:
        if verdict == "unreliable":
            return (
                "Record more as advised above. Exporting this table needs confirming.",
                "Add files…",
                self.load_page.add_files,
            )
        hint = "Export the table, in the format chosen under Export; at first that is CSV."
        if verdict == "not-needed":
            hint = "There is nothing to load. You can still export the table, or a report, for your records."
        return hint, "Export table…", self.export_page.export

    def _do_next(self) -> None:
        if act := self._next()[2]:
            act()

    def _show_state(self) -> None:
        document, (hint, text, act) = self.document, self._next()
        self.hint.setText(document.message or hint)
        is_wrong = (document.message and document.message_is_error) or document.invalid
        self._bar.set_colour(VERMILION if is_wrong else BLUE)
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
        self.setWindowModified(bool(document.unsaved))

    def _show_progress(self, reports: list[Progress]) -> None:
        self._progress.setValue(round(1000 * reports[-1].fraction))
        self._progress.setFormat(f"{reports[-1].stage} %p%")

    def _loaded(self) -> None:
        document = self.document
        if document.loaded.error is not None and self.steps.currentRow() == CALIBRATE:
            self.go_to(LOAD)
        if document.loaded.prepared and all(document.job.files != sample.job.files for sample in samples().values()):
            remember(self._settings, tuple(files_of(document.job)))
            self.start_page.show_recent(recent(self._settings))
