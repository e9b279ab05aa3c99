"""Runs calibapp in a process of its own."""

import os
import subprocess
import sys
import time

CALIBAPP = (sys.executable, "-m", "calibapp")


def run(*words, cwd=None, **environment):
    """The finished process, with its output as text."""
    return subprocess.run(
        list(map(str, words)),
        cwd=cwd,
        env={**os.environ, **{name: str(value) for name, value in environment.items()}},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=300,
    )


def start(*words):
    return subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def wait_until(holds, seconds=120):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
