import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import calibapp
from calibapp.capture import growing_wav
from calibapp.capture.growing_wav import GrowingWav
from calibapp.core.layouts import generated_layout
from calibapp.core.options import resolve
from calibapp.core.recording import Geometry
from calibapp.inputs import read_file
from calibapp.registry import MODELS
from calibapp_arrays.loading.declared import without_dropouts
from tests import rooms, sound_server


@pytest.mark.parametrize("is_long", [False, True])
def test_the_file_is_whole_after_every_block(tmp_path, monkeypatch, is_long):
    samples, file = np.random.default_rng(0).uniform(-1, 1, (999, 3)), GrowingWav(tmp_path / "a.wav", 3, 8000)
    if is_long:
        header = file._header()
        file.length = 2**29
        assert (file._header()[:4], len(file._header())) == (b"RF64", len(header))
        file.length = 0
        monkeypatch.setattr(growing_wav, "_LONGEST_RIFF", 0)
    for block in np.split(samples, 3):
        file.append(block)
        assert read_file(tmp_path / "a.wav").read(0, 999) == pytest.approx(samples[: file.length], abs=2e-7)
    file.close()


def test_dropouts_are_counted_and_left_out(tmp_path, monkeypatch):
    drawn, lost = sound_server.walk(), (40, 41, 42, 150)
    blocks = np.split((0.5 * drawn.samples / np.abs(drawn.samples).max())[: 240 * 800], 240)

    def stream(*_, callback):
        def feed():
            for index, block in enumerate(blocks):
                if index not in lost:
                    callback(block, 800, None, SimpleNamespace(input_overflow=index - 1 in lost))
                    threading.Event().wait(0.002)

        return SimpleNamespace(start=threading.Thread(target=feed).start, close=lambda: None)

    card = {"name": "mock", "max_input_channels": 8, "default_samplerate": 16000}
    monkeypatch.setitem(sys.modules, "sounddevice", SimpleNamespace(query_devices=lambda: [card], InputStream=stream))
    take = calibapp.record(tmp_path / "take.wav", device="mock", seconds=11.5)
    assert (take.dropouts, take.seconds, take.is_cut_short) == (2, 11.5, False)
    assert not without_dropouts(read_file(take.path))[0].read(40 * 800 - 700, 1400).any()
    result = calibapp.calibrate(take.path, geometry=rooms.save(tmp_path, drawn.samples, drawn.told)[1])
    assert (result.verdict, "2 dropout(s)" in " ".join(result.notes)) == ("apply", True)


def test_without_portaudio_recording_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert cli("devices").refused("libportaudio2")
    assert cli("record", "-o", "a.wav").refused("libportaudio2")
    assert (cli("noise", "-o", "noise.wav").code, soundfile.info("noise.wav").duration) == (0, 60)


def coverage(samples, geometry):
    model = MODELS.get("array")
    guide = model.guide(geometry, resolve(model.options, {}), rooms.RATE, samples.shape[1])
    return [guide.hear(samples[start : start + 4000]) for start in range(0, len(samples), 4000)][-1]


def test_the_guide_is_content_only_with_a_walk_all_round():
    drawn = sound_server.walk()
    geometry = Geometry(path=None, positions=drawn.told)
    assert coverage(np.tile(drawn.samples, (2, 1)), geometry).progress == 1
    standing = coverage(np.tile(drawn.samples[:6400], (40, 1)), geometry)
    assert (standing.progress < 0.2, standing.wanted @ standing.directions[0] < 0) == (True, True)
    hiss = coverage(np.random.default_rng(0).standard_normal((40_000, 8)), generated_layout("circle:8:0.05"))
    assert (hiss.progress, len(hiss.directions)) == (0, 0)
