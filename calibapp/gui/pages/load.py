"""Step 1: the files and their roles, any question about them, and a look at what was read."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QWidget

from calibapp.core.errors import InputError
from calibapp.core.options import resolve
from calibapp.core.recording import numbered
from calibapp.core.sensors import find_sensors
from calibapp.gui import dialogs
from calibapp.gui.bench import Bench
from calibapp.gui.controls.file_list import FileList
from calibapp.gui.controls.geometry import GeometryRow
from calibapp.gui.controls.meters import Meters
from calibapp.gui.controls.question import Question
from calibapp.gui.controls.reference_row import ReferenceRow
from calibapp.gui.document import Document
from calibapp.gui.plots.inputs import LevelPlot, SignalPlot
from calibapp.gui.plots.layout import LayoutPlot
from calibapp.gui.saving import known_extensions
from calibapp.gui.widgets import STRETCH, button, column, label, panel, row, tooltip
from calibapp.gui.wording import in_window_words

_LONGEST_NOTE = 300  # characters; the rest shows on hover
_COLOURED_DB = 30.0


class LoadPage(QWidget):
    def __init__(self, document: Document, bench: Bench, start_again: Callable[[], None]) -> None:
        super().__init__()
        self._document, self._bench = document, bench
        self._description, self._notes = label(bold=True), label()
        self.files, self.geometry_row = FileList(document, self.add), GeometryRow(document)
        self.question, self.reference = Question(document), ReferenceRow(document)
        self.meters, self.levels, self.signal, self.layout_plot = Meters(), LevelPlot(), SignalPlot(), LayoutPlot()
        actions = column(
            button("Add files…", self.add_files, "Or drop them on the list"),
            button("Add a folder…", self.add_folder, "Its subfolders are searched too"),
            button("Remove", self.files.remove_selected, "Take the selected files off the list"),
            STRETCH,
            button("Start again…", start_again, "Open other files instead of these"),
        )
        self._reset_button = button(
            "Reset the selection", self._reset, "Drag the orange edges to choose the time and band"
        )
        self._channels = panel(column(label("Channels to use", bold=True), (self.meters, 1)))
        self._channels.setFixedWidth(230)
        self.files.setMinimumHeight(150)
        self._plots = panel(row((self.signal, 3), (self.levels, 2), (self.layout_plot, 2)))
        self._blank = panel(column(STRETCH))
        self.setLayout(
            column(
                (row((self.files, 1), actions), 2),
                self.geometry_row,
                self.question,
                self.reference,
                row((self._description, 1), self._reset_button),
                (row(self._channels, (self._plots, 1), (self._blank, 1)), 4),
                self._notes,
            )
        )
        self.signal.range_chosen.connect(self._choose_range)
        self.meters.ticked.connect(self._tick)
        for plot in (self.levels, self.signal, self.layout_plot):
            plot.picked.connect(document.select)
            document.selection_changed.connect(lambda plot=plot: plot.select_sensor(document.selected))
        document.files_changed.connect(self._show_channels)
        document.loaded_changed.connect(self._show_loaded)
        self._show_loaded()

    def add_files(self) -> None:
        if paths := dialogs.choose_files(self, "Add files", known_extensions()):
            self.add(paths)

    def add_folder(self) -> None:
        if folder := dialogs.choose_folder(self, "Add a folder"):
            self.add([folder])

    def add(self, paths: Sequence[Path]) -> None:
        """A usable result needs no more takes, so these may well be the next unit's."""
        if (run := self._document.current) and run.result.verdict != "unreliable":
            self._bench.for_right_unit(partial(self._document.add, paths))
        else:
            self._document.add(paths)

    def _choose_range(self, option: str, span: tuple[float, float]) -> None:
        """A stretch of time is this recording's own; a band is the set-up's."""
        outline = self._document.loaded.outline
        is_time = outline and outline.preview and option == outline.preview.x_option
        (self._document.set_for_unit if is_time else self._document.set_option)(option, span)

    def _show_channels(self) -> None:
        document = self._document
        takes = [
            one.levels_db
            for path in document.job.files
            if (one := document.listed.get(path)) and one.levels_db is not None
        ]
        takes = [levels for levels in takes if len(levels) == len(takes[0]) > 1]
        self._channels.setVisible(bool(takes))
        self.levels.setVisible(not takes)
        if takes:
            count, checkup = len(takes[0]), document.loaded.checkup
            status = checkup.status if checkup and len(checkup.status) == count else ("ok",) * count
            flags = ["" if flag in ("ok", "unused") else flag for flag in status]
            self.meters.show_levels(np.max(takes, axis=0), flags, self._used(count))

    def _used(self, count: int) -> list[int]:
        try:
            chosen = find_sensors("channels", self._document.job.options.get("channels"), numbered(count))
        except InputError:
            return []
        return [index + 1 for index in chosen] or list(self._document.loaded.channels or range(1, count + 1))

    def _tick(self, channel: int, is_on: bool) -> None:
        """Any order is kept. A sensor of the geometry is left out of this unit alone; other channels, of all."""
        used = [number for number in self._used(self.meters.count()) if number != channel]
        changed = [*used, channel] if is_on else used
        is_a_sensor = self._document.loaded.geometry_rows == self.meters.count()
        (self._document.set_for_unit if is_a_sensor else self._document.set_option)(
            "channels", ",".join(map(str, sorted(changed) if used == sorted(used) else changed)) or None
        )

    def _show_loaded(self) -> None:
        loaded, job = self._document.loaded, self._document.job
        outline, model = loaded.outline, loaded.model
        preview = outline and outline.preview
        self._show_channels()
        self.geometry_row.setVisible(loaded.model is None or loaded.model.takes_geometry)
        said = [f"Model: {loaded.model.name}" if loaded.model else "", preview.description if preview else ""]
        self._description.setText(". ".join(filter(None, said)))
        text = in_window_words(" ".join(outline.notes if outline else ()))
        self._notes.setText(text[:_LONGEST_NOTE] + ("…" if len(text) > _LONGEST_NOTE else ""))
        self._notes.setToolTip(tooltip(text))
        self._reset_button.setVisible(bool(preview and (preview.x_option or preview.y_option)))
        if preview and outline and model:
            self.levels.show_levels(preview.levels_db, outline.sensors, model.sensor_noun)
            self.signal.names = outline.sensors
            self.signal.show_preview(preview, resolve(model.options, job.options))
            if loaded.positions is not None:
                levels = preview.levels_db.clip(preview.levels_db.max() - _COLOURED_DB)
                self.layout_plot.show_layout(loaded.positions, outline.sensors, levels, "Level (dB)")
            self.layout_plot.setVisible(loaded.positions is not None)
        # Last, since a plot that is shown draws what it holds.
        self._plots.setVisible(preview is not None)
        self._blank.setVisible(preview is None)

    def _reset(self) -> None:
        if (outline := self._document.loaded.outline) and (preview := outline.preview):
            for option in filter(None, (preview.x_option, preview.y_option)):
                self._document.set_option(option, None)
