import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import calibapp
from calibapp.core.errors import InputError
from tests import plane_waves
from tests.plane_waves import BAND, LEVELS_DB, RATE, RING

PER_PASCAL = 0.03 * 10 ** (LEVELS_DB / 20)
TIMES = np.arange(4 * RATE) / RATE
# In the hand, half on, seated, and off again.
SEATING = np.interp(TIMES, [0.6, 0.7, 1.4, 1.5, 3.2, 3.4], [0.01, 0.7, 0.7, 1, 1, 0.01])


def tone(channel=2, hertz=1003.7, decibels=94, seating=SEATING, per_pascal=PER_PASCAL):
    """With leakage, noise, hum, and a knock that reaches full scale."""
    pascals = np.full((len(TIMES), 4), 0.01)
    pascals[:, channel] = seating
    pascals *= 20e-6 * 10 ** (decibels / 20) * np.sqrt(2) * np.sin(2 * np.pi * hertz * TIMES)[:, None]
    samples = pascals * per_pascal + 0.002 * np.random.default_rng(0).standard_normal(pascals.shape)
    samples[10_000:10_020] = 1
    return np.clip(samples + 0.01 * np.sin(2 * np.pi * 50 * TIMES)[:, None], -1, 1)


@pytest.fixture
def calibrate(tmp_path, monkeypatch):
    """From a folder that holds the walk and the calibrator's take."""
    monkeypatch.chdir(tmp_path)
    Path("takes").mkdir()

    def run(samples, levels_db=LEVELS_DB, **options):
        for index, take in enumerate(plane_waves.takes(levels_db=levels_db)):
            soundfile.write(f"takes/{index}.wav", take, RATE, "PCM_24")
        soundfile.write("takes/cal.wav", samples, RATE, "PCM_24")
        return calibapp.calibrate("takes", **{"geometry": RING, "band": BAND, "calibrator": "takes/cal.wav"} | options)

    return run


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (tone(), {}),
        (tone(), {"reference": "1"}),
        (tone(), {"channels": "3,4,1,2"}),
        (tone(0, 251.2, 114), {"calibrator_db": 114}),
        (tone()[:, 2], {"calibrator_sensor": "3"}),
        (np.vstack([tone(0), tone(1)]), {"calibrator_sensor": "2"}),
    ],
)
def test_a_calibrator_on_one_microphone_gives_every_sensitivity(calibrate, samples, options):
    result = calibrate(samples, **options)
    wanted = PER_PASCAL[np.array(result.wiring.channels) - 1]
    assert result.summary["sensitivity_per_pa"] == pytest.approx(wanted, rel=0.015)
    assert result.summary["sensitivity_dbfs"] == pytest.approx(20 * np.log10(1.0024 * 2**0.5 * wanted), abs=0.13)
    assert np.abs(result.gains).mean(axis=1) == pytest.approx(wanted, rel=0.015)
    assert ("outside the table's band" in " ".join(result.notes)) == ("calibrator_db" in options)
    if "reference" in options:
        assert np.ptp(np.abs(result.corrections[0])) == np.angle(result.corrections[0]).max() == 0


def test_the_level_survives_saving_and_reaches_corrected_data_and_exports(calibrate, cli):
    calibapp.save(calibrate(tone()), "saved.calib")
    result = calibapp.load("saved.calib")
    calibapp.apply(result, "takes/cal.wav", "pascals.wav", sample_type="float")
    assert soundfile.read("pascals.wav")[0][2 * RATE : 3 * RATE, 2].std() == pytest.approx(1.025, abs=0.01)  # with hum
    assert "include the sensitivity" in " ".join(calibapp.export(result, "frd", format="frd"))
    assert np.loadtxt("frd/ch03.frd", comments="*")[:, 1] == pytest.approx(20 * np.log10(PER_PASCAL[2]), abs=0.05)
    assert "pascals" in " ".join(calibapp.export(result, "acoular.xml", format="acoular-xml"))
    command = ("calibrate", "takes", "--geometry", RING, "--band", *BAND, "--set", "calibrator=takes/cal.wav")
    printed = json.loads(cli(*command, "-o", "out.csv", "--json").out)
    assert printed["summary"]["sensitivity_dbfs"] == pytest.approx(result.summary["sensitivity_dbfs"])
    assert "dBFS at 94 dB" in cli(*command, "-o", "out.csv").out


def test_matched_microphones_still_get_their_level(calibrate):
    result = calibrate(tone(per_pascal=0.03), levels_db=np.zeros(4))
    assert (result.verdict, "pascals" in result.advice[0]) == ("not-needed", True)
    assert result.summary["sensitivity_per_pa"] == pytest.approx([0.03] * 4, rel=0.01)


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        (np.vstack(plane_waves.takes(5)), {}, "no tone"),
        (tone(seating=1 + 0.3 * np.sin(3 * TIMES)), {}, "no tone"),
        (tone(seating=np.where(np.abs(TIMES - 2) < 0.16, 1, 0.03)), {}, "no tone"),
        (tone(decibels=122), {}, "clipped"),
        (np.clip(tone(decibels=114), -0.35, 0.35), {}, "clipped"),
        (tone() + tone(0), {}, "not 10 dB louder"),
        (tone(), {"calibrator_sensor": "1"}, "no tone .* on sensor 1"),
        (np.vstack([tone(0), tone(1)]), {}, "several sensors in turn"),
        (np.vstack([tone(), tone(decibels=114)]), {}, "two levels"),
        (tone()[:, 2], {}, "calibrator_sensor"),
        (tone()[:, :3], {}, "3 channels and the other takes have 4"),
        (tone(3), {"channels": "1-3"}, "channel 4, which is not one of the sensors"),
        (tone(), {"exclude": "3"}, "its sensor, 3, is left out"),
        (tone(), {"sensitivity": 0.05, "reference": "3"}, "only one of them"),
    ],
)
def test_a_doubtful_tone_is_refused(calibrate, samples, options, words):
    with pytest.raises(InputError, match=words):
        calibrate(samples, **options)
