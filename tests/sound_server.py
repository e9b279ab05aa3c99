"""A real PulseAudio server with one virtual eight-channel card, which PortAudio knows as `pulse`."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from tests import built_arrays, rooms

_MAP = "front-left,front-right,rear-left,rear-right,front-center,lfe,side-left,side-right"
IS_INSTALLED = bool(shutil.which("pulseaudio") and shutil.which("pacat"))
MISSING = "pulseaudio is not installed; run: sh scripts/setup.sh sound"


@cache
def walk():
    return built_arrays.walked(3, "spiral", positions=built_arrays.spiral(8, 0.12), stops=28, seconds=0.45)


def left(result, speed=1):
    """dB and degrees left in the fitted band, apart from tilt, if the walk was played `speed` times as fast."""
    logs = rooms.remaining(result.corrections, walk().errors.gains(result.frequencies / speed))
    low, high = result.diagnostics["fitted_band"]
    inside = (result.frequencies >= low) & (result.frequencies <= high)
    return rooms.db_and_degrees(rooms.untilted(logs[:, inside], walk().told))


@contextmanager
def playing(samples, repeats=4, rate=16000):
    """Gives the server's process. Programs started meanwhile record from it."""
    with tempfile.TemporaryDirectory() as folder:
        own = {
            "XDG_RUNTIME_DIR": folder,
            "PULSE_SERVER": f"unix:{folder}/pulse/native",
            "PULSE_COOKIE": f"{folder}/cookie",
        }
        before, raw = dict(os.environ), Path(folder, "played.raw")
        np.tile(0.5 * samples / np.abs(samples).max(), (repeats, 1)).astype("<f4").tofile(raw)
        os.environ.update(own)
        sink = f"module-null-sink sink_name=array channels=8 rate={rate} format=float32le channel_map={_MAP}"
        sink += " norewinds=1"  # or the idle card mixes two seconds ahead
        quiet = {"stderr": subprocess.DEVNULL, "env": {**os.environ, "HOME": folder}}
        started = [
            subprocess.Popen(
                ["pulseaudio", "-n", "--exit-idle-time=-1", "-L", "module-native-protocol-unix", "-L", sink], **quiet
            )
        ]
        try:
            _wait_for("sinks", quiet)
            form = [
                "--format=float32le",
                f"--rate={rate}",
                "--channels=8",
                f"--channel-map={_MAP}",
                "--latency-msec=500",
            ]
            started.append(subprocess.Popen(["pacat", *form, raw], **quiet))
            _wait_for("sink-inputs", quiet)
            yield started[0]
        finally:
            for process in reversed(started):
                process.kill()
                process.wait()
            os.environ.clear()
            os.environ.update(before)


def _wait_for(kind, quiet):
    for _ in range(200):
        if subprocess.run(["pactl", "list", "short", kind], stdout=subprocess.PIPE, **quiet).stdout:
            return
        time.sleep(0.1)
    raise TimeoutError(f"the sound server has no {kind}")
