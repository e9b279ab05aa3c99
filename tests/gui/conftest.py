import gc

import pytest
from PySide6.QtCore import QSettings, Qt
from PySide6.QtWidgets import QComboBox, QLabel

from calibapp.gui import dialogs
from calibapp.gui.window import MainWindow


class User:
    """Drives a window, and answers its dialogs from `answers`."""

    def __init__(self, qtbot, folder):
        self.qtbot, self.folder = qtbot, folder
        self.answers = {"ask_about_unsaved": "discard", "confirm_unreliable": False, "confirm_replace": False}
        self.asked = []
        self.window = MainWindow(QSettings(str(folder / "settings.ini"), QSettings.Format.IniFormat))
        self.document = self.window.document
        self.window.show()

    def answer(self, question):
        self.asked.append(question)
        return self.answers[question]

    def wait(self):
        self.qtbot.waitUntil(lambda: not self.document.worker.busy, timeout=120_000)

    def open(self, *paths):
        self.window.open_files(paths)
        self.wait()

    def open_sample(self, name):
        self.window.start_page.sample_buttons[name].click()
        self.wait()

    def press(self, text):
        """Click the main button, which must read `text`."""
        assert (self.window.next_button.text(), self.window.next_button.isEnabled()) == (text, True)
        self.window.next_button.click()
        self.wait()

    def type_option(self, name, text):
        page = self.window.setup_page
        field = (page.form.fields | page.units.limits.fields)[name]
        field.setText(text)
        field.setModified(True)
        field.editingFinished.emit()
        self.wait()

    def reply(self, text):
        """Answer the question under Load."""
        question = self.window.load_page.question
        question.answer.setCurrentText(text)
        assert (question.answer.isVisible(), question.answer.currentText()) == (True, text)
        question.use_answer.click()
        self.wait()

    def rows(self):
        """Each listed file's role and remark, by name."""
        table = self.window.load_page.files
        cells = [[table.item(row, column).text() for column in (0, 1, 4)] for row in range(table.rowCount())]
        return {name: (role.removesuffix(" ▾"), remark) for name, role, remark in cells}

    def set_role(self, name, role):
        table = self.window.load_page.files
        table.setCurrentCell(list(self.rows()).index(name), 0)
        self.qtbot.keyClick(table, Qt.Key.Key_Space)
        choice = table.findChildren(QComboBox)[-1]
        choice.hidePopup()
        choice.activated.emit(choice.findText(role))
        self.wait()

    def texts(self):
        return " ".join(label.text() for label in self.window.findChildren(QLabel) if label.isVisible())

    def export_table(self):
        self.answers["choose_target"] = target = self.folder / "window.csv"
        self.press("Export table…")
        return target.read_text()


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch):
    # As in the application: widgets must not be collected on the worker thread.
    gc.disable()
    made = User(qtbot, tmp_path)
    for question in (
        "ask_about_unsaved",
        "confirm_unreliable",
        "confirm_headroom",
        "confirm_stale",
        "confirm_replace",
        "choose_target",
        "choose_folder",
        "choose_files",
        "confirm_cancel",
        "confirm_serial_again",
        "ask_serial",
        "ask_if_same_unit",
    ):
        monkeypatch.setattr(dialogs, question, lambda *_, question=question: made.answer(question))
    yield made
    made.answers |= {"ask_about_unsaved": "discard", "confirm_cancel": True}
    made.window.close()
    made.window.deleteLater()
    qtbot.wait(1)
    gc.collect()
    gc.enable()
