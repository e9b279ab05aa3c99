"""Writes docs/images/review.png: the window with the simulated microphone sample calibrated."""

import os
import tempfile
from pathlib import Path

from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from calibapp.gui.application import keep_responsive
from calibapp.gui.window import MainWindow

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
keep_responsive(QApplication([]))
with tempfile.TemporaryDirectory() as folder:
    window = MainWindow(QSettings(str(Path(folder, "settings.ini")), QSettings.Format.IniFormat))
    window.set_theme("light")
    window.show()
    window.open_sample("microphones")
    loop = QEventLoop()
    window.document.worker.busy_changed.connect(
        lambda: window.document.worker.busy or QTimer.singleShot(200, loop.quit)
    )
    window.document.run_added.connect(lambda: window.document.select(4))
    loop.exec()
    window.grab().save(str(Path(__file__).resolve().parents[1] / "docs" / "images" / "review.png"))
