"""Asks which node of a log is the reference instrument."""

from PySide6.QtWidgets import QComboBox, QWidget

from calibapp.gui.document import Document
from calibapp.gui.theme import BLUE, ORANGE
from calibapp.gui.widgets import Card, label, named, row

_ASKED = "Is one of these a reference instrument? The others are then matched to it; otherwise, to their mean."


class ReferenceRow(QWidget):
    """It is shown for any model in which a reference is trusted, and stays so that the answer can be changed."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._is_declined = document, False
        self.question, self.answer = label(), named(QComboBox(), "Reference")
        self.answer.setPlaceholderText("Choose…")
        self.answer.setMaximumWidth(320)
        self.answer.activated.connect(self._chosen)
        self._card = Card(row((self.question, 1), self.answer), ORANGE)
        self.setLayout(row(self._card))
        document.opened.connect(self._ask_again)
        document.loaded_changed.connect(self._show)
        self._show()

    @property
    def is_open(self) -> bool:
        """Whether the question is shown and has no answer yet."""
        return not self.isHidden() and self.answer.currentIndex() < 0

    def _ask_again(self) -> None:
        self._is_declined = False
        self._show()

    def _show(self) -> None:
        prepared, job = self._document.loaded.prepared, self._document.job
        given = job.options.get("reference")
        is_a_file = any(str(path) == str(given) for path in self._document.listed)
        self.setVisible(bool(prepared and prepared.task.needs_reference and not is_a_file))
        if prepared is None or self.isHidden():
            return
        task = prepared.task
        self.answer.clear()
        self.answer.addItems(task.sensors)
        if task.reference is None:
            self.answer.addItem("None of them")
        if reference := given or task.reference:
            self.answer.setCurrentIndex(self.answer.findText(str(reference)))
        else:
            self.answer.setCurrentIndex(len(task.sensors) if self._is_declined else -1)
        self.question.setText(_ASKED if self.is_open else "The reference instrument is:")
        self._card.set_colour(ORANGE if self.is_open else BLUE)

    def _chosen(self, index: int) -> None:
        if prepared := self._document.loaded.prepared:
            self._is_declined = index == len(prepared.task.sensors)
            self._document.set_option("reference", None if self._is_declined else prepared.task.sensors[index])
            self._show()
            self._document.state_changed.emit()
