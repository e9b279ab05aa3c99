"""Time and memory at the sizes of a production line. Each job runs in a fresh process, reading included."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import soundfile

import calibapp
from benchmarks.common import alone, scratch, table, timed
from calibapp.core.arrays import Array, rms
from calibapp.plugin import Geometry
from calibapp.samples import simulate
from calibapp.solvers.paper_problem import gain_error, generate
from calibapp_arrays.physics.medium import choose_band
from tests import synthetic
from tests.draws import flying

_SHOW_WINDOW = """
import os
from calibapp.cli.main import main
from calibapp.gui.window import MainWindow
MainWindow.paintEvent = lambda *_: os._exit(0)
main([])
"""


def _calibrate(path: Path, options: dict[str, Any]) -> tuple[str | None, Array]:
    result = calibapp.calibrate(path, **options)
    return result.verdict, result.corrections[:, 0]


def _row(name: str, path: Path, **options: Any) -> tuple[tuple[str, ...], Array]:
    seconds, memory, (verdict, corrections) = alone(partial(_calibrate, path, options))
    return (name, f"{seconds:.1f}", f"{memory:.2f}", f"`{verdict}`"), corrections


def _large_matrix() -> tuple[float, float]:
    problem = generate(100, atoms=2000, delta=0.5, rho=0.3, signals=20, p_c=1)
    seconds, result = timed(partial(calibapp.solve, problem.measurements, problem.matrix, assess=False))
    return seconds, gain_error(problem.gains, result.gains)


def _walks(folder: Path) -> list[tuple[str, ...]]:
    simulate("array", folder, {"sensors": 64, "rate": 48000, "scenes": 60, "seconds": 1}, 100)
    samples, rate = soundfile.read(folder / "walk.wav", dtype="int16")
    with soundfile.SoundFile(folder / "long.wav", "w", rate, 64, format="RF64") as longer:
        for _ in range(10):
            longer.write(samples)
    geometry, seconds = folder / "geometry.csv", len(samples) / rate
    band = choose_band(
        Geometry(path=geometry, positions=np.loadtxt(geometry, delimiter=",", skiprows=1)[:, 1:]), 343.2, rate, None
    )[0]
    return [
        _row(f"64 channels, 48 kHz, {seconds * repeats:.0f} s, {words}", folder / name, geometry=geometry, band=chosen)[
            0
        ]
        for name, repeats, words, chosen in (
            ("walk.wav", 1, f"{band[0]:.0f} to {band[1]:.0f} Hz", band),
            ("walk.wav", 1, "the whole band", None),
            ("long.wav", 10, "the whole band", None),
        )
    ]


def _isar(folder: Path, size: int) -> tuple[str, ...]:
    profiles, gains = synthetic.pulses(np.random.default_rng(100), count=size, bins=size, scatterers=size)
    np.save(folder / "pulses.npy", profiles)
    row, corrections = _row(f"ISAR, {size} x {size}", folder / "pulses.npy", pulse_axis=1)
    left = synthetic.without_tilt(corrections * gains, np.pi / 2 * np.arange(size)[:, None])
    return *row[:3], f"{row[3]}, {np.degrees(rms(left)):.1f} degrees left"


def _flight(folder: Path) -> tuple[str, ...]:
    flight = flying.draw(100, pulses=1024, bins=1024, points=40, walk=12, snr=10, carrier=30e9)
    np.save(folder / "flight.npy", flight.recorded)
    return _row("ISAR, 1024 x 1024, with a walk", folder / "flight.npy", pulse_axis=0, fast_time="frequency")[0]


def _network(folder: Path) -> tuple[str, ...]:
    readings, points, gains, _ = synthetic.network(np.random.default_rng(100), nodes=500, steps=50_000)
    path, options = synthetic.save_network(folder, readings, points)
    row, corrections = _row("Network, 500 nodes x 50,000 steps, from CSV", path, **options)
    reading = f"pandas reads it in {timed(partial(pandas.read_csv, path))[0]:.1f} s"
    return *row[:3], f"{row[3]}, {gain_error(gains, 1 / corrections):.2%} gain error; {reading}"


def _start(name: str, *words: str) -> tuple[str, ...]:
    environment = {"QT_QPA_PLATFORM": "xcb" if os.environ.get("DISPLAY") else "offscreen", **os.environ}
    run = partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True, env=environment)
    return name, f"{np.median([timed(run)[0] for _ in range(5)]):.2f}", "", ""


def main() -> None:
    _, memory, (seconds, error) = alone(_large_matrix)
    rows = [("`auto`, N=2000, L=20, no verdict", f"{seconds:.1f}", f"{memory:.2f}", f"{error:.0e} gain error")]
    with scratch() as folder:
        more = [*_walks(folder), _isar(folder, 256), _flight(folder), _isar(folder, 2048), _network(folder)]
    more += [
        _start("`calibapp --help`", "-m", "calibapp", "--help"),
        _start("The window's first paint", "-c", _SHOW_WINDOW),
    ]
    table(("Job", "Seconds", "Peak GB", "Result"), [*rows, *more])
