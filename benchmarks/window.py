"""How long the window's event loop stalls during heavy work, and how soon Cancel takes effect."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from benchmarks.common import scratch, table
from calibapp.core.arrays import Array
from calibapp.gui.application import keep_responsive
from calibapp.gui.steps import RECORD
from calibapp.gui.window import MainWindow
from calibapp.pipeline import Job
from calibapp.samples import simulate
from tests import rooms, sound_server

_LONGEST_WAIT = 120.0  # seconds


def _watch(window: MainWindow, start: Callable[[], object], cancel_at: float = np.inf) -> tuple[float, float, float]:
    """The seconds that the work took, the longest stall, and the seconds from Cancel to the end."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]
    cancelled: list[float] = []
    ended: list[float] = []

    def tick() -> None:
        ticks.append(time.perf_counter())
        if not window.document.worker.busy:
            ended.append(ticks[-1])
        elif ticks[-1] - ticks[0] > cancel_at and not cancelled:
            cancelled.append(ticks[-1])
            window.document.worker.cancel()
        if len(ended) > 20:  # drawing the result counts too
            loop.quit()

    timer.timeout.connect(tick)
    start()
    timer.start(5)
    loop.exec()
    timer.stop()
    return ended[0] - ticks[0], float(np.diff(ticks).max()), ended[0] - cancelled[0] if cancelled else 0.0


def _row(name: str, window: MainWindow, start: Callable[[], object]) -> tuple[str, ...]:
    seconds, stall, _ = _watch(window, start)
    assert window.document.loaded.outline and not window.document.message, window.document.message
    cancels = [_watch(window, start, share * seconds) for share in (0.05, 0.2, 0.4, 0.6, 0.8)]
    stall = max(stall, *(run[1] for run in cancels))
    return name, f"{seconds:.1f}", f"{1000 * stall:.0f}", f"{max(run[2] for run in cancels):.2f}"


def _recording_row(window: MainWindow, folder: Path) -> tuple[str, ...]:
    """Records a walk from a real sound server, with the live map, until the window has enough and calibrates."""
    drawn, page = sound_server.walk(), window.record_page
    _watch(window, lambda: window.open_files([rooms.save(folder, drawn.samples, drawn.told)[1]]))
    with sound_server.playing(drawn.samples, repeats=6):
        window.go_to(RECORD)
        _stalls_until(lambda: page.can_record)
        page.device.setCurrentText("pulse")
        page.channels.setValue(8)
        page.rate.setValue(rooms.RATE)
        with patch("calibapp.gui.dialogs.choose_target", return_value=folder / "take.wav"):
            QTimer.singleShot(0, window.next_button.click)
            stalls = _stalls_until(lambda: bool(window.document.current))
    return "Recording 8 channels, then calibrating", f"{stalls.sum():.1f}", f"{1000 * stalls.max():.0f}", ""


def _stalls_until(is_done: Callable[[], bool]) -> Array:
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick() -> None:
        ticks.append(time.perf_counter())
        if is_done() or ticks[-1] - ticks[0] > _LONGEST_WAIT:
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    timer.stop()
    assert is_done()
    return np.diff(ticks)


def main() -> None:
    if not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QApplication([])
    keep_responsive(application)
    with scratch() as folder:
        simulate("matrix", folder / "matrix", {"rho": 0.05, "signals": 6, "p_c": 1}, 100)
        simulate("array", folder, {"sensors": 256, "rate": 48000, "scenes": 20}, 100)
        window = MainWindow(QSettings(str(folder / "settings.ini"), QSettings.Format.IniFormat))
        window.show()
        application.processEvents()
        wide = Job((folder / "walk.wav",), str(folder / "geometry.csv"))
        rows = [_recording_row(window, folder / "matrix")] if sound_server.IS_INSTALLED else []
        rows += [_row("Loading 256 channels, 48 kHz, 6 s", window, lambda: window.document.begin(wide))]
        lifted = Job((folder / "matrix" / "problem.npz",), backend="c-cal-scalable")
        _watch(window, lambda: window.document.begin(lifted))
        rows.append(_row("`c-cal-scalable`, N=100, L=6", window, window.calibrate))
    table(("Work", "Seconds", "Longest stall (ms)", "Slowest of 5 cancels (s)"), rows)
