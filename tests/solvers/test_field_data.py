"""The convex backends on steering vectors, and comparing backends on a user's data."""

import json

import numpy as np
import pytest

import calibapp
from calibapp import solving
from calibapp.core.progress import Monitor
from calibapp.samples import samples
from calibapp.solvers.lift import lift, lift_on_grid
from tests import rooms, synthetic


@pytest.mark.parametrize(
    ("backend", "radians"), [("a-cal", 0.4), ("p-cal-scalable", 0.4), ("c-cal-scalable", 0.4), ("c-cal-scalable", None)]
)
def test_an_unrefined_backend_calibrates_two_off_grid_sources(tmp_path, backend, radians):
    values, positions, gains = synthetic.field_problem(50, radians, 1.3 * (backend != "p-cal-scalable"))
    path, options = synthetic.save_snapshots(tmp_path, values, positions)
    result = calibapp.calibrate(path, backend=backend, refine=False, **options)
    left = synthetic.without_tilt(result.corrections[:, 0] * gains, synthetic.WAVENUMBER * positions[:, :2])
    level, phase = rooms.db_and_degrees(left)
    assert (level < 0.3, phase < 2) == (True, True)
    assert "from the refined one" in result.method
    assert backend == "a-cal" or all(words in result.method for words in ("grid's", "residual", "rank one"))


@pytest.mark.parametrize("free_amplitudes", [False, True])
def test_the_working_set_reaches_the_whole_grids_optimum(free_amplitudes):
    rng = np.random.default_rng(3)
    matrix = np.exp(1j * np.outer(np.sort(rng.uniform(0, 12, 12)), np.linspace(-3, 3, 26)))
    signals = np.zeros((26, 4), complex)
    signals[[0, 9, 17, 25], np.arange(4)] = np.exp(6j * rng.random(4))
    data = synthetic.noisy(np.exp(0.3j * rng.standard_normal((12, 1))) * (matrix @ signals), rng, 30)
    shared = {"ring": True, "free_amplitudes": free_amplitudes, "noise": 0.15, "tolerance": 1e-4}
    whole, some = (solve(data, matrix, Monitor(), **shared) for solve in (lift, lift_on_grid))
    assert some.working_set < 26
    assert some.objective == pytest.approx(whole.objective, rel=0.01)


def test_all_backends_are_ranked_or_say_why_not(cli):
    job = samples()["antennas"].job
    ran = cli("calibrate", *job.files, "--geometry", job.geometry, "--backend", "all", "--set=time_limit=5", "--json")
    trials = {one["backend"]: one for one in json.loads(ran.out)["backends"]}
    assert json.loads(ran.out)["best_backend"] in ("a-cal", "sbl")
    assert "random entries" in trials["amp"]["objection"]
    assert "ISAR" in trials["pga"]["objection"]
    for name in ("a-cal", "sbl", "c-cal-scalable"):
        assert trials[name]["held_out"] < trials[name]["uncorrected"] / 2
        assert trials[name]["distance_deg"] < 3


def test_a_long_solve_is_announced_before_it_starts(monkeypatch):
    monkeypatch.setattr(solving, "LONG_SOLVE", 0.0)
    seen = []
    calibapp.calibrate(samples()["matrix"].job.files, backend="sbl", monitor=Monitor(seen.append))
    announced = next(progress for progress in seen if progress.expected_seconds)
    assert announced.fraction < 0.5 < seen[-1].fraction
