import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import calibapp
from calibapp.plugin import Unknowable
from tests import loggers, synthetic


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


def logged(folder, seed, moved=None, **options):
    """The same five thermometers in another month. `moved` is one's name, and its new gain and zero."""
    rng = np.random.default_rng(seed)
    readings = loggers.nodes(np.random.default_rng(0), np.zeros(len(loggers.TIMES)), 5, 0.05, noise=0)
    air = loggers.weather(rng, mean=rng.uniform(5, 25))[:, None]
    own = 0.05 * np.transpose([loggers.weather(rng, 0, 0, 1) for _ in range(5)]) + rng.normal(0, 0.05, (len(air), 5))
    table = readings[0] + readings[1] * air + own
    if moved:
        table[moved[0]] = moved[1] * table[moved[0]] + moved[2]
    table.to_csv(folder / "log.csv")
    return calibapp.calibrate(folder / "log.csv", **options)


@pytest.mark.parametrize("reference", [None, "alder"])
@pytest.mark.parametrize("moved", [None, ("cedar", 1, 0.5), ("alder", 1, -5), ("alder", 1.1, 0)], ids=str)
def test_the_node_that_moved_is_blamed_in_either_order(tmp_path, reference, moved):
    first, second = logged(tmp_path, 1, reference=reference), logged(tmp_path, 2, moved, reference=reference)
    forwards, backwards = calibapp.compare(first, second), calibapp.compare(second, first)
    for drift in (forwards, backwards):
        assert np.array(drift.sensors)[drift.significant].tolist() == ([moved[0]] if moved else [])
    assert forwards.change_offset == pytest.approx(-backwards.change_offset, abs=1e-9)


@pytest.mark.parametrize("shift", [0, 0.5])
def test_a_baths_unmeasured_gains_are_no_change(tmp_path, shift):
    zeros, gains = np.random.default_rng(0).normal([[0], [1]], [[0.5], [0.05]], (2, 5))
    rng, results = np.random.default_rng(1), []
    for air, moved in ((loggers.weather(rng, mean=5), 0), (np.full(len(loggers.TIMES), 25), shift)):
        readings = zeros + gains * air[:, None] + moved * np.eye(5)[2] + rng.normal(0, 0.03, (len(air), 5))
        pd.DataFrame(readings, loggers.TIMES, list("abcde")).to_csv(tmp_path / "log.csv")
        results.append(calibapp.calibrate(tmp_path / "log.csv"))
    for pair in (results, results[::-1]):
        assert np.flatnonzero(calibapp.compare(*pair).significant).tolist() == [2] * bool(shift)


def test_a_moved_zero_shows_between_two_tables(tmp_path):
    for name, result in (("a.csv", logged(tmp_path, 1)), ("b.csv", logged(tmp_path, 2, ("elm", 1, 5)))):
        calibapp.export(result, tmp_path / name)
    drift = calibapp.compare(calibapp.load(tmp_path / "a.csv"), calibapp.load(tmp_path / "b.csv"))
    assert np.flatnonzero(drift.significant).tolist() == [3]


def test_a_tilt_is_a_change_only_if_both_results_knew_it(solved):
    blind = solved("antennas")
    known = replace(blind, unknowable=Unknowable())
    turned = replace(known, corrections=blind.corrections * np.exp(0.7j * blind.unknowable.tilt[:, :1]))
    assert calibapp.compare(known, turned).significant.any()
    assert not calibapp.compare(blind, turned).significant.any()
    assert not calibapp.compare(turned, blind).significant.any()


def test_rounding_in_a_references_sigma_does_not_make_it_move(tmp_path):
    first = logged(tmp_path, 1, reference="alder")
    first.summary["sigma_offset"][0] = 1e-14
    second = replace(first, offsets=first.offsets + 1e-4 * (np.arange(5) > 0))
    assert not calibapp.compare(first, second).significant.any()
