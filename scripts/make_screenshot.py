"""Writes docs/images/review.png: the window with the simulated microphone sample calibrated."""

import os
import tempfile
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtTest import QTest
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
    while window.document.worker.busy:
        QTest.qWait(50)
    window.document.select(4)
    QTest.qWait(200)
    window.grab().save(str(Path(__file__).resolve().parents[1] / "docs" / "images" / "review.png"))
