"""What remains of an array's errors after a walk round it in a pyroomacoustics room, and from snapshots."""

from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import calibapp
from benchmarks.common import in_parallel, scratch, table
from calibapp import Calibration
from calibapp.core.arrays import Array
from tests import rooms, synthetic

SEEDS = range(9000, 9005)
BAND = (500, 5000)
PAUSE = 0.5  # seconds after each stop
WHOLE_TAIL = 50  # reflections; past this the tail of an RT60 0.6 s room is over 45 dB down
# Each case's changes to the room and to the walk.
Case = tuple[dict[str, Any], dict[str, Any]]
CASES: dict[str, Case] = {
    "RT60 0.3 s": ({}, {}),
    "RT60 0.6 s": ({"rt60": 0.6}, {}),
    "A source that never stops": (
        {"places": 120, "path": True, "most_order": 25},
        {"seconds": 0.125, "glide": True, "pause": 0},
    ),
    "A speech-like source": ({}, {"speech": True}),
    "24 microphones in a line": ({"kind": "line"}, {}),
    "24 microphones in a cube": ({"kind": "volume"}, {}),
    "A 4-microphone board, 64 mm": ({"kind": "circle", "count": 4, "size": 0.064}, {}),
}


def walked(folder: Path, case: Case, seed: int, **errors: Any) -> tuple[Calibration, Array]:
    """The calibration from one walk, and the true gains."""
    positions, _, responses = rooms.responses(seed, **{"most_order": WHOLE_TAIL, **case[0]})
    rng = np.random.default_rng(seed)
    truth = rooms.Errors.draw(positions, rng, **errors)
    samples = rooms.add_noise(truth.distort(rooms.walk(responses, rng, **{"pause": PAUSE, **case[1]})), rng)
    recording, geometry = rooms.save(folder, samples, positions)
    result = calibapp.calibrate(recording, geometry=geometry, band=BAND)
    return result, truth.gains(result.frequencies)


def scored(result: Calibration, left: Array) -> tuple[float, float, float, bool]:
    """dB and degrees left, the share within two sigma, and whether the verdict is apply."""
    assert result.sigma_db is not None and result.sigma_deg is not None
    within = [8.686 * np.abs(left.real) <= 2 * result.sigma_db, np.degrees(np.abs(left.imag)) <= 2 * result.sigma_deg]
    level, phase = rooms.db_and_degrees(left)
    return level, phase, float(np.mean(within)), result.verdict == "apply"


def walks(piece: tuple[tuple[Case, ...], int]) -> list[tuple[float, float, float, bool]]:
    """One seed's score in each case. Cases with the same room share its simulation."""
    with scratch() as folder:
        found = [walked(folder, case, piece[1]) for case in piece[0]]
    return [scored(result, rooms.remaining(result.corrections, gains)) for result, gains in found]


def print_scores(title: str, names: list[str], scores: Array) -> None:
    """`scores` is (seeds, cases, 4)."""
    rows = [
        (
            name,
            f"{np.median(level):.2f} ({level.max():.2f})",
            f"{np.median(phase):.2f} ({phase.max():.2f})",
            f"{within.mean():.0%}",
            f"{applied.sum():.0f} of {len(applied)}",
        )
        for name, (level, phase, within, applied) in zip(names, scores.transpose(1, 2, 0), strict=True)
    ]
    table((title, "dB left, median (worst)", "Degrees left", "Within two sigma", "`apply`"), rows)


def _snapshots(seed: int) -> list[tuple[float, float, float, bool]]:
    scores = []
    for degrees in (15, None):
        values, positions, gains, _ = synthetic.snapshots(np.random.default_rng(seed), degrees=degrees)
        with scratch() as folder:
            path, options = synthetic.save_snapshots(folder, values, positions)
            result = calibapp.calibrate(path, **options)
        errors = result.corrections[:, 0] * gains
        untilted = synthetic.without_tilt(errors, synthetic.WAVENUMBER * positions[:, :2])[:, None]
        scores.append(scored(result, rooms.remaining(errors[:, None], 1) if degrees else untilted))
    return scores


def _applied(piece: tuple[dict[str, Any], int]) -> tuple[float, ...]:
    """What a second calibration finds after apply, and MUSIC's error before, after and with perfect sensors."""
    room, seed = piece
    with scratch() as folder:
        result, _ = walked(folder, ({"most_order": 25, **room}, {"pause": 0}), seed)
        calibapp.apply(result, folder / "walk.wav", folder / "fixed.wav")
        again = calibapp.calibrate(folder / "fixed.wav", geometry=folder / "geometry.csv", band=BAND)
        positions, sources, _ = rooms.responses(seed, most_order=25, **room)
        recordings = [soundfile.read(folder / name)[0] for name in ("walk.wav", "fixed.wav")]
        walked(folder, ({"most_order": 25, **room}, {"pause": 0}), seed, db=0, microseconds=0, corners=(50, 50))
        recordings.append(soundfile.read(folder / "walk.wav")[0])
    errors = [rooms.direction_error(samples, positions, sources) for samples in recordings]
    return *rooms.db_and_degrees(np.log(again.corrections)), *errors


def print_applied() -> None:
    arrays: dict[str, dict[str, Any]] = {
        "24 on a plane": {},
        "8 on a 0.15 m circle": {"kind": "circle", "count": 8, "size": 0.15},
    }
    rows = []
    for name, room in arrays.items():
        level, phase, before, after, perfect = np.array(in_parallel(_applied, [(room, seed) for seed in SEEDS])).T
        found, music = f"{level.max():.3f} dB, {phase.max():.2f} degrees", f"{before.mean():.2f} to {after.mean():.2f}"
        rows.append((name, found, music, f"{np.sum(after < before)} of {len(SEEDS)}", f"{perfect.mean():.2f}"))
    table(
        (
            "After `apply`",
            "A second run finds at most",
            "MUSIC's error (degrees)",
            "Rooms where it falls",
            "With perfect sensors",
        ),
        rows,
    )


def main() -> None:
    scores = in_parallel(walks, [(tuple(CASES.values()), seed) for seed in SEEDS])
    print_scores("Walk-around", list(CASES), np.array(scores))
    scores = in_parallel(_snapshots, range(SEEDS[0], SEEDS[0] + 10))
    print_scores("Snapshots", ["Phase errors of 15 degrees", "Fully random phases, tilt removed"], np.array(scores))
    print_applied()
