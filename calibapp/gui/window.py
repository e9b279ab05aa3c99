"""The main window: ordered steps on the left, and a bar below that says what to do next."""

from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QKeyEvent
from PySide6.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
    QListWidget,
    QMainWindow,
    QProgressBar,
    QStackedWidget,
)

from calibapp import outputs, setups
from calibapp.core.progress import Progress
from calibapp.gui import dialogs
from calibapp.gui.bench import Bench
from calibapp.gui.controls.file_list import dropped_paths
from calibapp.gui.controls.plugin_list import PluginList
from calibapp.gui.controls.unit_settings import UnitSettings
from calibapp.gui.document import Document
from calibapp.gui.manual import Manual
from calibapp.gui.menus import Item, build_menus
from calibapp.gui.next_step import Usher
from calibapp.gui.pages.batch import BatchPage
from calibapp.gui.pages.calibrate import CalibratePage
from calibapp.gui.pages.export import ExportPage
from calibapp.gui.pages.load import LoadPage
from calibapp.gui.pages.record import RecordPage
from calibapp.gui.pages.review import ReviewPage
from calibapp.gui.pages.setup import SetupPage
from calibapp.gui.pages.start import StartPage
from calibapp.gui.pages.units import UnitsPage
from calibapp.gui.recent import Recent, recent, remember
from calibapp.gui.saving import Saving, known_extensions
from calibapp.gui.steps import CALIBRATE, EXPORT, LOAD, MANUAL_PLACES, RECORD, REVIEW, START, STEPS
from calibapp.gui.theme import BLUE, THEMES, VERMILION, apply_theme
from calibapp.gui.widgets import Card, button, column, label, named, panel, row
from calibapp.gui.wording import describe_files
from calibapp.samples import samples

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
        self.saving = Saving(self, document)
        self.bench = bench = Bench(self, document, self.saving)
        self.manual: Manual | None = None
        self.start_page = StartPage(
            self.browse,
            self.browse_folder,
            self.open_recent,
            self.open_sample,
            partial(self.go_to, RECORD),
            self.browse_setup,
        )
        self.load_page = LoadPage(document, bench, self.browse)
        self.setup_page = SetupPage(
            document, UnitSettings(document, bench, self.browse_setup), partial(self.calibrate, every_backend=True)
        )
        self.calibrate_page, self.review_page = CalibratePage(document), ReviewPage(document)
        self.export_page = ExportPage(document, self.saving, bench)
        self.record_page = RecordPage(document, bench, self.calibrate)
        self.units_page = UnitsPage(bench, self.saving, self.open_files)
        self.batch_page = BatchPage(document, bench, self.open_files)
        pages = (self.load_page, self.record_page, self.export_page, self.batch_page)
        self._usher = Usher(document, bench, *pages, self.browse, self.calibrate)
        self._lay_out()
        build_menus(self.menuBar(), self._menus(theme), document.state_changed)

        self.steps.currentRowChanged.connect(self._pages.setCurrentIndex)
        for signal in (self.steps.currentRowChanged, document.state_changed, self.record_page.changed, bench.changed):
            signal.connect(self._show_state)
        self.steps.itemClicked.connect(lambda: document.say(""))
        document.worker.progressed.connect(self._show_progress)
        document.run_added.connect(lambda: self.go_to(REVIEW))
        document.opened.connect(lambda: self.go_to(LOAD))
        document.loaded_changed.connect(self._loaded)
        for signal in (document.loaded_changed, document.job_changed, bench.changed):
            signal.connect(self._remember_work)
        bench.file_used.connect(lambda path: self._remember(Recent((path,))))
        bench.unit_started.connect(lambda: self.go_to(RECORD if bench.recorder else LOAD))
        self.record_page.changed.connect(lambda: self.go_to(RECORD) if self.record_page.recorder.is_running else None)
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
        extensions = [*known_extensions(), outputs.CALIB, setups.EXTENSION]
        self.open_files(dialogs.choose_files(self, "Start with these files", extensions))

    def browse_folder(self) -> None:
        if folder := dialogs.choose_folder(self, "Start with this folder"):
            self.open_files([folder])

    def browse_setup(self) -> None:
        self.open_files(dialogs.choose_files(self, "Open a set-up", [setups.EXTENSION])[:1])

    def open_files(self, paths: Sequence[Path]) -> None:
        """Start again with `paths`. While a set-up is in use, recordings are the next unit's."""
        if not paths:
            return
        document, bench = self.document, self.bench
        setup = next((path for path in paths if path.suffix.lower() == setups.EXTENSION), None)
        is_result = len(paths) == 1 and paths[0].suffix.lower() == outputs.CALIB
        if bench.is_in_use and not (setup or is_result):
            if document.serial and not (document.job.files or document.runs):
                document.add(paths)
            else:
                bench.next_unit(partial(document.add, paths))
        elif not self.saving.may_discard(partial(self.open_files, paths)):
            return
        elif setup:
            bench.open_setup(setup, partial(self.open_files, [path for path in paths if path != setup]))
        elif is_result:
            bench.open_result(paths[0])
            self._remember(Recent(tuple(paths)))
        else:
            document.open(paths)

    def open_recent(self, entry: Recent) -> None:
        if entry.setup is None:
            self.open_files(entry.listed)
        elif self.saving.may_discard(partial(self.open_recent, entry)):
            self.bench.restore(entry)

    def open_sample(self, name: str) -> None:
        if self.saving.may_discard(partial(self.open_sample, name)):
            self.bench.close_setup()
            self.document.begin(samples()[name].job)
            self.calibrate()

    def close_setup(self) -> None:
        if self.saving.may_discard(self.close_setup):
            self.bench.close_setup()
            self.go_to(START)

    def show_manual(self) -> None:
        """At the place that describes the present step."""
        self.manual = self.manual or Manual(self)
        self.manual.show_place(MANUAL_PLACES[self.steps.currentRow()])

    def calibrate(self, every_backend: bool = False) -> None:
        if focused := self.focusWidget():
            focused.clearFocus()  # so that a value still being typed counts
        if self.document.can_calibrate:
            self.document.calibrate(every_backend)
            self.go_to(CALIBRATE)

    def set_theme(self, name: str) -> None:
        self._settings.setValue("theme", name)
        apply_theme(name)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Enter presses the main button. In a field it only ends the typing, and it never cancels a job."""
        focused = self.focusWidget()
        is_typing = isinstance(focused, QLineEdit | QAbstractSpinBox) or (
            isinstance(focused, QComboBox) and focused.isEditable()
        )
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)
        elif is_typing and focused.isVisible():
            self.next_button.setFocus()
        elif not (self.document.worker.busy or event.isAutoRepeat()):
            self.next_button.click()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if dropped_paths(event.mimeData()):
            event.acceptProposedAction()
            if self.document.job.files:
                purpose = "for the next unit" if self.bench.is_in_use else "to start again"
                self.document.say(f"Drop here {purpose}, or on the list under Load to add.")

    def dropEvent(self, event: QDropEvent) -> None:
        self.open_files(dropped_paths(event.mimeData()))

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self.saving.may_discard(self.close):
            event.ignore()
            return
        for part in (self.record_page, self.document.worker, self.export_page.worker, self.bench.reader):
            part.shut_down()
        self._settings.setValue("geometry", self.saveGeometry())
        self._settings.setValue("review", self.review_page.splitter.saveState())

    def _lay_out(self) -> None:
        self.steps, self._pages = named(QListWidget(), "Steps"), QStackedWidget()
        self.steps.setFixedWidth(self.fontMetrics().horizontalAdvance("3  Calibrate") + 36)
        self.steps.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        pages = (self.start_page, self.load_page, self.setup_page, self.calibrate_page, self.review_page)
        for index, page in enumerate((*pages, self.export_page, self.record_page, self.units_page, self.batch_page)):
            self.steps.addItem(f"  {index}  {STEPS[index]}" if LOAD <= index <= EXPORT else f"  {STEPS[index]}")
            self.steps.item(index).setSizeHint(QSize(0, 42))
            self._pages.addWidget(page)
        self.hint, self._progress = label(), QProgressBar(maximum=1000)
        self._progress.setFixedWidth(300)
        self.next_button = button("", self._do_next)
        self.next_button.setMinimumSize(170, 34)
        self.next_button.setFont(label(bold=True).font())
        self.next_button.setDefault(True)
        self._unit = label(bold=True, wrap=False)
        self._bar = Card(row(self._unit, (self.hint, 1), self._progress, self.next_button), BLUE)
        layout = column((row(self.steps, (self._pages, 1)), 1), self._bar)
        layout.setContentsMargins(8, 8, 8, 8)
        self.setCentralWidget(panel(layout))

    def _menus(self, theme: str) -> dict[str, list[Item | None]]:
        document, saving, about = self.document, self.saving, _ABOUT.format(version=version("calibapp"))

        def has_result() -> bool:
            return document.current is not None

        return {
            "&File": [
                Item("&New unit…", self.bench.next_unit, "Ctrl+N"),
                Item("Open a set-&up…", self.browse_setup),
                Item("Save the se&t-up…", self.bench.save_setup, "Ctrl+Shift+S"),
                Item("C&lose the set-up", self.close_setup),
                None,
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
                Item("Correct ot&her recordings…", partial(saving.corrected_data, others=True), when=has_result),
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
                Item("The &manual, on this step", self.show_manual, "F1"),
                Item("&Plugins…", lambda: PluginList(self).open()),
                Item("&About", lambda: dialogs.inform(self, "About calibapp", about)),
            ],
        }

    def _is_open(self, step: int) -> bool:
        document = self.document
        if step in (REVIEW, EXPORT):
            return document.current is not None
        return step != CALIBRATE or bool(document.job.files)

    def _do_next(self) -> None:
        if act := self._usher.next(self.steps.currentRow()).act:
            act()

    def _show_state(self) -> None:
        document, following = self.document, self._usher.next(self.steps.currentRow())
        self.hint.setText(document.message or following.hint)
        self._unit.setText(f"Unit {document.serial[-24:]} ")
        self._unit.setVisible(bool(document.serial))
        is_wrong = (document.message and document.message_is_error) or document.invalid
        self._bar.set_colour(VERMILION if is_wrong else BLUE)
        self.next_button.setText(following.text)
        self.next_button.setEnabled(following.act is not None)
        self._progress.setVisible(document.worker.busy)
        if not document.worker.busy:
            self._progress.reset()
        for step in range(len(STEPS)):
            usable = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
            self.steps.item(step).setFlags(usable if self._is_open(step) else Qt.ItemFlag.NoItemFlags)
        name = (document.serial or describe_files(document.job.files)).replace("[*]", "")
        self.setWindowTitle(f"{name}[*] - calibapp" if document.job.files or document.serial else "calibapp[*]")
        self.setWindowModified(bool(document.unsaved))

    def _show_progress(self, reports: list[Progress]) -> None:
        self._progress.setValue(round(1000 * reports[-1].fraction))
        self._progress.setFormat(f"{reports[-1].stage} %p%")

    def _loaded(self) -> None:
        document = self.document
        if document.loaded.error is not None and self.steps.currentRow() == CALIBRATE:
            self.go_to(LOAD)

    def _remember_work(self) -> None:
        files = self.document.job.files
        if files and self.document.loaded.outline and all(files != sample.job.files for sample in samples().values()):
            self._remember(self.bench.as_recent)

    def _remember(self, entry: Recent) -> None:
        remember(self._settings, entry)
        self.start_page.show_recent(recent(self._settings))
