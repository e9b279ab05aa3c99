import json
from dataclasses import replace

import numpy as np
import pytest

import calibapp
from tests import synthetic


@pytest.mark.parametrize("name", ["microphones", "antennas", "isar", "matrix"])
def test_what_cannot_be_known_is_not_drift(solved, name):
    first = solved(name)
    count = len(first.sensors)
    tilt = {"isar": 1.3 * np.arange(count), "matrix": np.zeros(count)}.get(name)
    tilt = first.positions[:, 0] if tilt is None else tilt
    change = 3 * np.exp(1j * (2 + tilt))
    change[5] *= np.exp(0.5j)
    drift = calibapp.compare(first, replace(first, corrections=first.corrections * change[:, None]))
    assert np.flatnonzero(drift.significant).tolist() == [5]
    assert drift.change_deg[5] == pytest.approx(np.degrees(0.5), abs=0.1)
    assert np.abs(drift.change_db).max() < 1e-6


def test_two_recordings_of_one_array_differ_only_where_it_changed(cli, tmp_path):
    values, positions, *_ = synthetic.snapshots(np.random.default_rng(3), count=16, scenes=80)
    values[6, 40:] *= 10 ** (-1 / 20)
    for name, part in (("a.calib", values[:, :40]), ("b.csv", values[:, 40:])):
        path, options = synthetic.save_snapshots(tmp_path, part, positions)
        (calibapp.save if name == "a.calib" else calibapp.export)(calibapp.calibrate(path, **options), name)
    drift = json.loads(cli("compare", "a.calib", "b.csv", "--json").out)
    assert drift["changed"] == ["7"]
    assert drift["change_db"][6] == pytest.approx(1, abs=0.3)
    assert "Changed beyond their uncertainty: 7." in cli("compare", "a.calib", "b.csv").out


def test_other_arrays_are_refused(cli, solved):
    for name in ("matrix", "antennas", "microphones"):
        calibapp.save(solved(name), f"{name}.calib")
    assert cli("compare", "matrix.calib", "antennas.calib").refused("matrix.calib", "sensors differ")
    assert cli("compare", "microphones.calib", "antennas.calib").refused("no frequency")
