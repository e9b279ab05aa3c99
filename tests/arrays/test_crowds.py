"""Many sources at once: what the backend finds, and what the refinement does with it."""

import json
from pathlib import Path

import numpy as np
import pytest

import calibapp
from calibapp.samples import samples
from tests import crowds, rooms, synthetic

LINE = crowds.lattice(32)


def on_the_line(folder, seed, sources, snr=30, radians=0.6, **options):
    rng = np.random.default_rng(seed)
    values, gains = crowds.recorded(rng, crowds.passing(rng, LINE, sources), snr, radians)
    return crowds.calibrated(folder, values, LINE, **options), gains


@pytest.mark.parametrize(("sources", "degrees"), [(6, 0.5), (13, 0.9)])
def test_a_cal_calibrates_a_crowd_and_the_refinement_does_not_spoil_it(tmp_path, sources, degrees):
    result, gains = on_the_line(tmp_path, 1, sources)
    own, refined = (crowds.left(table, gains, LINE)[1] for table in (result.unrefined, result))
    assert (result.verdict, result.solvers, result.backend) == ("apply", ("a-cal",), "auto")
    assert own < degrees
    assert refined < 1.1 * own
    assert result.diagnostics["sources_per_scene"] > 0.8 * sources
    assert result.diagnostics["layouts"] > 8
    assert result.diagnostics["rounds"] > 3
    assert result.diagnostics["gap"] < 0.5


def test_a_crowd_that_stands_still_is_one_layout(tmp_path):
    rng = np.random.default_rng(2)
    values, _ = crowds.recorded(rng, crowds.steady(rng, LINE, 7, snapshots=24))
    assert crowds.calibrated(tmp_path, values, LINE).diagnostics["layouts"] < 2.5


def test_without_the_backend_a_crowded_antenna_scene_is_lost(tmp_path):
    result, gains = on_the_line(tmp_path, 3, 10, radians=1.3, assess=False)
    with crowds.idle_backend():
        idle, _ = on_the_line(tmp_path, 3, 10, radians=1.3, assess=False)
    assert crowds.left(result, gains, LINE)[1] < 1
    assert crowds.left(idle, gains, LINE)[1] > 10


def test_without_the_backend_a_crowded_microphone_scene_is_clearly_worse(tmp_path):
    path, options, errors, positions = crowds.machines(tmp_path, 0, at_once=3)
    result = calibapp.calibrate(path, **options)
    with crowds.idle_backend():
        idle = calibapp.calibrate(path, **options)
    own, refined, without = (crowds.left_over_band(one, errors, positions) for one in (result.unrefined, result, idle))
    assert result.verdict == "apply"
    assert result.diagnostics["sources_per_scene"] > 2
    assert without[1] > 2 * refined[1]
    assert (own[0] < 0.25, own[1] < 1.5, len(result.unrefined.frequencies) > 24) == (True, True, True)


@pytest.mark.parametrize("name", ["microphones", "network"])
def test_a_refined_table_that_gains_nothing_from_the_backend_says_so(solved, name):
    job = samples()[name].job
    with crowds.idle_backend():
        idle = calibapp.calibrate(job.files, geometry=job.geometry, **job.options)
    assert "gains nothing from" in solved(name).method
    assert idle.corrections == pytest.approx(solved(name).corrections, rel=0.01)


def test_the_grid_follows_sources_that_lie_between_its_atoms(tmp_path):
    rng = np.random.default_rng(4)
    positions = rooms.layout("plane", 24, 9 * crowds.HALF_WAVE, rng)
    values, gains = crowds.recorded(rng, crowds.passing(rng, positions, 3), snr=35)
    result = crowds.calibrated(tmp_path, values, positions, backend="a-cal", refine=False, assess=False)
    plain = crowds.calibrated(tmp_path, values, positions, backend="a-cal", refine=False, assess=False, rounds=1)
    assert "followed the sources" in result.method
    assert np.all(np.array(crowds.left(result, gains, positions)) < [0.08, 0.5])
    assert crowds.left(plain, gains, positions)[0] > 0.2


@pytest.mark.parametrize("name", ["microphones", "antennas", "matrix", "network"])
def test_the_backends_own_table_is_saved_and_exported(cli, solved, name):
    result = solved(name)
    calibapp.save(result, "both.calib")
    assert cli("export", "both.calib", "--unrefined", "--force", "-o", "own.csv").code == 0
    exported = calibapp.load("own.csv")
    assert exported.corrections == pytest.approx(result.unrefined.corrections, rel=1e-5)
    assert calibapp.load("both.calib").solvers == result.solvers != ()
    calibapp.export(result, "report.html")
    assert "own answer, unrefined" in Path("report.html").read_text(encoding="utf-8")


def test_a_backends_table_that_is_far_off_is_not_exported_on_the_refined_ones_verdict(cli, tmp_path):
    values, positions, _ = synthetic.field_problem(5)
    with crowds.idle_backend():
        result = crowds.calibrated(tmp_path, values, positions)
    assert (result.verdict, result.unrefined.verdict) == ("apply", "unreliable")
    calibapp.save(result, "both.calib")
    assert cli("export", "both.calib", "--unrefined", "-o", "own.csv").code != 0
    calibapp.save(result.unrefined, "one.calib")
    assert cli("export", "one.calib", "--unrefined", "-o", "own.csv").refused("one.calib", "--no-refine")


def test_a_sky_names_no_backend(cli, tmp_path):
    rng = np.random.default_rng(6)
    positions, azimuths = rooms.layout("plane", 16, 8 * crowds.HALF_WAVE, rng), np.array([20, 140, 260])
    directions = np.column_stack([np.cos(np.radians(azimuths)) / 2, np.sin(np.radians(azimuths)) / 2, [0.75**0.5] * 3])
    clean = np.exp(1j * synthetic.WAVENUMBER * positions @ directions.T) @ synthetic.complex_normal(rng, 3, 500)
    path, options = synthetic.save_snapshots(tmp_path, crowds.recorded(rng, clean)[0], positions)
    (tmp_path / "sky.csv").write_text("azimuth,elevation\n" + "".join(f"{one},60\n" for one in azimuths))
    settings = [f"--set={name}={options[name]}" for name in ("frequency", "speed")] + ["--set=sources=sky.csv"]
    words = path, "--geometry", options["geometry"], *settings, "--backend", "pga", "--json", "-o", "sky.calib"
    said = json.loads(cli("calibrate", *words).out)
    assert (said["backend"], said["solvers"]) == ("pga", [])
    assert any("pga did not run" in note for note in said["notes"])
