"""Arrays as they are built: rough or missing positions, lags, and ambient noise."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import calibapp
from benchmarks.common import in_parallel, scratch, table
from tests import built_arrays, rooms
from tests.built_arrays import calibrated, left, millimetres_apart, spiral, walked

SEEDS = range(9000, 9010)
_PAUSE = 0.4  # seconds after each stop
_Score = tuple[object, ...]  # the verdict, dB and degrees before and after, and millimetres


def _scored(result: calibapp.Calibration, errors: rooms.Errors, built: np.ndarray, lags: object = 0.0) -> _Score:
    before = rooms.db_and_degrees(rooms.remaining(1, errors.gains(result.frequencies)))
    apart = np.nan if result.found_positions is None else millimetres_apart(result.found_positions, built)
    return result.verdict, *before, *left(result, errors, lags), apart


def _rough(folder: Path, seed: int, is_flat: bool, error: float | None) -> _Score:
    rng = np.random.default_rng(seed)
    positions = spiral() if is_flat else rng.uniform(-0.12, 0.12, (16, 3))
    room = {"rt60": rng.uniform(0.3, 0.5), "stops": 30, "pause": _PAUSE} | ({} if is_flat else {"heights": (-0.5, 0.9)})
    drawn = walked(seed, "spiral", positions=positions, **room)
    options = {"geometry": None} if error is None else {"told": positions + rng.normal(0, error, positions.shape)}
    return _scored(calibrated(folder, drawn, **options), drawn.errors, positions)


def _lagging(folder: Path, seed: int) -> _Score:
    drawn, lags = (
        walked(seed, "grid", positions=built_arrays.grid(), pause=_PAUSE),
        (3, 40, 1500)[seed % 3] * (np.arange(16) // 8),
    )
    return _scored(calibrated(folder, drawn, built_arrays.lagged(drawn.samples, lags)), drawn.errors, drawn.told, lags)


def _ambient(folder: Path, seed: int, fan: float) -> _Score:
    rng, positions = np.random.default_rng(seed), spiral(12, 0.12)
    errors = rooms.Errors.draw(positions, rng)
    samples = rooms.add_noise(errors.distort(built_arrays.ambient(rng, positions, fan=fan)), rng)
    recording, geometry = rooms.save(folder, samples, positions)
    result = calibapp.calibrate(recording, geometry=geometry, band=built_arrays.BAND, scene="diffuse")
    return _scored(result, errors, positions)


CASES: dict[str, Callable[[Path, int], _Score]] = {
    "16 on a plane, positions 10 mm off": lambda folder, seed: _rough(folder, seed, True, 0.01),
    "16 in a volume, positions 6 mm off": lambda folder, seed: _rough(folder, seed, False, 0.006),
    "16 on a plane, no geometry": lambda folder, seed: _rough(folder, seed, True, None),
    "Half of a grid 3 to 1,500 samples late": _lagging,
    "Ambient noise": lambda folder, seed: _ambient(folder, seed, 0),
    "Ambient noise, and a fan 10 dB under it": lambda folder, seed: _ambient(folder, seed, 0.1),
    "Ambient noise, and a fan as loud": lambda folder, seed: _ambient(folder, seed, 1),
}


def judge(piece: tuple[str, int]) -> _Score:
    with scratch() as folder:
        return CASES[piece[0]](folder, piece[1])


def _row(name: str) -> tuple[str, ...]:
    verdicts, *columns = zip(*in_parallel(judge, [(name, seed) for seed in SEEDS]), strict=True)
    was_db, was_degrees, db, degrees, apart = np.array(columns)
    return (
        name,
        f"{verdicts.count('apply')} of {len(SEEDS)}",
        f"{np.median(was_db):.2f} dB, {np.median(was_degrees):.0f}°",
        f"{np.median(db):.2f} dB, {np.median(degrees):.1f}° ({db.max():.2f} dB, {degrees.max():.1f}°)",
        "" if np.isnan(apart).all() else f"{np.nanmedian(apart):.1f} ({np.nanmax(apart):.1f})",
    )


def main() -> None:
    table(("Case", "`apply`", "Sensors' own errors", "Left, median (worst)", "Positions, mm"), map(_row, CASES))
