"""The files in version_1 were saved by the first release, from the simulated samples. Never write them again."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import calibapp
from calibapp.samples import samples

FOLDER = Path(__file__).with_name("version_1")
MODELS = {"microphones": "array", "antennas": "array", "isar": "isar", "network": "network", "matrix": "matrix"}


def stored(path):
    """Everything in a .calib file, read without calibapp."""
    with zipfile.ZipFile(path) as archive:
        arrays = lambda item: np.load(archive.open(f"{item['$array']}.npy")) if "$array" in item else item  # noqa: E731
        return json.loads(archive.read("calibration.json"), object_hook=arrays)["calibration"]


@pytest.mark.parametrize("name", MODELS)
def test_a_version_1_file_opens_whole(cli, name):
    path = FOLDER / f"{name}.calib"
    result = calibapp.load(path)
    assert (result.model, result.verdict) == (MODELS[name], "apply")
    calibapp.save(result, "again.calib")
    before, after = stored(path), stored("again.calib")
    np.testing.assert_equal({key: after[key] for key in before}, before)
    assert [cli("export", path, "-o", name).code for name in ("table.csv", "report.html")] == [0, 0]


def test_a_version_1_file_keeps_its_channels():
    assert calibapp.load(FOLDER / "microphones.calib").wiring.channels == tuple(range(1, 17))
    assert calibapp.load(FOLDER / "network.calib").wiring is None


@pytest.mark.parametrize(
    ("name", "format_name"), [("microphones", "fir"), ("antennas", "touchstone"), ("network", "crbasic")]
)
def test_a_version_1_file_exports_and_applies(cli, name, format_name):
    assert cli("export", FOLDER / f"{name}.calib", "--format", format_name, "-o", "out").code == 0
    assert cli("apply", FOLDER / f"{name}.calib", *samples()[name].job.files, "-o", "fixed").code == 0


@pytest.mark.parametrize("name", ["mapped", "network"])
def test_a_version_2_file_opens_whole(cli, name):
    """These were saved by the first release to write version 2. Never write them again either."""
    path = FOLDER.with_name("version_2") / f"{name}.calib"
    calibapp.save(result := calibapp.load(path), "again.calib")
    before, after = stored(path), stored("again.calib")
    np.testing.assert_equal({key: after[key] for key in before}, before)
    assert (result.wiring.channels[0], result.wiring.units[0]) == {"mapped": (9, "V"), "network": (1, "degC")}[name]


def test_a_version_3_file_keeps_its_checks_and_what_it_cannot_know(cli):
    path = FOLDER.with_name("version_3") / "antennas.calib"
    calibapp.save(result := calibapp.load(path), "again.calib")
    before, after = stored(path), stored("again.calib")
    assert after["unknowable"].pop("delay_sigma") is None
    np.testing.assert_equal({key: after[key] for key in before}, before)
    assert {"geometry", "agreement", "held-out"} <= {check.name for check in result.checks if check.passed}
    assert result.unknowable.tilt.shape == (16, 2)


def test_a_released_table_reads_back():
    table, whole = (calibapp.load(FOLDER / f"network.{kind}") for kind in ("csv", "calib"))
    assert table.sensors == whole.sensors
    assert table.corrections == pytest.approx(whole.corrections)
    assert table.offsets == pytest.approx(whole.offsets)


def test_a_newer_version_is_refused(cli):
    with zipfile.ZipFile("future.calib", "w") as archive:
        archive.writestr("calibration.json", json.dumps({"format": "calibapp", "version": 99}))
    assert cli("export", "future.calib", "-o", "table.csv").refused("future.calib", "version 99", "Upgrade")
