"""Sets up Qt and shows the window."""

import gc
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QSettings, QTimer
from PySide6.QtWidgets import QApplication

from calibapp.gui.theme import icon
from calibapp.gui.window import MainWindow


def run(files: Sequence[Path], sample: str | None) -> int:
    """Run until the window closes."""
    application = QApplication.instance() or QApplication(sys.argv[:1])
    assert isinstance(application, QApplication)
    application.setApplicationName("calibapp")
    application.setDesktopFileName("calibapp")
    application.setWindowIcon(icon())
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    keep_responsive(application)
    window = MainWindow(QSettings("calibapp", "calibapp"))
    sys.excepthook = lambda kind, error, trace: window.document.report(error)
    window.show()
    if sample:
        QTimer.singleShot(0, lambda: window.open_sample(sample))
    elif files:
        QTimer.singleShot(0, lambda: window.open_files(files))
    return application.exec()


def keep_responsive(application: QApplication) -> None:
    """Two settings of the interpreter that a window with a busy worker thread needs."""
    # A repaint takes the interpreter's lock hundreds of times, and waits this long for each.
    sys.setswitchinterval(2e-4)
    # Widgets must be destroyed on their own thread, and the collector runs on whichever triggers it.
    gc.disable()
    gc.freeze()
    timer = QTimer(application)
    timer.timeout.connect(lambda: gc.collect(2 if gc.get_count()[2] > 60 else 1))
    timer.start(1000)
