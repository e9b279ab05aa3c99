"""The set-up that lasts, and the units that come and go."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from calibapp import outputs, setups
from calibapp.core.errors import InputError
from calibapp.core.options import Settings
from calibapp.core.progress import Monitor
from calibapp.files.plan import Guard, Plan
from calibapp.gui import dialogs
from calibapp.gui.document import Document, KeptRun
from calibapp.gui.recent import Recent
from calibapp.gui.saving import Saving
from calibapp.gui.worker import Worker
from calibapp.pipeline import SERIAL, Job, named_files
from calibapp.setups import Setup
from calibapp.units import Unit, read_units, unit_of


class Bench(QObject):
    """Holds the part of the set-up that is not the document's job. A run with a serial number is written at once.

    `formats` are written for each unit, and `format_options` hold what was set for any format.
    `path` is the set-up's file. `file_used` carries it when it has been opened or saved.
    """

    changed = Signal()
    units_changed = Signal()
    unit_started = Signal()
    file_used = Signal(Path)

    def __init__(self, window: QWidget, document: Document, saving: Saving) -> None:
        super().__init__(window)
        self._window, self._document, self._saving = window, document, saving
        self.path: Path | None = None
        self.folder: Path | None = None
        self.formats: list[str] = ["csv"]
        self.format_options: dict[str, dict[str, Any]] = {}
        self.recorder: Settings = {}
        self.units: list[Unit] = []
        self._listed: Path | None = None
        self._saved: dict[str, Any] = {}
        self._set_aside: tuple[Setup, Job | None] | None = None
        self.reader = Worker(self)
        self.reader.failed.connect(document.report)
        document.run_added.connect(self._finish_unit)

    @property
    def is_in_use(self) -> bool:
        """Whether new recordings are the next unit's, and so keep the settings."""
        return bool(self.path or self.folder)

    @property
    def setup(self) -> Setup:
        """As it stands. Looking at a saved result changes it only by the settings that the user then changes."""
        own = self._document.lasting
        if self._set_aside and (opened := self._set_aside[1]):
            own = setups.with_changes(self._set_aside[0], opened, own.job)
        exports = {name: self.format_options.get(name, {}) for name in self.formats}
        return replace(own, exports=exports, folder=self.folder, recorder=self.recorder)

    @property
    def is_changed(self) -> bool:
        """Whether the set-up differs from its file."""
        return self.path is not None and setups.encode(self.setup) != self._saved

    @property
    def as_recent(self) -> Recent:
        document = self._document
        return Recent(tuple(document.listed), replace(self.setup, job=document.job), document.overridden)

    def restore(self, entry: Recent) -> None:
        assert entry.setup is not None
        self._adopt(entry.setup, None)
        self._document.begin(entry.setup.job, dict.fromkeys(entry.listed), entry.setup.roles, entry.overridden)

    def open_setup(self, path: Path, then: Callable[[], object]) -> None:
        """Use a saved set-up, with no unit yet."""

        def done(setup: Setup) -> None:
            self._adopt(setup, path)
            self._document.begin(setup.job, roles=setup.roles)
            self._document.say(f"Opened the set-up {path.name}.")
            self.file_used.emit(path)
            then()

        self._document.read(lambda _: setups.load(path), done)

    def open_result(self, path: Path) -> None:
        """Show a saved result, and keep the set-up for the next unit."""
        self._set_aside = (self.setup, None) if self.is_in_use else None
        self._document.open([path])

    def close_setup(self) -> None:
        """Back to the defaults."""
        self._adopt(Setup(), None)
        self._document.begin(Job(()))

    def save_setup(self) -> None:
        suggestion = self.path.stem if self.path else "set-up"
        if not (target := dialogs.choose_target(self._window, "Save the set-up", suggestion, (setups.EXTENSION,))):
            return
        setup, inputs = self.setup, list(self._document.listed)

        def work(_: Monitor) -> str:
            with Plan(Guard(inputs)) as plan:
                setups.add_setup(plan, setup, target)
            return f"Saved the set-up as {target}."

        def saved() -> None:
            self.path, self._saved = target, setups.encode(setup)
            self.changed.emit()
            self.file_used.emit(target)

        self._document.write(work, saved)

    def choose_folder(self) -> None:
        if folder := dialogs.choose_folder(self._window, "The folder for each unit's recordings and results"):
            self.folder = folder
            self.list_units(folder)
            self.changed.emit()

    def set_written(self, format_name: str, is_written: bool) -> None:
        self.formats = [name for name in self.formats if name != format_name] + ([format_name] if is_written else [])
        self.changed.emit()

    def next_unit(self, then: Callable[[], object] | None = None) -> None:
        """Ask for a serial number, clear the recordings and results, and keep the set-up."""
        if not self._saving.may_discard(lambda: self.next_unit(then)):
            return
        last = self.units[-1].serial if self.units else self._document.serial
        if not (serial := dialogs.ask_serial(self._window, following(last))):
            return
        if self.folder is None:
            self.choose_folder()
        try:
            if self.folder is None or not self._may_use(serial, self.folder):
                return
        except InputError as error:
            self._document.report(error)
            return
        setup, self._set_aside = self.setup, None
        self._document.begin(replace(setup.job, options={**setup.job.options, SERIAL.name: serial}), roles=setup.roles)
        self.unit_started.emit()
        if then:
            then()

    def for_right_unit(self, then: Callable[[], object]) -> None:
        """Call `then`, which brings a take. If there are takes or results, ask first whether it is of the same unit."""
        is_begun = self._document.job.files or self._document.runs
        answer = dialogs.ask_if_same_unit(self._window, self._document.serial) if is_begun else "same"
        if answer == "same":
            then()
        elif answer == "next":
            self.next_unit(then)

    def name_for_take(self) -> Path | None:
        """A name that no file has yet, if the unit has a serial number."""
        if not (self.folder and self._document.serial):
            return None
        stem, number = setups.file_name(self._document.serial), 1
        while (path := self.folder / f"{stem}-take-{number}.wav").exists():
            number += 1
        return path

    def list_units(self, folder: Path | None = None) -> None:
        """Show the results in `folder`, or bring the list up to date with the folder that it is of."""
        if folder is not None:
            self._listed, self.units = folder, []
            self.units_changed.emit()
        known, listed = list(self.units), self._listed

        def done(found: tuple[list[Unit], list[str]]) -> None:
            done_since, self.units = [unit for unit in self.units if unit not in known], found[0]
            for unit in done_since:
                self._list(unit)
            self.units_changed.emit()
            if found[1]:
                self._document.say(found[1][0], is_error=True)

        if listed and listed.is_dir():
            self.reader.start(lambda monitor: read_units([listed], monitor, known), done)

    def _may_use(self, serial: str, folder: Path) -> bool:
        earlier = folder / f"{setups.file_name(serial)}{outputs.CALIB}"
        return not earlier.exists() or dialogs.confirm_serial_again(self._window, serial)

    def _adopt(self, setup: Setup, path: Path | None) -> None:
        self.path, self.folder, self.recorder, self._set_aside = path, setup.folder, setup.recorder, None
        self.formats, self._saved = list(setup.exports), setups.encode(setup) if path else {}
        self.format_options = {name: dict(options) for name, options in setup.exports.items()}
        if setup.folder:
            self.list_units(setup.folder)
        else:
            self.reader.cancel()
            self._listed, self.units = None, []
            self.units_changed.emit()
        self.changed.emit()

    def _finish_unit(self) -> None:
        run = self._document.current
        assert run is not None
        if run.saved:  # it was opened, not made
            self._set_aside = self._set_aside and (self._set_aside[0], run.job)
        elif run.result.serial and self.folder:
            self._document.when_free(partial(self._write, run, self.setup))

    def _write(self, run: KeptRun, setup: Setup) -> None:
        listed: list[Unit] = []

        def work(_: Monitor) -> str:
            with Plan(Guard(named_files(run.job))) as plan:
                written, notes = setups.add_unit(plan, run.result, setup, run.job.options)
            listed.append(unit_of(run.result, written[0]))
            said = f"Wrote {', '.join(path.name for path in written)} in {setup.folder}."
            if notes and notes[0].startswith(setups.REPLACES):
                said += f" {notes[0]}"
            if lacking := [role for role in setup.roles.values() if role not in (setups.IGNORED, *run.job.options)]:
                said += f" This unit had no {lacking[0]} file, though the set-up has one."
            return said

        def saved() -> None:
            run.saved = True
            if self._listed != setup.folder:  # a batch's results were shown
                self.list_units(setup.folder)
            self._list(listed[0])
            self.units_changed.emit()
            self._document.state_changed.emit()

        self._document.write(work, saved)

    def _list(self, unit: Unit) -> None:
        self.units = [*(other for other in self.units if other.path != unit.path), unit]


def following(serial: str) -> str:
    """The serial number after this one: A009 gives A010. It is empty if there is no number to count on."""
    match = re.fullmatch(r"(.*?)(\d{1,18})(\D*)", serial, re.ASCII)
    return f"{match[1]}{int(match[2]) + 1:0{len(match[2])}}{match[3]}" if match else ""
