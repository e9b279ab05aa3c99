"""Errors that are independent from sensor to sensor, scored with only the overall level and phase removed."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import calibapp
from calibapp_arrays.fitting.tilt.clues import Clue, Shifts
from calibapp_arrays.fitting.tilt.combination import combine
from calibapp_arrays.physics.aperture import Aperture
from tests import built_arrays, rooms
from tests.built_arrays import calibrated, left, walked

RING = rooms.layout("circle", 6, 0.09, None)
PAIR = np.array([[-0.025, 0, 0], [0.025, 0, 0]])
QUICK = {"stops": 12, "rt60": 0.45, "snr": 35}
WAVENUMBER = 46.0  # at 2.5 kHz


@cache
def healthy_ring(pause):
    return walked(0, "circle", positions=RING, healthy=True, pause=pause, **QUICK)


def through(drawn, levels_db=0.0, microseconds=0.0):
    """`drawn` with further errors."""
    count = len(drawn.told)
    more = rooms.Errors(np.zeros(count) + levels_db / 8.686, np.zeros(count) + 1e-6 * microseconds, np.zeros(count))
    errors = replace(drawn.errors, levels=drawn.errors.levels + more.levels, delays=drawn.errors.delays + more.delays)
    return replace(drawn, samples=more.distort(drawn.samples), errors=errors)


def pointing_error(result, drawn):
    logs = rooms.remaining(result.corrections, drawn.errors.gains(result.frequencies))
    return np.linalg.norm(rooms.pointing_error(logs, result.frequencies, drawn.told))


def test_bursts_show_a_tilt_that_steady_noise_leaves_open(tmp_path):
    bursts, steady = (through(healthy_ring(pause), 100 * RING[:, 1] / 3, 450 * RING[:, 0]) for pause in (0.35, 0.0))
    found, blind = calibrated(tmp_path, bursts), calibrated(tmp_path, steady)
    assert (found.verdict, left(found, bursts.errors)[1] < 1.5, found.findings["bearings"]) == (
        "apply",
        True,
        "absolute",
    )
    assert pointing_error(found, bursts) < 3 * found.pointing_sigma_deg < 4
    assert (left(blind, steady.errors)[1] > 8, blind.findings["bearings"]) == (True, "relative")


def test_what_stays_open_is_in_sigma_and_the_advice_but_hides_no_drift(tmp_path):
    drawn = through(healthy_ring(0.0), *np.random.default_rng(1).normal(0, [[1.5], [15]], (2, 6)))
    result = calibrated(tmp_path, drawn)
    assert pointing_error(result, drawn) < 2 * result.pointing_sigma_deg
    assert left(result, drawn.errors)[1] < 2 * np.sqrt(np.mean(result.sigma_deg**2))
    assert "bursts" in " ".join(result.advice)
    calibapp.save(result, tmp_path / "a.calib")
    saved, later = calibapp.load(tmp_path / "a.calib"), calibrated(tmp_path, through(drawn, 0, 10 * np.eye(6)[2]))
    assert saved.pointing_sigma_deg == result.pointing_sigma_deg
    assert calibapp.compare(saved, later).significant[2]


def test_a_fan_does_not_give_a_healthy_array_its_tilt(tmp_path):
    drawn, rng = healthy_ring(0.35), np.random.default_rng(0)
    fan = np.resize(built_arrays.ambient(rng, RING, 4, fan=3), drawn.samples.shape)
    result = calibrated(tmp_path, drawn, drawn.samples + 0.1 * drawn.samples.std() * fan / fan.std())
    assert (result.verdict, result.off, left(result, drawn.errors)[1] < 1.5) == ("not-needed", (), True)


def test_one_late_microphone_is_named_alone_with_its_level_and_delay(cli, tmp_path):
    faulty = np.eye(16)[3]
    drawn = through(walked(0, "grid", positions=built_arrays.grid(), healthy=True, stops=10), -3 * faulty, 30 * faulty)
    rooms.save(tmp_path, drawn.samples, drawn.told)
    words = ("calibrate", "walk.wav", "--geometry", "geometry.csv", "--band", 500, 4000, "--json", "-o", "a.calib")
    said = json.loads(cli(*words).out)
    result = calibapp.load("a.calib")
    assert (said["off"], result.off, left(result, drawn.errors)[1] < 1) == (["4"], ("4",), True)
    level, delay = (
        np.subtract(values[3], np.median(values)) for values in map(result.summary.get, ("level_db", "delay_us"))
    )
    truth = 1e6 * (drawn.errors.delays[3] - np.median(drawn.errors.delays))
    assert (level, delay) == (pytest.approx(-3, abs=0.4), pytest.approx(truth, abs=3))
    assert f"4 is {-level:.1f} dB low and {delay:.1f} µs late" in " ".join(said["reasons"])


@pytest.mark.parametrize("positions", [PAIR, RING[::2]], ids=["two", "three"])
def test_two_or_three_microphones(tmp_path, positions):
    spread = np.linspace(-1, 1, len(positions))
    drawn = through(
        walked(1, "line", positions=positions, healthy=True, pause=0.35, **QUICK), 1.5 * spread, 15 * spread
    )
    result = calibrated(tmp_path, drawn)
    assert (result.verdict, result.findings["bearings"]) == ("apply", "absolute")
    assert left(result, drawn.errors)[0] < 0.1
    assert np.ptp(result.summary["delay_us"]) == pytest.approx(30, abs=12 if len(positions) == 3 else 3)


def test_directional_capsules_show_their_tilt_without_pauses(tmp_path):
    capsules = 0.008 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    drawn = walked(2, "directional", positions=capsules, healthy=True, heights=(-0.8, 0.9), stops=24)
    drawn = through(drawn, 0, 30 * np.eye(4)[1])
    result = calibrated(tmp_path, drawn)
    assert (result.verdict, result.off, left(result, drawn.errors)[1] < 3) == ("apply", ("2",), True)


def test_responses_trimmed_to_a_few_milliseconds(tmp_path):
    positions, _, responses = rooms.responses(0, count=8, size=0.12, rt60=0, places=16)
    truth = rooms.Errors.draw(positions, np.random.default_rng(0))
    np.savez(tmp_path / "set.npz", responses=[truth.distort(one)[40:168] for one in responses], fs=rooms.RATE)
    result = calibapp.calibrate(
        tmp_path / "set.npz", geometry=rooms.save(tmp_path, responses[0], positions)[1], band=(300, 4000)
    )
    level, phase = left(result, truth, but_for=positions)
    assert (result.verdict, level < 0.1, phase < 1) == ("apply", True, True)


def combined(delays, clues=()):
    """The tilt for `delays` in radians on a grid, of which the fit has seen all but the tilt."""
    shifts = Shifts(Aperture.of(built_arrays.grid(), WAVENUMBER), has_nearness=False)
    true = shifts.of_turn @ delays / WAVENUMBER
    seen = delays / WAVENUMBER - shifts.turns @ true
    return combine(clues, shifts, seen, (0.002 / WAVENUMBER) ** 2 * np.eye(16), WAVENUMBER), true


def test_with_no_clue_the_tilts_sigma_is_that_of_such_sensors():
    rng, ratios = np.random.default_rng(0), []
    for spread in np.geomspace(0.02, 0.5, 60):
        tilt, true = combined(rng.normal(0, spread, 16))
        ratios += list((tilt.shift - true)[:2] / np.sqrt(tilt.covariance.diagonal()[:2]))
    assert np.sqrt(np.mean(np.square(ratios))) == pytest.approx(1, abs=0.3)


def test_a_rough_clue_moves_unmatched_sensors_and_not_matched_ones():
    clue = Clue.of("decay", np.array([0.02, 0]), 0.01**2 * np.eye(2), np.array([True, True, False]))
    pattern = np.random.default_rng(0).standard_normal(16)
    matched, unmatched = (combined(spread * pattern, [clue])[0].shift[0] for spread in (0.01, 0.3))
    assert (matched < 0.003, unmatched > 0.015) == (True, True)
