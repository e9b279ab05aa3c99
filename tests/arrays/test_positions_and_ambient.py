from functools import cache

import acoular
import numpy as np
import pytest

import calibapp
from tests import built_arrays, rooms
from tests.built_arrays import calibrated, left, millimetres_apart, spiral, walked


@cache
def walk():
    return walked(0, "spiral", positions=spiral(12), stops=24)


def test_rough_positions_are_found_kept_shown_and_exported(tmp_path):
    drawn = walk()
    result = calibrated(tmp_path, drawn, told=drawn.told + np.random.default_rng(0).normal(0, 0.01, (12, 3)))
    phase = left(result, drawn.errors, but_for=drawn.told)[1]
    assert (result.verdict, set(result.status), phase < 1) == ("apply", {"ok"}, True)
    assert millimetres_apart(result.found_positions, drawn.told) < 2
    assert "more than the position tolerance" in " ".join(result.notes)
    calibapp.save(result, tmp_path / "a.calib")
    saved = calibapp.load(tmp_path / "a.calib")
    for name, form in (("p.csv", "positions-csv"), ("p.xml", "positions-xml"), ("r.html", None)):
        calibapp.export(saved, tmp_path / name, form)
    assert np.loadtxt(tmp_path / "p.csv", delimiter=",", skiprows=1)[:, 1:] == pytest.approx(
        result.found_positions, abs=1e-6
    )
    assert pytest.approx(result.found_positions, abs=1e-6) == acoular.MicGeom(file=tmp_path / "p.xml").pos.T
    assert "as found" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_with_no_geometry_the_positions_are_found(tmp_path):
    result = calibrated(tmp_path, walk(), geometry=None)
    assert (result.verdict, left(result, walk().errors, but_for=walk().told)[1] < 1.5) == ("apply", True)
    assert millimetres_apart(result.found_positions, walk().told) < 3
    with pytest.raises(calibapp.InputError, match="a source that moves"):
        calibrated(tmp_path, walked(1, "spiral", positions=spiral(8), stops=1, seconds=4), geometry=None)


def ambient(folder, fan, spread=1.0, **options):
    rng, positions = np.random.default_rng(0), spiral(12, 0.12)
    errors = rooms.Errors.draw(positions, rng, 1.5 * spread, 15 * spread, (50, 50 + 50 * spread))
    samples = rooms.add_noise(errors.distort(built_arrays.ambient(rng, positions, 6, fan)), rng)
    recording, geometry = rooms.save(folder, samples, positions)
    return calibapp.calibrate(recording, geometry=geometry, band=built_arrays.BAND, **options), errors


def test_ambient_noise_alone_calibrates_and_is_suggested(tmp_path):
    result, errors = ambient(tmp_path, 0, scene="diffuse")
    level, phase = left(result, errors)
    assert (result.verdict, level < 0.1, phase < 1) == ("apply", True, True)
    assert "No backend" in result.method
    assert "scene=diffuse" in ambient(tmp_path, 0)[0].advice[0]


@pytest.mark.parametrize("fan", [0.03, 0.1, 0.3, 3])
def test_a_fan_does_a_healthy_array_no_harm(tmp_path, fan):
    assert ambient(tmp_path, fan, spread=0.02, scene="diffuse")[0].verdict != "apply"
