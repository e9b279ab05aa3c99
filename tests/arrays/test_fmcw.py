import numpy as np
import pytest
from hypothesis import given, strategies

import calibapp
from calibapp_arrays.loading.readers.mmwave_config import read_config
from tests import radio, rooms
from tests.draws import bearings

PROFILE = """% three transmitters, fired 1, 3, 2
channelCfg 15 7 0
adcCfg 2 1
adcbufCfg -1 0 {q_first} {separate} 1
profileCfg 0 76.5 7 5 60 0 0 60 1 64 2500 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
chirpCfg 2 2 0 0 0 0 0 2
frameCfg 0 2 32 8 100 1 0
sensorStart
"""


def set_up(folder, known="start,end,azimuth\n1,1,90\n"):
    options = radio.set_up(folder, radio.line(12, radio.LIGHT / 77.6e9))
    (folder / "known.csv").write_text(known)
    return {"geometry": options["geometry"], "sources": folder / "known.csv"}


def is_right(result, gains):
    level, phase = rooms.db_and_degrees(rooms.remaining(result.corrections, gains[:, None]))
    assert (result.verdict, level < 0.15, phase < 1.5) == ("apply", True, True)
    return True


@pytest.mark.parametrize(
    "dopplers", [(0.1, 0.4), (-0.4, -0.1), (0.2, 0.62)], ids=["approaching", "receding", "some too fast"]
)
def test_traffic_is_not_read_as_gain(tmp_path, dopplers):
    rng = np.random.default_rng(0)
    gains = radio.cables(rng, 12)
    np.save(tmp_path / "cube.npy", radio.radar_frames(rng, gains, dopplers))
    options = set_up(tmp_path) | {"frequency": 77.6e9, "transmitters": 3}
    result = calibapp.calibrate(tmp_path / "cube.npy", **options)
    assert is_right(result, gains)
    assert "transmitters" not in result.findings
    calibapp.apply(result, tmp_path / "cube.npy", tmp_path / "fixed.npy")
    assert np.load(tmp_path / "fixed.npy") == pytest.approx(np.load(tmp_path / "cube.npy") * result.corrections)


@pytest.mark.parametrize(("q_first", "lanes"), [(1, 2), (0, 2), (1, 4)])
def test_a_dca1000_capture_gives_factors_the_range_bias_and_its_own_line(tmp_path, q_first, lanes):
    rng = np.random.default_rng(1)
    senders, receivers = radio.cables(rng, 3), radio.cables(rng, 4)
    gains = np.outer(senders, receivers).ravel()
    chirps = np.round(200 * radio.radar_frames(rng, gains, (0.1, 0.4))).reshape(-1, 4, 64)
    first, second = (chirps.imag, chirps.real) if q_first else (chirps.real, chirps.imag)
    if lanes == 2:
        words = np.stack([first[..., ::2], first[..., 1::2], second[..., ::2], second[..., 1::2]], axis=-1)
    else:
        words = np.concatenate([first.swapaxes(1, 2), second.swapaxes(1, 2)], axis=2)
    words.astype("<i2").tofile(tmp_path / "capture.bin")
    (tmp_path / "profile.cfg").write_text(PROFILE.format(q_first=q_first, separate=int(lanes == 2)))
    measured = 0.25 * radio.LIGHT * 2500e3 / (2 * 60e12)
    options = set_up(tmp_path, f"start,end,azimuth,range\n1,1,90,{measured - 0.07}\n")
    result = calibapp.calibrate([tmp_path / "capture.bin", tmp_path / "profile.cfg"], **options)
    assert is_right(result, gains)
    assert result.findings["receivers"]["correction_db"] == pytest.approx(
        -20 * np.log10(abs(receivers / receivers[0])), abs=0.1
    )
    calibapp.export(result, tmp_path / "line.txt", "ti-mmwave")
    bias, *pairs = map(float, (tmp_path / "line.txt").read_text().splitlines()[-1].split()[1:])
    flat = np.array(pairs).view(complex) * np.outer(senders[[0, 2, 1]], receivers).ravel()
    assert (bias, np.abs(flat / flat.mean() - 1).max() < 0.05) == (pytest.approx(0.07, abs=0.01), True)
    calibapp.apply(result, tmp_path / "capture.bin", tmp_path / "fixed.bin")
    assert calibapp.calibrate(tmp_path / "fixed.bin", **options).verdict == "not-needed"


@given(
    strategies.lists(
        strategies.tuples(
            strategies.integers(0, 70), strategies.sampled_from(["", "-1", "0", "0.5", "9e8", "x", "\n"])
        ),
        max_size=4,
    )
)
def test_any_configuration_gives_a_value_or_a_message(tmp_path, changes):
    words = PROFILE.format(q_first=1, separate=1).split(" ")
    for place, word in changes:
        words[place % len(words)] = word
    (tmp_path / "profile.cfg").write_text(" ".join(words))
    try:
        assert read_config(tmp_path / "profile.cfg").samples > 0
    except calibapp.InputError as error:
        assert "profile.cfg" in str(error)


@pytest.mark.parametrize("kind", ["I and Q swapped", "another board", "reflector"])
def test_mix_ups_are_named_and_a_sound_capture_is_not_refused(tmp_path, kind):
    assert all(bearings.radar(seed, tmp_path, kind).is_solved for seed in range(700, 703))
