"""Each backend's own answer on field data, with the time of the whole command."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import calibapp
from benchmarks.common import scratch, table, timed
from calibapp.samples import samples
from tests import real_data, rooms, synthetic

SEEDS = range(9000, 9010)
BACKENDS = ("auto", "a-cal", "p-cal-scalable", "c-cal-scalable")
_GOOD_DB, _GOOD_DEGREES, _SLOWEST = 0.3, 2.0, 5.0


def _command(folder: Path, backend: str, *words: object) -> tuple[float, calibapp.Calibration]:
    """`auto` is refined, as the yardstick. Its row is the only one that is."""
    line = [sys.executable, "-m", "calibapp", "calibrate", *map(str, words), "--force", "-o", str(folder / "a.calib")]
    line += ["--backend", backend] + ["--no-refine"] * (backend != "auto")
    return timed(partial(subprocess.run, line, check=True, capture_output=True))[0], calibapp.load(folder / "a.calib")


def _snapshots(seed: int, backend: str, radians: float | None) -> tuple[float, ...]:
    with scratch() as folder:
        values, positions, gains = synthetic.field_problem(seed, radians, 1.3 * (backend != "p-cal-scalable"))
        path, options = synthetic.save_snapshots(folder, values, positions)
        settings = [f"--set={name}={options[name]}" for name in ("frequency", "speed")]
        seconds, result = _command(folder, backend, path, "--geometry", options["geometry"], *settings)
    left = synthetic.without_tilt(result.corrections[:, 0] * gains, synthetic.WAVENUMBER * positions[:, :2])
    return seconds, *rooms.db_and_degrees(left)


def _snapshot_rows(radians: float | None) -> list[tuple[str, ...]]:
    found = np.array([[_snapshots(seed, backend, radians) for backend in BACKENDS] for seed in SEEDS])
    rows: list[tuple[str, ...]] = []
    for backend, (seconds, db, degrees) in zip(BACKENDS, found.transpose(1, 2, 0), strict=True):
        ratios = seconds / found[:, 0, 0]
        good = np.sum((db <= _GOOD_DB) & (degrees <= _GOOD_DEGREES) & (ratios <= _SLOWEST))
        left = f"{np.median(db):.2f} dB, {np.median(degrees):.1f}° ({db.max():.2f} dB, {degrees.max():.1f}°)"
        data = f"Snapshots, {f'{radians} radians' if radians else 'random phases'}"
        rows.append((data, f"`{backend}`", f"{left}; {good} of {len(SEEDS)} good", f"{np.median(ratios):.1f}"))
    return rows


def _recording_rows(folder: Path) -> list[tuple[str, ...]]:
    job = samples()["microphones"].job
    rows: list[tuple[str, ...]] = []
    truth = calibapp.load(job.files[0].with_name("truth.csv"))
    runs = [_command(folder, backend, *job.files, "--geometry", job.geometry) for backend in BACKENDS]
    for backend, (seconds, result) in zip(BACKENDS, runs, strict=True):
        drift = calibapp.compare(result, truth)
        left = f"{np.sqrt(np.nanmean(drift.change_db**2)):.2f} dB, {np.sqrt(np.nanmean(drift.change_deg**2)):.1f}°"
        rows.append(("The microphone sample", f"`{backend}`", left, f"{seconds / runs[0][0]:.1f}"))
    if real_data.ESTICK:
        words = (*real_data.ESTICK, "--geometry", real_data.ESTICK_OPTIONS["geometry"], "--band", 1000, 4000)
        runs = [_command(folder, backend, *words) for backend in BACKENDS]
        for backend, (seconds, result) in zip(BACKENDS, runs, strict=True):
            lag = f"a lag of {real_data.odd_channel_lag(result):.2f} samples"
            rows.append(("estick32, measured", f"`{backend}`", lag, f"{seconds / runs[0][0]:.1f}"))
    return rows


def main() -> None:
    with scratch() as folder:
        rows = [*_snapshot_rows(0.4), *_snapshot_rows(None), *_recording_rows(folder)]
    table(("Data", "Backend", "Left, median (worst)", "Time over `auto`'s"), rows)
