"""What stops the files from loading, or is wrong with their wiring, with the control that settles it."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QComboBox, QWidget

from calibapp.core.errors import ChoiceNeeded, InputError
from calibapp.core.options import Option
from calibapp.gui import dialogs
from calibapp.gui.document import Document
from calibapp.gui.theme import ORANGE, VERMILION
from calibapp.gui.widgets import STRETCH, Card, button, column, empty, label, named, row
from calibapp.gui.wording import error_in_words, in_window_words, title_of


class Question(QWidget):
    """Earlier answers stay below it, as buttons that ask again."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._answered: list[str] = []
        self._asked: ChoiceNeeded | None = None
        self.problem, self.answer = label(), named(QComboBox(), "Answer")
        self.use_answer, self.locate = (
            button("Use this", self._use_answer),
            button("Find the recordings…", self._find_moved),
        )
        self.use_channels, self.ignore = button("", self._use_channels), button("Ignore this file", self._ignore)
        self._card = Card(
            row((self.problem, 1), self.answer, self.use_answer, self.use_channels, self.ignore, self.locate), VERMILION
        )
        self.earlier = row()
        self.setLayout(column(self._card, row(self.earlier, STRETCH)))
        self.answer.setMaximumWidth(320)
        document.job_changed.connect(self._show)
        document.loaded_changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        loaded, job = self._document.loaded, self._document.job
        error, problems, proposed = loaded.error, loaded.checkup.problems if loaded.checkup else (), self._proposed()
        self._card.setVisible(bool(error or problems))
        self._card.set_colour(VERMILION if error and not (isinstance(error, ChoiceNeeded) or proposed) else ORANGE)
        self.locate.setVisible(any(not path.exists() for path in job.files))
        self.ignore.setVisible(bool(error and error.source in job.files and len(job.files) > 1 and not proposed))
        self.use_channels.setVisible(bool(proposed))
        self.use_channels.setText(f"Use channels {proposed[:40]}{'…' if proposed[40:] else ''}")
        for widget in (self.answer, self.use_answer):
            widget.setVisible(isinstance(error, ChoiceNeeded))
        if isinstance(error, ChoiceNeeded):
            self._ask(error)
        else:
            self.problem.setText(
                error_in_words(error) if error and not proposed else in_window_words(" ".join(problems))
            )
        empty(self.earlier)
        for name in self._answered:
            if (value := job.model if name == "model" else job.options.get(name)) is not None:
                text = f"{title_of(name)}: {str(value)[:50]}  ✕".replace("&", "&&")
                self.earlier.addWidget(button(text, partial(self._document.set_option, name, None), "Ask again"))

    def _ask(self, error: ChoiceNeeded) -> None:
        option = self._option(error.option)
        unit = f", in {option.unit}" if option and option.unit else ""
        asked = option.help if option else title_of(error.option)
        self.problem.setText(f"{Path(error.source or '').name}: {in_window_words(error.cause)}.\n{asked}{unit}:")
        if error is self._asked:
            return
        self._asked = error
        self.answer.setEditable(False)  # which drops the last answer's text
        self.answer.clear()
        self.answer.addItems(error.choices)
        self.answer.setEditable(not error.choices)
        if line := self.answer.lineEdit():
            line.returnPressed.connect(self.use_answer.click)
            line.setPlaceholderText("such as 68.36 MHz" if option and option.unit == "Hz" else "")

    def _option(self, name: str) -> Option | None:
        loaded = self._document.loaded
        options = (*(loaded.model.options if loaded.model else ()), *loaded.reader_options)
        return next((option for option in options if option.name == name), None)

    def _use_answer(self) -> None:
        error, text = self._document.loaded.error, self.answer.currentText().strip()
        if not (isinstance(error, ChoiceNeeded) and text):
            return
        try:
            (self._option(error.option) or Option(error.option, "text", None, "")).parse(text)
        except InputError as refusal:
            self.problem.setText(error_in_words(refusal))
            return
        # A monitor seldom has the nodes' name for a quantity, so a second answer adds to the first.
        if error.option == "quantity" and (first := self._document.job.options.get("quantity")):
            text = f"{text},{first}"
        self._answered = list(dict.fromkeys([*self._answered, error.option]))
        self._document.set_option(error.option, text)

    def _proposed(self) -> str:
        """The channels that the wiring check would use instead of the present ones."""
        loaded = self._document.loaded
        if not loaded.checkup:
            return ""
        findings, used = loaded.checkup.findings, sum(flag != "unused" for flag in loaded.checkup.status)
        microphones = findings.get("channels", ())
        fits = len(microphones) < used and (
            loaded.positions is None or len(loaded.positions) == len(microphones) or not loaded.outline
        )
        return ",".join(map(str, findings.get("channel_order") or (microphones if fits else ())))

    def _use_channels(self) -> None:
        self._document.set_option("channels", self._proposed())

    def _ignore(self) -> None:
        if (error := self._document.loaded.error) and isinstance(error.source, Path):
            self._document.set_role(error.source, "ignored")

    def _find_moved(self) -> None:
        if folder := dialogs.choose_folder(self, "The folder that now holds the recordings"):
            self._document.relocate(folder)
