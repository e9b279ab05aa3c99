"""With no band given, and with noise that is no part of the scene."""

from functools import cache

import numpy as np
import pytest
import scipy.signal
import soundfile

import calibapp
from tests import built_arrays, rooms
from tests.built_arrays import calibrated, left, walked

BOARD = np.vstack([np.zeros(3), rooms.layout("circle", 6, 0.09, None)])


@cache
def healthy(pause):
    return walked(0, "circle", positions=BOARD, healthy=True, stops=14, snr=40, pause=pause)


def filtered(samples, gains):
    return np.fft.irfft(np.fft.rfft(samples, axis=0) * gains(np.fft.rfftfreq(len(samples), 1 / rooms.RATE)).T, axis=0)


def corners_and_resonances(frequencies):
    """Microphones that match in the middle of the band."""
    corners, resonances = np.random.default_rng(0).uniform([[30], [9500]], [[130], [11000]], (2, 7))[..., None]
    high = frequencies / resonances
    return 1j * frequencies / (1j * frequencies + corners) / (1 - high**2 + 0.3j * high)


def test_the_table_and_its_filters_span_what_the_recording_holds(tmp_path):
    drawn = healthy(0.35)
    result = calibrated(tmp_path, drawn, filtered(drawn.samples, corners_and_resonances), band=None)
    frequencies = result.frequencies
    logs = rooms.remaining(result.corrections, drawn.errors.gains(frequencies) * corners_and_resonances(frequencies))
    assert (result.verdict, frequencies[0] < 60, frequencies[-1] > 7000) == ("apply", True, True)
    low, high = (rooms.db_and_degrees(logs[:, part]) for part in (frequencies < 200, frequencies > 5000))
    assert (low[0] < 0.2, low[1] < 1.5, high[0] < 0.2) == (True, True, True)
    calibapp.export(result, tmp_path / "taps.wav", "fir")
    taps = soundfile.read(tmp_path / "taps.wav")[0]
    realised = np.array([scipy.signal.freqz(one, worN=frequencies, fs=rooms.RATE)[1] for one in taps.T])
    assert np.abs(rooms.remaining(realised, 1 / result.corrections)).max() < 0.015
    assert len(taps) < rooms.RATE / 4
    calibapp.export(result, tmp_path / "slow.wav", "fir", sample_rate=8000)
    held = frequencies < 3500
    slow = [
        scipy.signal.freqz(one, worN=frequencies[held], fs=8000)[1]
        for one in soundfile.read(tmp_path / "slow.wav")[0].T
    ]
    assert np.abs(rooms.remaining(np.array(slow), 1 / result.corrections[:, held])).max() < 0.015


@pytest.mark.parametrize("pause", [0.0, 0.35])
def test_where_only_noise_is_heard_the_table_fades_to_no_correction(tmp_path, pause):
    drawn, rng = healthy(pause), np.random.default_rng(0)
    levels = 10 ** (rng.normal(0, 2, (7, 1)) / 20)
    dull = filtered(drawn.samples, lambda frequencies: levels / (1 + (frequencies / 3800) ** 40))
    result = calibrated(tmp_path, drawn, rooms.add_noise(dull, rng), band=None)
    sizes = np.std(20 * np.log10(np.abs(result.corrections)), axis=0)
    assert np.interp(3000, result.frequencies, sizes) == pytest.approx(np.std(20 * np.log10(levels)), abs=0.2)
    assert (result.verdict, sizes[-1] < 0.02, np.abs(np.diff(sizes)).max() < 0.3) == ("apply", True, True)
    assert result.sigma_db[:, -1].min() > 1
    assert "The table corrects levels from" in " ".join(result.reasons)


@pytest.mark.parametrize(("pause", "colour"), [(0.0, 0), (0.0, 0.5), (0.35, 0)])
def test_hiss_is_named_and_changes_no_gain(tmp_path, pause, colour):
    drawn, samples = healthy(pause), healthy(pause).samples.copy()
    hiss = filtered(np.random.default_rng(0).standard_normal((len(samples), 1)), lambda hz: (hz[None] + 300) ** -colour)
    samples[:, 4] += 0.6 * samples.std() * hiss[:, 0] / hiss.std()
    result = calibrated(tmp_path, drawn, samples)
    assert (result.verdict, left(result, drawn.errors)[0] < 0.15) == ("not-needed", True)
    assert "Sensor 5 is noisy" in " ".join(result.notes)


@pytest.mark.parametrize(("hertz", "harmonics", "named"), [(59.93, 50, "mains hum at 60 Hz"), (1234.2, 1, "1234 Hz")])
def test_steady_tones_are_named_and_change_no_gain(tmp_path, hertz, harmonics, named):
    drawn, rng = healthy(0.0), np.random.default_rng(0)
    orders, seconds = np.arange(1, harmonics + 1), np.arange(len(drawn.samples))[:, None] / rooms.RATE
    wave = np.sin(2 * np.pi * hertz * orders * seconds + rng.uniform(0, 7, harmonics)) @ orders**-0.5
    picked_up = np.outer(wave / wave.std(), rng.uniform(0, 0.8, 7)) * drawn.samples.std()
    result = calibrated(tmp_path, drawn, drawn.samples + picked_up)
    assert (result.verdict, left(result, drawn.errors)[0] < 0.1) == ("not-needed", True)
    assert named in " ".join(result.notes)


def test_speech_has_neither_hum_nor_a_noisy_channel(tmp_path):
    notes = " ".join(calibrated(tmp_path, walked(1, "grid", positions=built_arrays.grid(3), speech=True)).notes)
    assert not any(word in notes for word in ("hum", "tones", "noisy"))
