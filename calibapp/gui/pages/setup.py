"""Step 2: the model's options and the choice of backend."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QRadioButton, QWidget

from calibapp.assess.limit_table import LIMIT_OPTIONS
from calibapp.core.progress import rough_time
from calibapp.gui.controls.option_form import OptionForm
from calibapp.gui.controls.unit_settings import UnitSettings
from calibapp.gui.document import Document
from calibapp.gui.loading import BackendChoice
from calibapp.gui.theme import VERMILION
from calibapp.gui.widgets import STRETCH, Card, button, column, empty, label, named, panel, row, scrolling
from calibapp.gui.wording import error_in_words, in_window_words
from calibapp.pipeline import RUN_OPTIONS
from calibapp.registry import BACKENDS, MODELS

_GENERAL = [option for option in RUN_OPTIONS if option not in LIMIT_OPTIONS]


class SetupPage(QWidget):
    def __init__(self, document: Document, units: UnitSettings, compare_backends: Callable[[], None]) -> None:
        super().__init__()
        self._document, self.units = document, units
        self.model, self._model_summary = named(QComboBox(), "Model"), label()
        self.model.activated.connect(lambda _: document.change(model=self.model.currentText()))
        self.form, self.backend_form = OptionForm(), OptionForm()
        self.refine = QCheckBox("Refine the backend's answer (recommended)")
        self.refine.clicked.connect(lambda checked: document.change(refine=checked))
        self.backends: dict[str, QRadioButton] = {}
        self._grid = QGridLayout()
        self._grid.setColumnStretch(1, 1)
        self._grid.setVerticalSpacing(9)
        self._problem = label()
        self._card = Card(row(self._problem), VERMILION)
        left = column(
            row(label("Model", bold=True, wrap=False), (self.model, 1)), self._model_summary, self.form, STRETCH
        )
        self.compare = button("Compare them all", compare_backends, "Run each on these files, unrefined")
        right = column(
            row((label("Backend", bold=True), 1), self.compare), self._grid, self.refine, self.backend_form, STRETCH
        )
        for side in (left, right):
            side.setContentsMargins(0, 0, 14, 0)
        self.setLayout(
            column(self._card, (row((scrolling(panel(left)), 4), (scrolling(panel(right)), 4), (units, 3)), 1))
        )
        self._card.hide()
        for form in (self.form, self.backend_form):
            form.edited.connect(document.set_option)
            form.complained.connect(document.set_invalid)
        document.state_changed.connect(self._show_state)
        document.job_changed.connect(self._show_job)
        document.loaded_changed.connect(self._show_loaded)

    def _show_loaded(self) -> None:
        loaded = self._document.loaded
        self._problem.setText(error_in_words(loaded.error) if loaded.error else "")
        self._card.setVisible(loaded.error is not None)
        self.model.clear()
        if loaded.model or loaded.error:  # by now the worker has imported them
            self.model.addItems([model.name for model in MODELS.all()])
        self.model.setCurrentIndex(self.model.findText(loaded.model.name) if loaded.model else -1)
        self._model_summary.setText(loaded.model.summary if loaded.model else "")
        empty(self._grid)
        self.backends = {}
        for index, choice in enumerate(loaded.backends):
            self.backends[choice.name] = radio = QRadioButton(choice.name.replace("&", "&&"))
            radio.clicked.connect(partial(self._choose, choice.name))
            for place, widget in enumerate((radio, label(_about(choice)))):
                widget.setEnabled(choice.objection is None)
                self._grid.addWidget(widget, index, place)
        self._show_job()

    def _show_state(self) -> None:
        self.compare.setEnabled(self._document.can_calibrate)

    def _show_job(self) -> None:
        job, loaded = self._document.job, self._document.loaded
        if not self._document.invalid:  # after starting again
            self.form.forget_complaints()
            self.backend_form.forget_complaints()
        self.form.show_options(
            [*(loaded.model.options if loaded.model else ()), *loaded.reader_options, *_GENERAL], job.options
        )
        self.refine.setChecked(job.refine)
        if job.backend in self.backends:
            self.backends[job.backend].setChecked(True)
        self.backend_form.show_options(
            BACKENDS.get(job.backend).options if job.backend in self.backends else (), job.options
        )

    def _choose(self, name: str, _checked: bool = True) -> None:
        self._document.change(backend=name)


def _about(choice: BackendChoice) -> str:
    if choice.objection:
        return f"Not available: {in_window_words(choice.objection)}."
    if choice.seconds is None:
        return choice.description
    return f"{choice.description} It takes {rough_time(choice.seconds)}."
