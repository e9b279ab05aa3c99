"""Runs `capture.helper`, and passes on what it says."""

import json
import sys
from typing import Any

from PySide6.QtCore import QObject, QProcess, QTimer, Signal

_PATIENCE = 4000  # milliseconds for it to stop, after which it is killed. A take is whole on disk at any moment


class SoundProcess(QObject):
    said = Signal(dict)
    ended = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._process, self._deadline = QProcess(self), QTimer(self, singleShot=True, interval=_PATIENCE)
        self._process.setStandardErrorFile(QProcess.nullDevice())
        self._process.readyReadStandardOutput.connect(self._read)
        self._process.finished.connect(self._finished)
        self._deadline.timeout.connect(self._process.kill)

    @property
    def is_running(self) -> bool:
        return self._process.state() != QProcess.ProcessState.NotRunning

    def start(self, command: str, **arguments: Any) -> None:
        if not self.is_running:
            self._process.start(sys.executable, ["-m", "calibapp.capture.helper", command, json.dumps(arguments)])

    def stop(self) -> None:
        if self.is_running:
            self._process.closeWriteChannel()
            self._deadline.start()

    def shut_down(self) -> None:
        self.blockSignals(True)
        self.stop()
        if self.is_running and not self._process.waitForFinished(_PATIENCE):
            self._process.kill()

    def _read(self) -> None:
        while self._process.canReadLine():
            if (line := bytes(self._process.readLine().data())).startswith(b"{"):
                self.said.emit(json.loads(line))

    def _finished(self) -> None:
        self._deadline.stop()
        self._read()
        self.ended.emit()
