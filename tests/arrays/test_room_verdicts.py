import re

import numpy as np
import pytest
import soundfile

import calibapp
from tests import built_arrays, rooms
from tests.draws import walks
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


def two_states(seed):
    """A walk of 24 stops, and the same with the errors undone, as if the filters were loaded."""
    drawn = built_arrays.walked(seed, "circle", positions=rooms.layout("circle", 6, 0.12, None), stops=24)
    undone = rooms.Errors(-drawn.errors.levels, -drawn.errors.delays, np.zeros(6))
    return drawn, undone.distort(drawn.samples)


def takes_of(folder, drawn, takes):
    files = [rooms.save(folder, take, drawn.told, name=f"day{index}.wav")[0] for index, take in enumerate(takes)]
    return calibapp.calibrate(files, geometry=folder / "geometry.csv", band=built_arrays.BAND)


@pytest.mark.parametrize(("count", "odd"), [(3, [0]), (6, [1, 4])])
def test_corrected_takes_among_raw_ones_are_named_and_outvoted(tmp_path, count, odd):
    drawn, corrected = two_states(1)
    takes = [np.split(corrected if index in odd else drawn.samples, count)[index] for index in range(count)]
    result = takes_of(tmp_path, drawn, takes)
    level, phase = built_arrays.left(result, drawn.errors, but_for=drawn.told)
    assert (result.verdict, level < 0.15, phase < 1.5, set(result.status)) == ("apply", True, True, {"ok"})
    outvoted = " ".join(check.sentence.partition(" the ")[0] for check in result.checks if check.name == "outvoted")
    assert [index for index in range(count) if f"day{index}.wav" in outvoted] == odd


def test_one_take_cannot_outvote_another_nor_one_half_the_other(tmp_path):
    drawn, corrected = two_states(2)
    halves = [np.split(drawn.samples, 2)[0], np.split(corrected, 2)[1]]
    apart, joined = takes_of(tmp_path, drawn, halves), takes_of(tmp_path, drawn, [np.vstack(halves)])
    assert (apart.verdict, joined.verdict) == ("unreliable", "unreliable")
    assert "day0.wav" in apart.reasons[0] and "day1.wav" in apart.reasons[0]
    assert float(re.search(r"after (\S+) s", joined.reasons[0])[1]) == pytest.approx(4.8, abs=0.3)


def test_two_short_takes_that_differ_are_not_blamed_on_one_channel(tmp_path):
    drawn = built_arrays.walked(4, "circle", positions=rooms.layout("circle", 6, 0.12, None), stops=10)
    first, second = np.split(drawn.samples, 2)
    result = takes_of(tmp_path, drawn, [first, second * 10 ** (np.array([0, -1, 0, 3, 0, 1]) / 20)])
    assert (result.verdict, "day1.wav" in result.reasons[0]) == ("unreliable", True)


def test_a_geometry_drawn_from_behind_is_named_and_listed_sources_widen_sigma(tmp_path):
    drawn = built_arrays.walked(3, "spiral", positions=built_arrays.spiral(10, 0.1), healthy=True, stops=12)

    def listed(error=0.0, told=drawn.told):
        stops, places = np.arange(0, 12, 3), drawn.facts["sources"][::3]
        places = places + error * np.random.default_rng(0).standard_normal(places.shape)
        rows = np.column_stack([0.4 * stops + 0.05, 0.4 * stops + 0.35, places])
        np.savetxt(tmp_path / "known.csv", rows, delimiter=",", header="start,end,x,y,z", comments="")
        return built_arrays.calibrated(tmp_path, drawn, told=told, sources=tmp_path / "known.csv")

    exact, rough = listed(), listed(0.02)
    assert (exact.verdict, rough.verdict) == ("not-needed", "not-needed")
    assert rough.pointing_sigma_deg > exact.pointing_sigma_deg
    assert "in which y is -y" in listed(told=drawn.told * [1, -1, 1]).reasons[0]
    assert "x is y and y is x" in listed(told=drawn.told[:, [1, 0, 2]]).reasons[0]


def test_one_position_gives_a_table_whose_sigma_covers_its_error(tmp_path):
    outcomes = [walks.judge(seed, tmp_path, "one position") for seed in range(500, 505)]
    assert {found.verdict for found in outcomes} == {"unreliable"}
    assert np.mean([found.covered for found in outcomes]) > 0.8


@pytest.mark.parametrize("seed", [17, 31])
def test_position_errors_on_one_side_are_not_put_into_a_healthy_array(tmp_path, seed):
    assert walks.healthy_on_one_side(seed, tmp_path).verdict == "not-needed"
