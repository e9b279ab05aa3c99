from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import calibapp
from calibapp.core.recording import Waveforms
from calibapp_arrays.loading.glitches import glitch_length, without_glitches
from tests import plane_waves
from tests.plane_waves import BAND, LEVELS_DB, RATE, RING
from tests.real_data import DATA


def as_take(samples):
    def read(start, count):
        return samples[start : start + count]

    return Waveforms(path=Path("a.wav"), sample_rate=RATE, length=len(samples), channels=samples.shape[1], read=read)


def glitched(samples, offset=0.3, settling=0.0):
    """Two wild readings, then a swing that dies away with the time constant `settling`, in samples."""
    samples = samples + offset
    if settling:
        samples += 0.4 * np.exp(-np.arange(len(samples)) / settling)[:, None]
    samples[:2] = [[0.99, -0.6, offset, 0.99], [offset, offset, -0.6, offset]]
    return samples


def response(seed, length, reverberation, floor, peak_at=0):
    """A direct sound at sample `peak_at`, a tail that all channels share, and each channel's own noise."""
    rng = np.random.default_rng(seed)
    tail = 0.03 * rng.standard_normal(length) * 10 ** (-3 * np.arange(length) / (reverberation * RATE))
    tail[peak_at] = 1
    samples = plane_waves.heard(np.fft.rfft(tail, 2 * length), seed)[:length]
    return samples + floor * rng.standard_normal(samples.shape)


@pytest.mark.parametrize(("offset", "length"), [(0, 6000), (0.3, 6000), (0.3, 1200), (0, 80_000)])
@pytest.mark.parametrize("settling", [0, 40])
def test_a_glitch_and_its_settling_are_measured(offset, length, settling):
    clean = plane_waves.takes(1, 1, length)[0]
    samples = glitched(clean, offset, settling)
    cut = glitch_length(as_take(samples))
    assert 2 <= cut <= 4 + 6 * settling
    assert np.abs(samples - offset - clean)[cut:].max() < 0.06
    assert glitch_length(as_take(clean + offset)) == 0


def test_a_glitch_is_found_before_bursts():
    samples = plane_waves.takes(2, 1, 3 * RATE)[0] * (np.arange(3 * RATE) % RATE < RATE / 2)[:, None]
    assert glitch_length(as_take(glitched(samples, offset=0))) == 4


@pytest.mark.parametrize("length", [64, 128, 800, 4000, 32_000])
@pytest.mark.parametrize("reverberation", [0.002, 0.3, 1.5])
@pytest.mark.parametrize("floor", [0, 0.003])
def test_an_impulse_response_that_starts_at_its_peak_is_not_cut(length, reverberation, floor):
    for seed in range(6):
        assert glitch_length(as_take(response(seed, length, reverberation, floor, peak_at=seed % 3))) == 0


@pytest.mark.parametrize(("offset", "delay"), [(0, 0), (0.1, 0), (0.1, 100)])
def test_a_response_that_decays_into_noise_that_the_channels_share_is_not_cut(offset, delay):
    hum = 0.02 * plane_waves.takes(4, 1, RATE)[0]
    assert glitch_length(as_take(np.roll(response(0, RATE, 0.1, 0), delay, axis=0) + hum + offset)) == 0


@pytest.mark.realdata
def test_measured_responses_that_are_trimmed_to_their_peaks_are_not_cut():
    for number in range(1, 10):
        samples, rate = soundfile.read(DATA / f"estick32/rir_source_{number}.wav")
        samples = samples[np.abs(samples).argmax(axis=0).min() :]
        assert glitch_length(replace(as_take(samples), sample_rate=rate)) == 0


def test_a_late_echo_is_not_taken_for_sound_that_goes_on():
    direct = response(0, 8000, 0.002, 1e-4)
    assert glitch_length(as_take(direct + 0.2 * np.roll(direct, 4200, axis=0))) == 0


def test_a_glitch_is_found_before_speech_that_starts_loudest():
    syllables = np.repeat([1, 1, 0.05, 0.05, 0.05, 0.5, 0.5, 0.1], RATE // 8)[:, None]
    assert glitch_length(as_take(glitched(syllables * plane_waves.takes(2, 1, RATE)[0], offset=0))) == 4


def test_among_glitched_takes_a_quiet_start_is_cut_too_but_not_a_response():
    *others, quiet = plane_waves.takes(3, 4)
    takes = [*(glitched(one, settling=40) for one in others), quiet + 0.3, response(0, 6000, 0.3, 0.001)]
    *_, cut, whole = without_glitches(list(map(as_take, takes)))[0]
    assert (cut.length < 5950, whole.length) == (True, 6000)


def test_glitches_are_left_out_of_the_table_and_kept_in_corrected_files(tmp_path):
    for index, samples in enumerate(plane_waves.takes()):
        soundfile.write(tmp_path / f"{index}.wav", glitched(0.1 * samples), RATE, "FLOAT")
    result, checkup = calibapp.calibrate(tmp_path, geometry=RING, band=BAND), calibapp.check(tmp_path, geometry=RING)
    assert result.summary["level_db"] == pytest.approx(LEVELS_DB, abs=0.15)
    for notes in (result.notes, checkup.notes):
        assert [note[:12] for note in notes if "glitch" in note or "impulse" in note] == ["8 of 8 takes"]
    calibapp.apply(result, tmp_path / "0.wav", tmp_path / "fixed.wav")
    assert soundfile.info(tmp_path / "fixed.wav").frames == 6000
