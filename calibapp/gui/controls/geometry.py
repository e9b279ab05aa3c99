"""Choosing a geometry: a preset, a file, a description, or positions typed into a table."""

from contextlib import suppress
from pathlib import Path

from PySide6.QtWidgets import QComboBox, QWidget

from calibapp.core.errors import InputError
from calibapp.core.recording import Geometry
from calibapp.gui import dialogs
from calibapp.gui.controls.geometry_editor import GeometryEditor
from calibapp.gui.document import Document
from calibapp.gui.files import files_of, role_in
from calibapp.gui.saving import known_extensions
from calibapp.gui.widgets import button, label, named, row
from calibapp.inputs import read_geometry
from calibapp.registry import MODELS

_EXAMPLES = ("line:8:0.03", "grid:4x4:0.04", "circle:6:0.05")


class _PresetBox(QComboBox):
    """Lists the presets only once they are wanted, since loading the models would hold up the first paint."""

    def __init__(self) -> None:
        super().__init__(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)

    def list_presets(self) -> None:
        if not self.count():
            typed = self.currentText()
            self.addItems([*(name for model in MODELS.all() for name in model.presets), *_EXAMPLES])
            self.setCurrentText(typed)

    def showPopup(self) -> None:
        self.list_presets()
        super().showPopup()


class GeometryRow(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.field = named(_PresetBox(), "Geometry")
        document.loaded_changed.connect(lambda: self.field.list_presets() if document.loaded.model else None)
        self.field.activated.connect(self._chosen)
        if line := self.field.lineEdit():
            line.setPlaceholderText("A preset, a file, or count and spacing in metres, as in line:8:0.03")
            line.editingFinished.connect(self._chosen)
        actions = button("Browse…", self.browse), button("Edit…", self.edit, "Type or change the positions")
        self.setLayout(row(label("Geometry", wrap=False), (self.field, 1), *actions))
        document.job_changed.connect(lambda: self.field.setEditText(document.job.geometry or ""))

    def browse(self) -> None:
        for path in dialogs.choose_files(self, "Open a geometry", known_extensions("geometry"))[:1]:
            self._document.change(geometry=str(path))

    def edit(self) -> GeometryEditor:
        """On the whole geometry, whichever of its sensors are in use."""
        document, job = self._document, self._document.job
        geometry = (
            None if document.loaded.positions is None else Geometry(path=Path(), positions=document.loaded.positions)
        )
        with suppress(InputError):
            geometry = read_geometry(job.geometry, job.options) if job.geometry else geometry
        editor = GeometryEditor(self, geometry, [path for path in files_of(job) if role_in(job, path) != "geometry"])

        def use() -> None:
            if geometry and geometry.channels and not document.job.options.get("channels"):  # a table has no such map
                document.set_option("channels", ",".join(map(str, geometry.channels)))
            document.use_geometry(editor.saved)

        editor.accepted.connect(use)
        editor.open()
        return editor

    def _chosen(self) -> None:
        if (text := self.field.currentText().strip() or None) != self._document.job.geometry:
            self._document.change(geometry=text)
