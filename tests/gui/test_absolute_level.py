import numpy as np
import pytest
import soundfile

from tests import plane_waves
from tests.plane_waves import LEVELS_DB, RATE


def test_files_are_grouped_and_a_calibrator_gives_the_sensitivities(user, tmp_path):
    (folder := tmp_path / "takes").mkdir()
    for take, samples in enumerate(plane_waves.takes(), 1):
        for track in range(4):
            soundfile.write(folder / f"{take}_mic{track + 1}.wav", samples[:, track], RATE)
    soundfile.write(folder / "tone_mic2.wav", 0.1 * np.sin(2 * np.pi * 1000 * np.arange(RATE) / RATE), RATE)
    (folder / "geometry.csv").write_text("x,y\n0.05,0\n0,0.05\n-0.05,0\n0,-0.05\n")
    user.open(folder)
    user.set_role("tone_mic2.wav", "calibrator")
    user.window.calibrate()
    user.wait()
    assert user.document.current.result.summary["sensitivity_dbfs"] == pytest.approx(
        -20 + LEVELS_DB - LEVELS_DB[1], abs=0.15
    )
    assert user.window.review_page.colour_by.findText("dBFS at 94 dB") >= 0
