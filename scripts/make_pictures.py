"""Draws the pictures that open the manual's pages, all from simulated recordings. The window's needs a display."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from PySide6.QtCore import QSettings
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from calibapp import Monitor, pipeline
from calibapp.gui.application import keep_responsive
from calibapp.gui.window import MainWindow
from calibapp.report.figures import pictures
from calibapp.samples import samples
from tests import built_arrays, rooms

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SHOWN = {"microphones": "over-frequency", "antennas": "before-and-after", "network": "before-and-after"}


def fields() -> None:
    for name, wanted in SHOWN.items():
        result = pipeline.calibrate(samples()[name].job, Monitor())
        picture = next(one for one in pictures(result) if one.name.startswith(wanted))
        (IMAGES / f"{name}.png").write_bytes(picture.as_file("png", 100))


def window(folder: Path) -> None:
    """A board with one microphone 3 dB low."""
    drawn = built_arrays.walked(3, "spiral", positions=built_arrays.spiral(12, 0.12), pause=0.4, healthy=True)
    low = np.where(np.arange(12) == 4, 10 ** (-3 / 20), 1)
    take, geometry = rooms.save(folder, drawn.samples * low, drawn.told)
    application = QApplication([])
    keep_responsive(application)
    shown = MainWindow(QSettings(str(folder / "settings.ini"), QSettings.Format.IniFormat))
    shown.set_theme("light")
    shown.resize(1200, 680)
    shown.show()
    shown.document.begin(pipeline.Job((), str(geometry), options={"limit_db": 1, "limit_deg": 10, "band": (300, 4000)}))
    shown.bench.folder = folder
    with mock.patch("calibapp.gui.dialogs.ask_serial", return_value="A017"):
        shown.bench.next_unit(lambda: shown.document.add([take], shown.calibrate))
    while not shown.bench.units or shown.document.worker.busy:
        QTest.qWait(100)
    shown.document.say("")
    QTest.qWait(300)
    shown.grab().save(str(IMAGES / "review.png"))


if __name__ == "__main__":
    fields()
    with tempfile.TemporaryDirectory() as name:
        window(Path(name))
