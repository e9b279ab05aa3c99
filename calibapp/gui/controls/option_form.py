"""A form made from declared options."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QSizePolicy, QToolButton, QWidget

from calibapp.core.errors import InputError
from calibapp.core.options import Option, Settings
from calibapp.gui import dialogs
from calibapp.gui.theme import VERMILION
from calibapp.gui.widgets import Card, button, column, label, panel, row, tooltip
from calibapp.gui.wording import error_in_words, title_of


class OptionForm(QWidget):
    """Emits `edited(name, value)` for each valid change; None means back to the default.

    `complained(name, text)` says that a field is mistyped or, with no text, that it no longer is.
    """

    edited = Signal(str, object)
    complained = Signal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self._options: tuple[Option, ...] = ()
        self._setters: dict[str, Callable[[Any], None]] = {}
        self.fields: dict[str, QWidget] = {}
        self.complaints: dict[str, str] = {}
        self._form = QFormLayout()
        self._form.setContentsMargins(0, 0, 0, 0)
        self._more = QToolButton(autoRaise=True)
        self._more.setText("Advanced")
        self._more.setCheckable(True)
        self._more.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self._more.toggled.connect(self._fold)
        self._complaint = label()
        self._card = Card(row(self._complaint), VERMILION)
        self.setLayout(column(self._card, self._form, self._more))
        self._card.hide()

    def show_options(self, options: Iterable[Option], values: Settings) -> None:
        """Show `options`, rebuilding the fields only if they are other ones."""
        wanted = tuple(sorted({option.name: option for option in options}.values(), key=lambda option: option.advanced))
        if wanted != self._options:
            self.forget_complaints()
            self._options, self._setters, self.fields = wanted, {}, {}
            while self._form.rowCount():
                taken = self._form.takeRow(0)
                for old in filter(None, (taken.labelItem.widget(), taken.fieldItem.widget())):
                    old.hide()
                    old.deleteLater()
            for option in wanted:
                name = title_of(option.name)
                title = label(f"{name} ({option.unit})" if option.unit and "(" not in name else name, wrap=False)
                field = self._field(option)
                field.setAccessibleName(title.text())
                for widget in (title, field):
                    widget.setToolTip(tooltip(f"{option.help}. Give {option.expected()}."))
                self._form.addRow(title, field)
        for option in wanted:
            if option.name not in self.complaints:
                self._setters[option.name](values.get(option.name))
        self._more.setVisible(any(option.advanced for option in wanted))
        self._fold()

    def forget_complaints(self) -> None:
        for name in list(self.complaints):
            self._complain(name, "")

    def _complain(self, name: str, text: str) -> None:
        self.complaints = {key: said for key, said in {**self.complaints, name: text}.items() if said}
        self._complaint.setText("\n".join(self.complaints.values()))
        self._card.setVisible(bool(self.complaints))
        self.complained.emit(name, text)

    def _fold(self) -> None:
        self._more.setArrowType(Qt.ArrowType.UpArrow if self._more.isChecked() else Qt.ArrowType.RightArrow)
        for index, option in enumerate(self._options):
            self._form.setRowVisible(index, self._more.isChecked() or not option.advanced)

    def _field(self, option: Option) -> QWidget:
        name = option.name
        if option.type == "bool":
            self.fields[name] = box = QCheckBox(option.help)
            box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)  # a long text widens no page
            box.clicked.connect(partial(self._edit, option))
            self._setters[name] = lambda value: box.setChecked(bool(option.parse(value)))
            return box
        if option.choices:
            self.fields[name] = choice = QComboBox()
            choice.addItems((["automatic"] if option.default is None else []) + list(option.choices))
            choice.textActivated.connect(lambda text: self._edit(option, text if text in option.choices else None))
            self._setters[name] = lambda value: choice.setCurrentText(option.parse(value) or "automatic")
            return choice
        self.fields[name] = line = QLineEdit(
            placeholderText=option.help if option.default is None else _text(option.default)
        )
        line.editingFinished.connect(
            lambda: self._edit(option, line.text().strip() or None) if line.isModified() else None
        )
        self._setters[name] = lambda value: (
            None if line.hasFocus() and line.isModified() else line.setText(_text(value))
        )
        if option.type != "path":
            return line

        def browse() -> None:
            for path in dialogs.choose_files(self, option.help, [".*"])[:1]:
                self._edit(option, str(path))

        return panel(row(line, button("Browse…", browse)))

    def _edit(self, option: Option, value: Any) -> None:
        try:
            parsed = option.parse(value)
        except InputError as error:
            self._complain(option.name, error_in_words(error))
            return
        self._complain(option.name, "")
        if isinstance(field := self.fields[option.name], QLineEdit):
            field.setModified(False)
        self.edited.emit(option.name, None if parsed == option.default else value)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
