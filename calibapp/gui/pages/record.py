"""Records the walk: levels, a live map of the directions covered, and where to go next."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QProgressBar, QSpinBox, QWidget

from calibapp.capture.noise import save_bursts
from calibapp.capture.sound_card import Device
from calibapp.core.errors import InputError
from calibapp.core.options import Settings
from calibapp.core.progress import Monitor
from calibapp.files.atomic import make_folder
from calibapp.gui import dialogs
from calibapp.gui.bench import Bench
from calibapp.gui.controls.geometry import GeometryRow
from calibapp.gui.controls.meters import Meters
from calibapp.gui.document import Document
from calibapp.gui.files import files_of
from calibapp.gui.listening import Heard, Listener, guide_for
from calibapp.gui.plots.directions import DirectionPlot
from calibapp.gui.sound_process import SoundProcess
from calibapp.gui.theme import BLUE, GREEN
from calibapp.gui.widgets import STRETCH, Card, button, column, label, named, row
from calibapp.gui.worker import Worker

_HOW = (
    "Play the bursts from a phone, and carry it round the array about 1 m away, high and low. Keep quiet between them."
)
_NO_MAP = "Give the geometry to see which directions are covered. Half a minute of bursts all round is usually enough."
_LOOK_EVERY = 200  # milliseconds
_SHORTEST = 2.0  # seconds; a shorter take is kept, but was surely a false start


class RecordPage(QWidget):
    """A finished take joins the files under Load, and `calibrate` is called."""

    changed = Signal()

    def __init__(self, document: Document, bench: Bench, calibrate: Callable[[], None]) -> None:
        super().__init__()
        self._document, self._bench, self._calibrate = document, bench, calibrate
        self._devices: list[Device] = []
        self._target, self._seconds, self.remarks = Path(), 0.0, ""
        self._listener: Listener | None = None
        self._shown_recorder: Settings = {}
        self.recorder, self._lister, self._player = SoundProcess(self), SoundProcess(self), SoundProcess(self)
        self.worker, self._timer = Worker(self), QTimer(self, interval=_LOOK_EVERY)
        self.device = named(QComboBox(), "Device")
        self.channels = named(QSpinBox(minimum=1), "Channels")
        self.rate = named(QSpinBox(minimum=1000, maximum=768_000, suffix=" Hz"), "Sample rate")
        self.stops_itself = QCheckBox("Stop and calibrate when there is enough")
        self.stops_itself.setChecked(True)
        self.play = button("Play the bursts", self._toggle_bursts, "Through this computer's own output")
        self.meters, self.map, self.advice, self.status = (
            Meters(),
            DirectionPlot(),
            label(_HOW, scale=1.2),
            label(wrap=False),
        )
        self.progress = named(QProgressBar(maximum=100, format="%p% of enough"), "Coverage")
        self._card = Card(column(self.advice, row((self.progress, 1), self.status)), BLUE)
        self._settings = (self.device, self.channels, self.rate, GeometryRow(document))
        names = [label(text, wrap=False) for text in ("Device", "Channels", "Rate")]
        again = button("Look again", self._list_devices)
        self.setLayout(
            column(
                row(names[0], (self.device, 1), again, names[1], self.channels, names[2], self.rate),
                self._settings[-1],
                row(self.play, button("Save the bursts…", self._save_bursts), STRETCH, self.stops_itself),
                self._card,
                (row((self.meters, 1), (self.map, 2)), 1),
            )
        )
        self.device.currentIndexChanged.connect(self._show_device)
        for process in (self.recorder, self._lister, self._player):
            process.said.connect(self._told)
        self.recorder.ended.connect(self._ended)
        self._player.ended.connect(lambda: self.play.setText("Play the bursts"))
        self._timer.timeout.connect(self._look)
        self.worker.failed.connect(document.report)
        bench.changed.connect(self._show_recorder)
        bench.unit_started.connect(self._clear)

    @property
    def can_record(self) -> bool:
        return bool(self._devices)

    def start(self) -> None:
        self._bench.for_right_unit(self._record)

    def _record(self) -> None:
        channels, rate, job = self.channels.value(), self.rate.value(), self._document.job
        try:
            guide, target = guide_for(job, rate, channels), self._bench.name_for_take()
            if target:
                make_folder(target.parent)
        except InputError as error:
            self._document.report(error)
            return
        target = target or dialogs.choose_target(self, "Record to", f"take-{len(job.files) + 1}", (".wav",))
        if not target:
            return
        if target.exists() and any(path.exists() and target.samefile(path) for path in files_of(job)):
            self._document.report(InputError(target, "it is one of the open files", "Choose another name."))
            return
        self._target, self._seconds, self.remarks = target, 0.0, "The recorder stopped unexpectedly."
        self._listener = Listener(target, channels, rate, guide)
        self.advice.setText("Starting…" if guide else _NO_MAP)
        self._card.set_colour(BLUE)
        self._bench.recorder = {"device": self.device.currentText(), "channels": channels, "rate": rate}
        device = self._devices[self.device.currentIndex()].number
        self.recorder.start("record", target=str(target), device=device, channels=channels, rate=rate)
        self._set_running(True)

    def shut_down(self) -> None:
        self._timer.stop()
        for part in (self.recorder, self._lister, self._player, self.worker):
            part.shut_down()

    def showEvent(self, event: Any) -> None:
        if not self._devices:
            self._list_devices()

    def _list_devices(self) -> None:
        self._lister.start("devices")

    def _set_running(self, is_running: bool) -> None:
        self._timer.start() if is_running else self._timer.stop()
        for widget in self._settings:
            widget.setEnabled(not is_running)
        self._document.say("")
        self.changed.emit()

    def _told(self, message: dict[str, Any]) -> None:
        if "devices" in message:
            self._devices = [Device(**one) for one in message["devices"]]
            self._shown_recorder = {}
            self.device.clear()
            self.device.addItems([one.name for one in self._devices])
            self.advice.setText(_HOW if self._devices else "No input was found. Plug the array in, and look again.")
            self._show_recorder()
            self.changed.emit()
        elif "seconds" in message:
            self._seconds = message["seconds"]
            self.status.setText(f"{self._seconds:.0f} s, {message['dropouts']} dropouts")
        elif "remarks" in message:
            self.remarks = " ".join(message["remarks"])
        else:
            self.remarks = message["error"]
            self.advice.setText(self.remarks)

    def _clear(self) -> None:
        self.map.show_directions(np.zeros((0, 2)))
        self.meters.clear()
        self.progress.setValue(0)
        self.status.clear()
        self._card.set_colour(BLUE)
        if self._devices:
            self.advice.setText(_HOW)

    def _show_recorder(self) -> None:
        """Choose the device that the set-up was recorded with."""
        wanted = self._bench.recorder
        if not self._devices or not wanted or wanted == self._shown_recorder:
            return
        if (index := self.device.findText(str(wanted.get("device")))) < 0:
            self.advice.setText(
                f"The set-up's device, {wanted.get('device')}, was not found. Plug it in, or choose one."
            )
            return
        self._shown_recorder = wanted
        self.device.setCurrentIndex(index)
        for box, name in ((self.channels, "channels"), (self.rate, "rate")):
            if isinstance(value := wanted.get(name), int):
                box.setValue(min(value, box.maximum()))

    def _show_device(self, index: int) -> None:
        if 0 <= index < len(self._devices):
            self.channels.setMaximum(self._devices[index].channels)
            self.channels.setValue(self._devices[index].channels)
            self.rate.setValue(round(self._devices[index].rate))

    def _look(self) -> None:
        if (listener := self._listener) and self._seconds and not self.worker.busy:
            self.worker.start(lambda _: listener.catch_up(), self._show_heard)

    def _show_heard(self, heard: Heard | None) -> None:
        if heard is None or not self.recorder.is_running:
            return
        self.meters.show_levels(heard.levels_db, heard.flags)
        if coverage := heard.coverage:
            self.map.show_directions(coverage.directions, coverage.wanted)
            self.advice.setText(coverage.advice)
            self.progress.setValue(int(100 * coverage.progress))
            self._card.set_colour(GREEN if coverage.progress >= 1 else BLUE)
            if coverage.progress >= 1 and self.stops_itself.isChecked():
                self.recorder.stop()

    def _ended(self) -> None:
        self._set_running(False)
        kept = f"{self._target.name} holds {self._seconds:.1f} s." if self._seconds else ""
        self.advice.setText(f"{kept} {self.remarks}".strip())
        if self._seconds < _SHORTEST:
            self._document.say(self.advice.text(), is_error=True)
        else:
            self._document.add([self._target], self._calibrate)

    def _toggle_bursts(self) -> None:
        if self._player.is_running:
            self._player.stop()
        else:
            self._player.start("play")
            self.play.setText("Stop the bursts")

    def _save_bursts(self) -> None:
        def work(_: Monitor) -> str:
            save_bursts(target or Path())
            return f"Wrote {target}. Copy it to a phone, and play it in a loop."

        if target := dialogs.choose_target(self, "Save the bursts", "bursts", (".wav",)):
            self._document.write(work)
