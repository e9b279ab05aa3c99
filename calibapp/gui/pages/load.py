"""Step 1: what was read, and any question about it."""

from pathlib import Path

from PySide6.QtWidgets import QComboBox, QLineEdit, QWidget

from calibapp.core.errors import ChoiceNeeded
from calibapp.core.options import resolve
from calibapp.gui import dialogs
from calibapp.gui.document import Document
from calibapp.gui.plots.inputs import LevelPlot, SignalPlot
from calibapp.gui.plots.layout import LayoutPlot
from calibapp.gui.saving import describe_files, known_extensions
from calibapp.gui.theme import ORANGE, VERMILION
from calibapp.gui.widgets import STRETCH, Card, button, column, label, named, panel, row


class LoadPage(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._title, self._description, self._notes = label(scale=1.25, bold=True), label(), label()
        self.geometry_field = named(
            QLineEdit(placeholderText="A file, or line:8:0.03, grid:4x4:0.04 or circle:6:0.05"), "Geometry"
        )
        self.geometry_field.editingFinished.connect(self._geometry_typed)
        self.problem, self.answer = label(), named(QComboBox(), "Answer")
        self.use_answer = button("Use this", self._answered)
        self.locate = button("Find the recordings…", self._find_moved)
        self._card = Card(row((self.problem, 1), self.answer, self.use_answer, self.locate), VERMILION)
        self.levels, self.signal, self.layout_plot = LevelPlot(), SignalPlot(), LayoutPlot()
        self._selecting = panel(
            row(
                (label("Drag the orange edges to choose the time and the band."), 1),
                button("Reset the selection", self._reset),
            )
        )
        self._plots = panel(
            row((column((self.signal, 1), self._selecting), 3), (column((self.levels, 1), (self.layout_plot, 1)), 2))
        )
        self._blank = panel(column(STRETCH))
        self._geometry_row = panel(
            row(label("Geometry", wrap=False), (self.geometry_field, 1), button("Browse…", self.browse_geometry))
        )
        self.setLayout(
            column(
                self._title,
                self._description,
                self._geometry_row,
                self._card,
                (self._plots, 1),
                (self._blank, 1),
                self._notes,
            )
        )

        self.signal.range_chosen.connect(document.set_option)
        for plot in (self.levels, self.signal, self.layout_plot):
            plot.picked.connect(document.select)
            document.selection_changed.connect(lambda plot=plot: plot.select_sensor(document.selected))
        document.job_changed.connect(self._show_job)
        document.loaded_changed.connect(self._show_loaded)
        self._show_loaded()

    def browse_geometry(self) -> None:
        for path in dialogs.choose_files(self, "Open a geometry", known_extensions("geometry"))[:1]:
            self._document.change(geometry=str(path))

    def _geometry_typed(self) -> None:
        if self.geometry_field.isModified():
            self._document.change(geometry=self.geometry_field.text().strip() or None)

    def _show_job(self) -> None:
        self._title.setText(describe_files(self._document.job.files))
        self.geometry_field.setText(self._document.job.geometry or "")
        self._card.setVisible(self._document.loaded.error is not None)

    def _show_loaded(self) -> None:
        loaded, job = self._document.loaded, self._document.job
        error, preview, prepared = loaded.error, loaded.preview, loaded.prepared
        self._card.setVisible(error is not None)
        self._card.set_colour(ORANGE if isinstance(error, ChoiceNeeded) else VERMILION)
        self.locate.setVisible(any(not path.exists() for path in job.files))
        for widget in (self.answer, self.use_answer):
            widget.setVisible(isinstance(error, ChoiceNeeded))
        self._geometry_row.setVisible(loaded.model is None or loaded.model.takes_geometry)
        self.problem.setText(str(error))
        if isinstance(error, ChoiceNeeded):
            options = (*(loaded.model.options if loaded.model else ()), *loaded.reader_options)
            asked = next((option.help for option in options if option.name == error.option), f"The {error.option}")
            self.problem.setText(f"{Path(error.source or '').name}: {error.cause}.\n{asked}:")
            self.answer.clear()
            self.answer.addItems(error.choices)
            self.answer.setEditable(not error.choices)
        self._description.setText(
            ". ".join(
                filter(
                    None,
                    [f"Model: {loaded.model.name}" if loaded.model else "", preview.description if preview else ""],
                )
            )
        )
        notes = (
            [*(note for recording in prepared.inputs.recordings for note in recording.notes), *prepared.task.notes]
            if prepared
            else []
        )
        self._notes.setText(" ".join(notes)[:500])
        self._plots.setVisible(preview is not None)
        self._blank.setVisible(preview is None)
        if preview is not None and prepared is not None:
            self.levels.show_levels(preview.levels_db, prepared.task.sensors, prepared.model.sensor_noun)
            self.signal.show_preview(preview, resolve(prepared.model.options, job.options))
            self._selecting.setVisible(bool(preview.x_option or preview.y_option))
            self.layout_plot.setVisible(loaded.positions is not None)
            if loaded.positions is not None:
                self.layout_plot.show_layout(
                    loaded.positions,
                    prepared.task.sensors,
                    preview.levels_db.clip(preview.levels_db.max() - 30),
                    "Level (dB)",
                )

    def _answered(self) -> None:
        if isinstance(error := self._document.loaded.error, ChoiceNeeded) and self.answer.currentText():
            self._document.set_option(error.option, self.answer.currentText())

    def _find_moved(self) -> None:
        if folder := dialogs.choose_folder(self, "The folder that now holds the recordings"):
            self._document.relocate(folder)

    def _reset(self) -> None:
        if preview := self._document.loaded.preview:
            for option in filter(None, (preview.x_option, preview.y_option)):
                self._document.set_option(option, None)
