"""Exports, loaded by the programs themselves. `scripts/setup.sh targets` installs them."""

import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

import calibapp

RATE, CHANNELS = 16000, 16


def run(program, *words):
    if not shutil.which(program) and not os.environ.get("CALIBAPP_NEEDS_TARGETS"):
        pytest.skip(f"{program} is not installed")
    return subprocess.run([program, *map(str, words)], capture_output=True, text=True, timeout=120)


@pytest.fixture
def bench(solved, tmp_path, monkeypatch):
    """The filters and the export's notes, with noise in in.wav and `apply`'s result in wanted.wav."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", 0.05 * np.random.default_rng(0).standard_normal((RATE, CHANNELS)), RATE, "FLOAT")
    calibapp.apply(solved("microphones"), "in.wav", "wanted.wav")
    notes = calibapp.export(solved("microphones"), "my filters.wav", "fir", sample_rate=RATE)
    return soundfile.read("my filters.wav")[0], " ".join(notes)


def decibels_off(got, delay, channels=slice(None)):
    wanted = soundfile.read("wanted.wav")[0][: RATE - delay, channels]
    return 20 * np.log10(np.linalg.norm(got[delay:RATE] - wanted) / np.linalg.norm(wanted))


def test_ffmpeg_run_as_the_export_says(bench):
    taps, notes = bench
    command, older = re.search(r"run: (ffmpeg .* out.wav) \(.* write (\S+)\)", notes).groups()
    if run(*shlex.split(command)).returncode:
        assert not run(*shlex.split(re.sub(r"afir=\S+", older, command)), "-y").returncode
    assert decibels_off(soundfile.read("out.wav")[0], len(taps) // 2) < -100


def test_sox(bench):
    taps, _ = bench
    for channel in (0, 9):
        np.savetxt("taps.txt", np.append(taps[:, channel], 0))  # sox takes out the delay of an odd number of taps
        assert not run("sox", "in.wav", "out.wav", "remix", channel + 1, "fir", "taps.txt").returncode
        assert decibels_off(soundfile.read("out.wav")[0], 0, channel) < -100


def test_brutefir_plays_the_minidsp_files(bench, solved, tmp_path):
    count = len(bench[0])
    calibapp.export(solved("microphones"), "taps", "minidsp", sample_rate=RATE, total_taps=CHANNELS * count)
    soundfile.read("in.wav", dtype="float32")[0].tofile("in.raw")
    names = ", ".join(map(str, range(CHANNELS)))
    lines = [f'sampling_rate: {RATE}; filter_length: 4096; convolver_config: "wisdom"; lock_memory: false;']
    lines += ["float_bits: 32; overflow_warnings: true; show_progress: false; max_dither_table_size: 0;"]
    lines += ['allow_poll_mode: false; modules_path: "/usr/lib/brutefir"; monitor_rate: false; powersave: false;']
    lines += ["sdf_length: -1; safety_limit: 20;"]
    lines += [f'coeff {one} {{ filename: "taps/ch{one + 1:02}.bin"; format: "FLOAT_LE"; }};' for one in range(CHANNELS)]
    lines += [
        f'{side}put {names} {{ device: "file" {{ path: "{side}.raw"; }}; sample: "FLOAT_LE"; channels: {CHANNELS}; }};'
        for side in ("in", "out")
    ]
    lines += [f"filter {one} {{ from_inputs: {one}; to_outputs: {one}; coeff: {one}; }};" for one in range(CHANNELS)]
    (tmp_path / "brutefir.conf").write_text("\n".join(lines))
    done = run("brutefir", "-nodefault", "-quiet", "brutefir.conf")
    assert (tmp_path / "out.raw").exists(), done.stderr
    assert decibels_off(np.fromfile("out.raw", "<f4").reshape(-1, CHANNELS), count // 2) < -100


def test_octave_loads_the_mat_file_and_the_table(solved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    array, network = solved("microphones"), solved("network")
    for result, name in ((array, "array.mat"), (array, "array.csv"), (network, "network.mat")):
        calibapp.export(result, name)
    script = (
        "a = load('array.mat'); n = load('network.mat'); t = dlmread('array.csv', ',', 1, 0); c = a.correction.';"
        "printf('%s\\n', n.sensor{end});"
        "printf('%.17g\\n', real(c), imag(c), t(:, 5), t(:, 6), 20 * n.correction + n.offset);"
    )
    name, *numbers = run("octave-cli", "--norc", "--eval", script).stdout.split()
    parts = [array.corrections.real.ravel(), array.corrections.imag.ravel()]
    wanted = np.concatenate([*parts, *parts, 20 * network.corrections[:, 0] + network.offsets])
    assert (name, np.array(numbers, float)) == (network.sensors[-1], pytest.approx(wanted, rel=1e-12))
