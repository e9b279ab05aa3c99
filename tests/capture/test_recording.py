import json
import signal
import subprocess
import sys
import time

import pytest
import soundfile

import calibapp
from tests import built_arrays, rooms, sound_server

pytestmark = pytest.mark.skipif(not sound_server.IS_INSTALLED, reason=sound_server.MISSING)
COMMAND = [sys.executable, "-m", "calibapp"]
RECORD = [*COMMAND, "record", "--device", "pulse", "--channels", "8", "--rate", "64000"]
CAPTURED = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def test_a_recorded_walk_calibrates(tmp_path):
    drawn, take = sound_server.walk(), tmp_path / "take.wav"
    with sound_server.playing(drawn.samples, rate=64_000):  # four times as fast as it was made
        assert "pulse" in subprocess.run([*COMMAND, "devices"], **CAPTURED).stdout
        wrong = subprocess.run([*COMMAND, "record", "--device", "theremin", "-o", take], **CAPTURED)
        done = subprocess.run([*RECORD, "--seconds", "3.5", "-o", take, "--json"], **CAPTURED)
    assert (wrong.returncode, wrong.stderr.count("\n"), "pulse" in wrong.stderr) == (2, 1, True)
    assert (done.returncode, json.loads(done.stdout)["dead"], soundfile.info(take).frames) == (0, [], 14 * 16000)
    result = calibapp.calibrate(
        take, geometry=rooms.save(tmp_path, drawn.samples, drawn.told)[1], band=built_arrays.BAND, sample_rate=16000
    )
    level, phase = sound_server.left(result)
    assert (result.verdict, level < 0.15, phase < 1) == ("apply", True, True)


@pytest.mark.parametrize(("ending", "code"), [("interrupt", 0), ("kill", -signal.SIGKILL), ("server", 2)])
def test_any_ending_leaves_the_take(tmp_path, ending, code):
    take = tmp_path / "take.wav"
    with sound_server.playing(sound_server.walk().samples, rate=64_000) as server:
        recorder = subprocess.Popen([*RECORD, "-o", take], **CAPTURED)
        while recorder.poll() is None and not (take.exists() and take.stat().st_size > 2.2 * 16000 * 8 * 3):
            time.sleep(0.05)
        {"interrupt": lambda: recorder.send_signal(signal.SIGINT), "kill": recorder.kill, "server": server.kill}[
            ending
        ]()
        complaint = recorder.communicate(timeout=30)[1]
    assert (recorder.returncode, "Traceback" in complaint) == (code, False), complaint
    assert soundfile.read(take)[0][-8000:].std() > 1e-4
    assert calibapp.check(take, sample_rate=16000).status == ("ok",) * 8
    assert soundfile.info(take).frames > 2 * 16000
