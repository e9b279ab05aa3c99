"""How often the verdict misleads, and how often the truth lies within two sigma."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import calibapp
from benchmarks.common import in_parallel, scratch, table
from calibapp import Calibration
from calibapp.core.arrays import Array, rms
from calibapp.solvers.paper_problem import generate
from tests import loggers, radio, rooms, synthetic

# The thresholds were tuned on seeds under 70000; the docs report these.
FIRST_SEED = int(os.environ.get("CALIBAPP_FIRST_SEED", "70000"))
REPEATS = 8
ACCURATE = 0.1
_Found = tuple[Calibration, Array]


@dataclass(frozen=True)
class Outcome:
    """RMS relative errors before and after, and the share of values within two sigma."""

    verdict: str | None
    before: float
    after: float
    covered: float

    @property
    def is_harmful(self) -> bool:
        return self.verdict == "apply" and (self.after > self.before or self.after > 0.3)


def _matrix(case: str, seed: int, folder: Path) -> _Found:
    rng = np.random.default_rng(seed)
    settings: dict[str, Any] = {
        "atoms": 60,
        "rho": rng.uniform(0.05, 0.35),
        "signals": int(rng.integers(6, 25)),
        "snr": rng.uniform(15, 40),
        "p_c": rng.choice([0.1, 0.5, 1]),
    }
    changes: dict[str, dict[str, Any]] = {
        "real": {"real": True, "rho": rng.uniform(0.05, 0.2)},
        "nearly healthy": {"sigma": rng.uniform(0, 0.05), "p_c": 0.01},
        "too dense": {"rho": rng.uniform(0.75, 1), "signals": 6},
        "too few signals": {"signals": 2, "rho": 0.5, "atoms": 30},
        "pure noise": {"snr": -30, "signals": 8},
    }
    settings |= changes.get(case, {})
    problem = generate(seed, **settings)
    data, matrix = problem.measurements, problem.matrix
    if case == "one scene":
        data = synthetic.noisy(np.outer(data[:, 0], synthetic.complex_normal(rng, 10)), rng, 30)
    if case == "wrong matrix":
        matrix = matrix[rng.permutation(len(matrix))]
    return calibapp.solve(data, matrix).calibration, problem.gains[:, None]


def _room(case: str, seed: int, folder: Path) -> _Found:
    rng = np.random.default_rng(seed)
    kind = case if case in ("line", "plane", "volume", "circle") else str(rng.choice(["plane", "volume", "circle"]))
    count, places = int(rng.choice([8, 16, 24])), 1 if case == "one position" else int(rng.integers(10, 25))
    rt60 = 0.6 if case == "healthy, RT60 0.6 s" else rng.uniform(0.2, 0.6)
    positions, _, responses = rooms.responses.__wrapped__(
        seed, kind, count, rng.uniform(0.2, 0.45), rt60, places, rng.uniform(0.8, 1.4)
    )
    healthy = {"db": 0.1, "microseconds": 0.5, "corners": (50, 51)}
    errors = rooms.Errors.draw(positions, rng, **(healthy if case.startswith("healthy") else {}))
    samples = rooms.add_noise(
        errors.distort(rooms.walk(responses, rng, seconds=5 / places)), rng, -40 if case == "pure noise" else 30
    )
    if case == "wrong geometry":
        positions = positions + rng.normal(0, 0.03, positions.shape) if seed % 2 else rng.permutation(positions)
    recording, geometry = rooms.save(folder, samples, positions)
    result = calibapp.calibrate(recording, geometry=geometry, band=(500, 5000))
    return result, errors.gains(result.frequencies)


def _snapshots(case: str, seed: int, folder: Path) -> _Found:
    rng = np.random.default_rng(seed)
    settings: dict[str, Any] = {
        "count": int(rng.choice([12, 24])),
        "scenes": 30,
        "sources": int(rng.integers(1, 3)),
        "snr": rng.uniform(12, 35),
    }
    changes: dict[str, dict[str, Any]] = {
        "standing sources": {"scenes": 8, "repeats": 30},
        "too dense": {"sources": 15},
        "one layout": {"scenes": 1, "repeats": 100},
        "pure noise": {"snr": -30},
    }
    settings |= changes.get(case, {})
    values, positions, gains, _ = synthetic.snapshots(rng, **settings)
    if case == "one layout":  # with no echo at all, one layout is right by luck
        values = values * (1 + 0.3 * synthetic.complex_normal(rng, len(values), 1))
    path, options = synthetic.save_snapshots(
        folder, values, rng.permutation(positions) if case == "wrong geometry" else positions
    )
    return calibapp.calibrate(path, **options), gains[:, None]


def _isar(case: str, seed: int, folder: Path) -> _Found:
    rng = np.random.default_rng(seed)
    settings: dict[str, Any] = {"scatterers": int(rng.integers(10, 150)), "snr": rng.uniform(0, 25)}
    changes: dict[str, dict[str, Any]] = {
        "small errors": {"spread": rng.uniform(0, 1)},
        "too dense": {"scatterers": int(rng.integers(1500, 5000))},
        "too few range bins": {"bins": 2, "scatterers": 40},
        "pure noise": {"snr": -40},
    }
    settings |= changes.get(case, {})
    values, gains = synthetic.pulses(rng, **settings)
    if case == "half missing":
        values[:, rng.random(len(gains)) < 0.5] = 0
    np.save(folder / "pulses.npy", values)
    return calibapp.calibrate(folder / "pulses.npy", pulse_axis=1), gains[:, None]


def _network(case: str, seed: int, folder: Path) -> _Found:
    rng = np.random.default_rng(seed)
    settings: dict[str, Any] = {"nodes": 30, "steps": 300, "snr": rng.uniform(20, 35), "memory": rng.choice([0, 0.8])}
    changes: dict[str, dict[str, Any]] = {
        "side by side": {"kind": "constant", "nodes": int(rng.integers(3, 12)), "snr": rng.uniform(5, 30)},
        "smooth field": {"kind": rng.choice(["cosines", "polynomials", "random field"])},
        "uneven field": {"kind": rng.choice(["plane waves", "plumes"])},
        "rough field": {"kind": "rough"},
        "too few steps": {"steps": 14, "missing": 0},
        "pure noise": {"kind": "constant", "snr": -30, "nodes": 6},
        "not side by side": {"kind": rng.choice(["cosines", "plumes"]), "spread": 0.05},
    }
    settings |= changes.get(case, {})
    readings, points, gains, _ = synthetic.network(rng, **settings)
    points = rng.permutation(points) if case == "wrong geometry" else points
    path, options = synthetic.save_network(
        folder, readings, None if "side by side" in case or case == "pure noise" else points
    )
    return calibapp.calibrate(path, **options), gains[:, None]


def _antennas(case: str, seed: int, folder: Path) -> _Found:
    rng, count = np.random.default_rng(seed), 8 + 4 * (seed % 3)
    azimuths, gains = rng.uniform(25, 155, 20), radio.cables(rng, count)
    echo = rng.uniform(0.03, 0.3) * (case == "echoes")
    coupling = rng.uniform(0.02, 0.15) * (case == "coupling")
    values = radio.snapshots(
        rng, radio.line(count), azimuths, gains, echo=echo, coupling=coupling, snr=rng.uniform(12, 30)
    )
    known = dict(enumerate(azimuths[: rng.integers(2, 7)]))
    if case == "a wrong known direction":
        known[1] += rng.choice([-1, 1]) * rng.uniform(8, 40)
    elif case == "wrong known directions":
        known = {index: rng.uniform(25, 155) for index in range(3)}
    return radio.calibrated(folder, radio.line(count), [values], known), gains[:, None]


def _wide(case: str, seed: int, folder: Path) -> _Found:
    """The table is judged by its phases, less a ramp."""
    rng = np.random.default_rng(seed)
    samples, frequencies, angles = radio.turning_target(rng, rng.uniform(3, 7), 128, 64, snr=rng.uniform(5, 25))
    gains = np.exp(2j * np.pi * rng.random(len(angles)) * (1 if case == "random phases" else 0.01))
    np.savez(
        folder / "pulses.npz",
        fp=samples * gains,
        **({} if case == "no angles" else {"freq": frequencies, "th": angles}),
    )
    return calibapp.calibrate(folder / "pulses.npz", pulse_axis=1, fast_time="frequency"), gains[:, None]


def _collocation(case: str, seed: int, folder: Path) -> _Found:
    rng = np.random.default_rng(seed)
    truth = loggers.weather(rng)
    nodes, gains = loggers.nodes(rng, truth, int(rng.integers(3, 7)), spread=rng.choice([0.02, 0.3]))
    monitor = truth + rng.normal(
        0, truth.std() * (rng.uniform(0.2, 0.8) if case == "noisy reference" else 0.02), len(truth)
    )
    late = np.arange(len(truth)) > rng.uniform(0.25, 0.7) * len(truth)
    if case == "faulty node":
        nodes.iloc[late, 0] = rng.choice([np.full(late.sum(), 5.0), rng.normal(20, 5, late.sum())])
    elif case == "partial collocation":
        for index, gain in enumerate(gains):
            nodes.iloc[late, index] = gain * (0.5 * truth + 0.5 * loggers.weather(rng))[late]
    hours = rng.integers(-28, 29) / 2 * (case == "clock offset")
    return loggers.with_monitor(folder, nodes, monitor, hours), np.append(gains, 1)[:, None]


# Each model's solvable cases, then its unsolvable ones.
CASES: dict[str, tuple[Callable[[str, int, Path], _Found], tuple[str, ...], tuple[str, ...]]] = {
    "matrix": (
        _matrix,
        ("complex", "complex", "real", "nearly healthy"),
        ("too dense", "too few signals", "one scene", "pure noise", "wrong matrix"),
    ),
    "array, rooms": (
        _room,
        ("line", "plane", "volume", "circle", "healthy, RT60 0.6 s"),
        ("one position", "pure noise", "wrong geometry"),
    ),
    "array, snapshots": (
        _snapshots,
        ("moving sources", "moving sources", "standing sources"),
        ("too dense", "one layout", "pure noise", "wrong geometry"),
    ),
    "array, known directions": (
        _antennas,
        ("echoes", "coupling", "a wrong known direction"),
        ("wrong known directions",),
    ),
    "isar, wide apertures": (_wide, ("random phases", "in focus"), ("no angles",)),
    "network, with a monitor": (
        _collocation,
        ("clock offset", "faulty node", "noisy reference"),
        ("partial collocation",),
    ),
    "isar": (
        _isar,
        ("random phases", "random phases", "small errors", "half missing"),
        ("too dense", "too few range bins", "pure noise"),
    ),
    "network": (
        _network,
        ("side by side", "side by side", "smooth field", "smooth field"),
        ("uneven field", "rough field", "too few steps", "pure noise", "wrong geometry", "not side by side"),
    ),
}


def judge(piece: tuple[str, str, int]) -> Outcome:
    model, case, seed = piece
    with scratch() as folder:
        result, gains = CASES[model][0](case, seed, folder)
    kept = np.flatnonzero([not result.is_left_out(index) for index in range(len(gains))])

    def left(errors: Array) -> Array:
        if model.startswith("isar"):
            return synthetic.without_tilt(errors[:, 0], np.pi / 2 * kept[:, None])[:, None]
        return rooms.remaining(errors + 0j, 1)

    after = left((result.corrections * gains)[kept])
    assert result.sigma_db is not None and result.sigma_deg is not None
    within = [np.abs(after.real) * 8.686 <= 2 * result.sigma_db[kept]]
    if "monitor" in model:  # sigma is then relative to the monitor, which comes last
        within = [np.abs(after - after[-1]).real[:-1] * 8.686 <= 2 * result.sigma_db[kept[:-1]]]
    within += [np.degrees(np.abs(after.imag)) <= 2 * result.sigma_deg[kept]] * bool(result.sigma_deg[kept].any())
    return Outcome(result.verdict, rms(np.exp(left(gains[kept])) - 1), rms(np.exp(after) - 1), float(np.mean(within)))


def main() -> None:
    listed = [
        (model, case)
        for model, (_, solvable, others) in CASES.items()
        for case in solvable + others
        for _ in range(REPEATS)
    ]
    pieces = [(model, case, FIRST_SEED + index) for index, (model, case) in enumerate(listed)]
    outcomes: list[Outcome] = in_parallel(judge, pieces)
    rows = []
    for name in (*CASES, "all"):
        chosen = [
            (case in CASES[model][1], found)
            for (model, case, _), found in zip(pieces, outcomes, strict=True)
            if name in (model, "all")
        ]
        accurate = [found for _, found in chosen if found.after < ACCURATE and found.after < found.before / 3]
        covered = [found.covered for solvable, found in chosen if solvable]
        rows.append(
            (
                name,
                len(chosen),
                len(chosen) - len(covered),
                sum(found.verdict == "apply" for _, found in chosen),
                sum(found.is_harmful for _, found in chosen),
                f"{sum(found.verdict == 'unreliable' for found in accurate)} of {len(accurate)}",
                f"{np.mean(covered):.1%}" if not name.startswith(("isar", "all")) else "",
            )
        )
    table(
        (
            "Model",
            "Problems",
            "Meant to be unsolvable",
            "`apply`",
            "Harmful `apply`",
            "Accurate but `unreliable`",
            "Within two sigma",
        ),
        rows,
    )
    for piece, found in zip(pieces, outcomes, strict=True):
        if found.is_harmful or os.environ.get("CALIBAPP_DEBUG"):
            print(
                *piece,
                found.verdict,
                f"{found.before:.3f} -> {found.after:.3f}, covered {found.covered:.2f}",
                "harmful" * found.is_harmful,
            )
