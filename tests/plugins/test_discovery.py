import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from calibapp import testing
from calibapp.plugin import Export
from calibapp.samples import samples
from tests import processes

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "calibapp_example"
WINDOW = """
import sys
from pathlib import Path
from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication, QTreeWidgetItemIterator
from calibapp.gui.controls.plugin_list import PluginList
from calibapp.gui.window import MainWindow

application = QApplication([])
window = MainWindow(QSettings("settings.ini", QSettings.Format.IniFormat))
for step in (lambda: window.open_files([Path(name) for name in sys.argv[1:]]), window.calibrate):
    step()
    while window.document.worker.busy:
        application.thread().msleep(20)
        application.processEvents()
formats, listing = window.export_page.formats, PluginList(window)
print("verdict", window.document.current.result.verdict)
print(*(f"backend {name}" for name in window.setup_page.backends), sep="\\n")
print(*(f"format {formats.item(index).text()}" for index in range(formats.count())), sep="\\n")
print(*(f"listed {item.value().text(0)}" for item in QTreeWidgetItemIterator(listing.tree)), sep="\\n")
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the example installed by pip, beside three packages that are each broken in their own way."""
    folder = tmp_path_factory.mktemp("plugins")
    source, target = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    installed = processes.run(sys.executable, "-m", "pip", "install", *offline, "--target", target, source)
    assert installed.returncode == 0, installed.stderr
    (target / "explosive.py").write_text("raise RuntimeError('no licence dongle')")
    for package, entries in {
        "broken": "[calibapp.readers]\nexplosive = explosive:Reader",
        "aaa_rival": "[calibapp.exporters]\ncsv = explosive:Exporter",
        "unrelated": "console_scripts\n= = =",
    }.items():
        (target / f"{package}-1.0.dist-info").mkdir()
        (target / f"{package}-1.0.dist-info" / "entry_points.txt").write_text(entries)
    return target


@pytest.fixture
def acme(tmp_path):
    """The microphone sample in the example's format, and its geometry."""
    job = samples()["microphones"].job
    values, rate = soundfile.read(job.files[0], dtype="float32")
    (path := tmp_path / "walk.acme").write_bytes(
        struct.pack("<4sII", b"ACME", values.shape[1], rate) + values.tobytes()
    )
    return path, job.geometry


def test_the_command_line_lists_plugins_and_reports_each_problem(site):
    ran = processes.run(*processes.CALIBAPP, "plugins", PYTHONPATH=site)
    working, problems = ran.stdout.split("Problems")
    assert ran.returncode == 0
    assert all(f" {name} " in working for name in ("acme", "alternating", "acme-trim", "csv", "wav"))
    assert all(words in problems for words in ("no licence dongle", "name clash", "package unrelated"))


def test_the_example_works_from_the_command_line(site, acme, solved, tmp_path):
    def calibapp(*words):
        ran = processes.run(*processes.CALIBAPP, *words, cwd=tmp_path, PYTHONPATH=site)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    calibapp("calibrate", acme[0], "--geometry", acme[1], "-o", "out.trim", "-o", "out.csv")
    expected = solved("microphones").corrections
    levels = 20 * np.log10(np.abs(expected[:, expected.shape[1] // 2]))
    assert np.loadtxt(tmp_path / "out.trim")[:, 0] == pytest.approx(levels, abs=0.05)
    calibapp("simulate", "matrix", "-o", "tall", "--set", "delta=1.5", "--set", "atoms=20")
    assert "alternating least" in calibapp(
        "calibrate", "tall/problem.npz", "--backend", "alternating", "-o", "tall.csv"
    )


def test_the_window_finds_the_example_and_shows_the_problems(site, acme, tmp_path):
    ran = processes.run(sys.executable, "-c", WINDOW, *acme, cwd=tmp_path, PYTHONPATH=site)
    wanted = {
        "verdict apply",
        "backend alternating",
        "format acme-trim",
        "listed acme",
        "listed reader explosive (broken)",
    }
    assert wanted <= set(ran.stdout.splitlines()), ran.stderr


def test_the_contract_checks_pass_the_example_and_catch_faults(acme, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    from calibapp_example import AcmeReader, Alternating, TrimExporter

    class Deaf(Alternating):
        def solve(self, problem, settings, monitor):
            return super().solve(problem, {"rounds": 1}, monitor)

    class Constant(TrimExporter):
        def export(self, *_):
            return Export(b"0 0")

    testing.check_reader(AcmeReader(), acme[0])
    testing.check_backend(Alternating())
    testing.check_exporter(TrimExporter())
    with pytest.raises(AssertionError, match="does not recover"):
        testing.check_backend(Deaf())
    with pytest.raises(AssertionError, match="does not depend"):
        testing.check_exporter(Constant())
