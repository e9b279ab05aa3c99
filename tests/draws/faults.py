"""An array or a network in which one sensor has a fault that no gain can correct.

A draw is solved if that sensor alone is flagged, with the right status. It misleads if nothing is said of it.
"""

import numpy as np

import calibapp
from tests import ordinary_rooms, rooms, synthetic
from tests.draws import sparse
from tests.draws.scoring import Outcome, by_gains

STATUS = {
    "its level jumps": "unstable",
    "its polarity flips once": "unstable",
    "its polarity comes and goes": "unstable",
    "it holds only noise": "noise-only",
    "it is elsewhere": "misplaced",
    "it is swapped with a neighbour": "misplaced",
}


def _drawn(seed, kinds=tuple(STATUS)):
    return np.random.default_rng([seed, 9]), kinds[seed % len(kinds)]


def _spoilt(kind, row, rng):
    """One sensor's readings over time."""
    late = np.linspace(0, 1, len(row)) > rng.uniform(0.25, 0.75)
    match kind:
        case "its level jumps":
            return row * 10 ** (late * rng.choice([-1, 1]) * rng.uniform(4, 10) / 20)
        case "its polarity flips once":
            return np.where(late, -row, row)
        case "its polarity comes and goes":
            return row * (-1) ** (np.linspace(0, rng.uniform(3.5, 7), len(row)) // 1)
        case "it holds only noise":
            return rng.permutation(row)
    return row


def _moved(kind, positions, sensor, rng):
    """The positions as they are told. A sensor that is elsewhere is off by a third to two thirds of the width."""
    told, direction = positions.copy(), rng.standard_normal(3) * (np.ptp(positions, axis=0) > 0.02 * np.ptp(positions))
    if kind == "it is elsewhere":
        told[sensor] += rng.uniform(1, 2) / 3 * np.ptp(positions) * direction / np.linalg.norm(direction)
    elif kind == "it is swapped with a neighbour":
        other = np.argsort(np.linalg.norm(positions - positions[sensor], axis=1))[1]
        told[[sensor, other]] = told[[other, sensor]]
    return told


def _judged(kind, result, sensor, *truth):
    flags = {index: status for index, status in enumerate(result.status) if status != "ok"}
    is_told = sensor in flags or result.verdict == "unreliable" or "outvoted" in [one.name for one in result.checks]
    is_told |= any(note.startswith(f"{result.sensors[sensor]}: elsewhere or faulty") for note in result.notes)
    is_solved = flags.get(sensor) == STATUS[kind] and len(flags) == 1 + (kind == "it is swapped with a neighbour")
    table = by_gains(kind, result, *truth)
    said = f"{flags}, for {sensor}"
    return Outcome(kind, result.verdict, table.before, table.after, np.nan, not is_told, False, is_solved, said)


def microphones(seed, folder):
    rng, kind = _drawn(seed)
    positions = rooms.layout(rng.choice(["circle", "spiral"]), rng.integers(6, 13), rng.uniform(0.1, 0.3), rng)
    fixed = {"positions": positions, "healthy": False, "rt60": 0.35, "stops": int(rng.integers(10, 19)), "arc": 300}
    drawn, sensor = ordinary_rooms.draw(seed, "circle", **fixed), int(rng.integers(len(positions)))
    samples = drawn.samples.copy()
    samples[:, sensor] = _spoilt(kind, samples[:, sensor], rng)
    recording, geometry = rooms.save(folder, samples, _moved(kind, drawn.told, sensor, rng))
    result = calibapp.calibrate(recording, geometry=geometry, band=(500, 4000))
    return _judged(kind, result, sensor, drawn.errors.gains(result.frequencies))


def antennas(seed, folder):
    rng, kind = _drawn(seed)
    count, sources = int(rng.integers(10, 25)), int(rng.integers(1, 3))
    values, positions, gains, _ = synthetic.snapshots(rng, count=count, sources=sources, snr=rng.uniform(15, 30))
    sensor = int(rng.integers(count))
    values[sensor] = _spoilt(kind, values[sensor], rng)
    path, options = synthetic.save_snapshots(folder, values, _moved(kind, positions, sensor, rng))
    return _judged(kind, calibapp.calibrate(path, **options), sensor, gains[:, None], sparse.without_tilt(positions))


def network(seed, folder):
    rng, kind = _drawn(seed, tuple(STATUS)[:-1])  # neighbours in a smooth field read alike
    field, nodes = ("cosines", 30) if kind == "it is elsewhere" else ("constant", int(rng.integers(4, 12)))
    readings, points, gains, _ = synthetic.network(rng, field, nodes=nodes, memory=0.9, snr=rng.uniform(15, 30))
    sensor = int(rng.integers(nodes))
    usual = np.nanmean(readings[sensor])
    readings[sensor] = usual + _spoilt(kind, readings[sensor] - usual, rng)
    if kind == "it is elsewhere":
        points[sensor] = (points[sensor] + np.ptp(points) / 2) % np.ptp(points)
    path, options = synthetic.save_network(folder, readings, points if field == "cosines" else None)
    return _judged(kind, calibapp.calibrate(path, **options), sensor, gains[:, None])
