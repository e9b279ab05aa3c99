"""Targets that fly through range, some of them before a wall."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

import calibapp
from calibapp_isar.physics.alignment import band_centre, shifted_back
from tests import synthetic
from tests.draws import flying

SMALL = {"pulses": 64, "bins": 64, "points": 20, "snr": 10, "walk": 8}


def said(result):
    return " ".join(result.reasons + result.notes + result.advice)


def track_error(result, flight):
    return np.std(result.summary["range_shift"] - flight.track)


@pytest.mark.parametrize(("seed", "fast_time"), [(0, "frequency"), (1, "range")])
def test_a_flight_is_focused_given_only_the_layout(tmp_path, seed, fast_time):
    flight = flying.draw(seed, **SMALL)
    result, factors = flying.focus(flight.recorded, tmp_path, fast_time)
    assert (result.verdict, result.diagnostics["range_track"]) == ("apply", "smooth")
    assert flight.excess(factors) < 0.1 < 1.5 < flight.excess()
    assert track_error(result, flight) < 0.1
    assert "refined together" in result.method


@pytest.mark.parametrize("fixed", [{"snr": -8, "points": 6, "bins": 96}, {"points": 1, "snr": 5}], ids=["faint", "one"])
def test_a_faint_target_or_a_single_point_is_followed(tmp_path, fixed):
    flight = flying.draw(2, **SMALL | fixed)
    result, factors = flying.focus(flight.recorded, tmp_path)
    assert result.verdict == "apply"
    assert flight.excess(factors) < 0.4


def test_a_band_that_is_stored_from_its_middle_is_found(tmp_path):
    flight = flying.draw(3, **SMALL)
    factors = flying.focus(np.fft.ifftshift(flight.recorded, axes=1), tmp_path, "range", assess=False)[1]
    assert flight.excess(np.fft.fftshift(factors, axes=1)) < 0.1


def test_jitter_is_followed_where_it_shows(tmp_path):
    flight = flying.draw(4, range_jitter=1.0, **SMALL)
    result = flying.focus(flight.recorded, tmp_path)[0]
    assert (result.verdict, "pulses jitter by" in said(result)) == ("apply", True)
    assert track_error(result, flight) < 0.1


def test_jitter_that_cannot_be_followed_is_refused(tmp_path):
    result = flying.focus(flying.draw(206, range_jitter=1.0).recorded, tmp_path)[0]
    assert [check.name for check in result.checks if not check.passed] == ["range jitter"]


def test_smooth_phases_are_found_with_less_noise_than_free_ones(tmp_path):
    flight = flying.draw(5, **SMALL | {"snr": -3, "phase_jitter": False})
    result, factors = flying.focus(flight.recorded, tmp_path, assess=False)
    assert "polynomial" in result.method
    assert flight.excess(factors) < 0.08


def test_a_still_background_is_named_kept_out_and_removed_on_request(tmp_path):
    flight = flying.draw(6, **SMALL)
    wall = 10 * flight.clean.std() * synthetic.complex_normal(np.random.default_rng(0), 1, 64)
    result, factors = flying.focus(flight.recorded + wall, tmp_path)
    assert (result.verdict, "still background holds 99%" in said(result)) == ("apply", True)
    assert flight.excess(factors) < 0.1
    calibapp.apply(result, tmp_path / "pulses.npy", tmp_path / "clear.npy", remove_background=True)
    left = np.load(tmp_path / "clear.npy") - flight.recorded * factors
    assert left.std() < 0.25 * flight.clean.std()


def test_a_bright_scatterer_at_rest_is_no_background(tmp_path):
    rng = np.random.default_rng(7)
    profiles = synthetic.pulses(rng, count=64, snr=25, spread=0)[0]
    profiles[20] += 8
    errors = np.exp(0.5j * rng.standard_normal(64))
    np.save(tmp_path / "pulses.npy", profiles * errors)
    result = calibapp.calibrate(tmp_path / "pulses.npy", pulse_axis=1, fast_time="range")
    assert (result.verdict, result.diagnostics["background_share"]) == ("apply", 0)
    assert abs(np.mean(result.corrections[:, 0] * errors)) > 0.99


@pytest.mark.parametrize("fast_time", ["frequency", "range"])
def test_fast_time_is_read_from_a_tapered_walking_target(tmp_path, fast_time):
    samples = flying.draw(8, **SMALL | {"points": 3, "walk": 20}).recorded * np.hanning(64)
    np.save(tmp_path / "pulses.npy", samples if fast_time == "frequency" else np.fft.ifft(samples, axis=1))
    result = calibapp.calibrate(tmp_path / "pulses.npy", pulse_axis=0, assess=False)
    assert result.diagnostics["fast_time"] == fast_time


def test_fast_time_is_asked_for_where_both_readings_focus(cli):
    rng = np.random.default_rng(9)
    tone = np.exp(2j * np.pi * rng.random((64, 1)))
    np.save("pulses.npy", synthetic.noisy(tone * synthetic.complex_normal(rng, 1, 64), rng, 20))
    assert cli("calibrate", "pulses.npy", "--set", "pulse_axis=0", "-o", "a.csv").refused("--set fast_time=")


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    folder, flight = tmp_path_factory.mktemp("walked"), flying.draw(10, **SMALL)
    return flight, folder / "pulses.npy", *flying.focus(flight.recorded, folder)


def test_each_export_holds_the_track_or_says_that_it_does_not(walked, tmp_path):
    flight, _, result, factors = walked
    for name in ("a.csv", "a.xlsx", "a.h"):
        assert "not the range track" in calibapp.export(result, tmp_path / name)[0]
    assert "without the range track" in (tmp_path / "a.h").read_text()
    for name in ("a.json", "a.npz", "a.mat", "a.html"):
        assert "range track" not in " ".join(calibapp.export(result, tmp_path / name))
    assert "Range shift" in (tmp_path / "a.html").read_text(encoding="utf-8")
    held = np.load(tmp_path / "a.npz")
    assert json.loads((tmp_path / "a.json").read_text())["range_shift"] == pytest.approx(held["range_shift"])
    assert scipy.io.loadmat(tmp_path / "a.mat")["range_shift"][:, 0] == pytest.approx(held["range_shift"])
    band = ((np.arange(64) - held["band_centre"]) / 64 + 0.5) % 1 - 0.5
    by_hand = held["correction"] * np.exp(2j * np.pi * np.outer(held["range_shift"], band))
    assert by_hand == pytest.approx(factors)
    assert flight.excess(by_hand) < 0.1


def test_a_saved_result_keeps_the_track_and_its_picture(walked, tmp_path):
    _, path, result, factors = walked
    calibapp.save(result, tmp_path / "a.calib")
    calibapp.apply(again := calibapp.load(tmp_path / "a.calib"), path, tmp_path / "b.npy")
    assert np.load(tmp_path / "b.npy") == pytest.approx(np.load(path) * factors)
    assert np.array_equal(again.comparisons[1].overlay, result.comparisons[1].overlay)


def test_a_result_that_does_not_say_how_it_read_the_file_still_applies(walked, tmp_path):
    """As those of earlier releases do not."""
    flight, path, result, _ = walked
    calibapp.apply(replace(result, diagnostics={}, settings={"options": {"pulse_axis": 0}}), path, tmp_path / "b.npy")
    profiles = np.fft.ifft(flight.recorded, axis=1)
    expected = shifted_back(profiles, result.summary["range_shift"], band_centre(profiles)) * result.corrections
    assert np.load(tmp_path / "b.npy") == pytest.approx(np.fft.fft(expected, axis=1))
