"""Uses each of calibapp's dependencies once, with no test tools. It writes into the current folder."""

from pathlib import Path

import numpy as np
import pandas
import pyuff
import soundfile
from nptdms import ChannelObject, TdmsWriter
from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtWidgets import QApplication

import calibapp
from calibapp import pipeline
from calibapp.core.progress import Monitor
from calibapp.gui.window import MainWindow
from calibapp.inputs import read_file
from calibapp.registry import EXPORTERS
from calibapp.samples import samples


def exports(name: str, result: calibapp.Calibration) -> None:
    for exporter in (one for one in EXPORTERS.all() if not one.objection(result) and one.name != "ti-mmwave"):
        calibapp.export(result, f"{name}-{exporter.name}{''.join(exporter.extensions[:1])}", exporter.name)
    assert np.allclose(calibapp.load(f"{name}-xlsx.xlsx").corrections, result.corrections)


def recordings(result: calibapp.Calibration, walk: Path) -> None:
    sound, rate = soundfile.read(walk)
    with TdmsWriter("take.tdms") as writer:
        step = {"wf_increment": 1 / rate}
        writer.write_segment(
            [ChannelObject("array", name, one, step) for name, one in zip(result.sensors, sound.T, strict=True)]
        )
    for source, target in ((walk, "fixed.h5"), (walk, "fixed.mat"), (walk, "fixed.caf"), ("take.tdms", "fixed.tdms")):
        calibapp.apply(result, source, target)
        read_file(Path(target))
    channel = {"type": 58, "func_type": 1, "rsp_dir": 1, "ref_dir": 1, "ref_node": 0, "abscissa_spacing": 1}
    channel |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 15, "orddenom_spec_data_type": 0}
    times = np.arange(100) / rate
    sets = [channel | {"rsp_node": node + 1, "data": sound[:100, node], "x": times} for node in range(2)]
    pyuff.UFF("take.uff").write_datasets(sets, "overwrite")
    read_file(Path("take.uff"))
    read_file(next(Path("antennas-touchstone").glob("*.s1p")))
    read_file(Path("microphones-positions-xml.xml"))


def window() -> None:
    application, loop = QApplication([]), QEventLoop()
    shown = MainWindow(QSettings("settings.ini", QSettings.Format.IniFormat))
    shown.show()
    shown.document.run_added.connect(loop.quit)
    QTimer.singleShot(120_000, loop.quit)
    shown.open_sample("microphones")
    loop.exec()
    application.processEvents()
    assert shown.document.current and not shown.review_page.grab().isNull()


results = {name: pipeline.calibrate(sample.job, Monitor()) for name, sample in samples().items()}
for name, result in results.items():
    assert result.verdict == "apply", name
    exports(name, result)
recordings(results["microphones"], samples()["microphones"].job.files[0])
pandas.read_csv(samples()["network"].job.files[0]).to_parquet("log.parquet")
calibapp.apply(results["network"], "log.parquet", "fixed.parquet")
window()
print("Every sample, export and format that was tried works.")
