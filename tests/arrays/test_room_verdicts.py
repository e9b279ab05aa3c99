import numpy as np
import pytest
import soundfile

import calibapp
from benchmarks import trust
from tests import rooms
from tests.walks import BAND, calibrated, recorded


@pytest.mark.parametrize(
    ("case", "word"),
    [("one position", "too few source positions"), ("noise", "explains only"), ("shuffled", "geometry's order")],
)
def test_recordings_that_cannot_tell_say_so(tmp_path, case, word):
    rng = np.random.default_rng(0)
    samples, positions, *_ = recorded(places=1, walk={"seconds": 5}) if case == "one position" else recorded()
    samples = rng.standard_normal((80000, 24)) if case == "noise" else samples
    result = calibrated(tmp_path, samples, rng.permutation(positions) if case == "shuffled" else positions)
    assert result.verdict == "unreliable"
    assert word in " ".join(result.reasons)
    assert result.advice


def test_a_healthy_array_in_a_live_room_is_not_made_worse(tmp_path):
    samples, positions, truth, _ = recorded(rt60=0.6, errors={"db": 0.1, "microseconds": 0.5, "corners": (50, 51)})
    result = calibrated(tmp_path, samples, positions)
    gains = truth.gains(result.frequencies)
    improved = np.linalg.norm(rooms.remaining(result.corrections, gains)) < np.linalg.norm(rooms.remaining(1, gains))
    assert result.verdict == "not-needed" or (result.verdict == "apply" and improved)


def test_applying_leaves_nothing_to_find_and_helps_a_direction_finder(tmp_path):
    samples, positions, _, sources = recorded(kind="circle", count=8, size=0.15, errors={"microseconds": 30})
    result = calibrated(tmp_path, samples, positions)
    calibapp.apply(result, tmp_path / "walk.wav", tmp_path / "fixed.wav")
    again = calibapp.calibrate(tmp_path / "fixed.wav", geometry=tmp_path / "geometry.csv", band=BAND)
    level, phase = rooms.db_and_degrees(np.log(again.corrections))
    assert (level < 0.1, phase < 0.5, again.verdict) == (True, True, "not-needed")
    fixed = soundfile.read(tmp_path / "fixed.wav")[0]
    assert fixed.shape == samples.shape
    assert rooms.direction_error(fixed, positions, sources) < rooms.direction_error(samples, positions, sources)


@pytest.mark.parametrize(
    ("case", "seed", "verdict"),
    [("healthy, RT60 0.6 s", 105, "not-needed"), *(("wrong geometry", seed, "unreliable") for seed in (128, 454))],
)
def test_a_rooms_taper_and_a_geometry_that_half_fits_are_not_applied(case, seed, verdict):
    assert trust.judge(("array, rooms", case, seed)).verdict == verdict
