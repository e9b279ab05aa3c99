"""The paper's own problems, and snapshots of several unknown sources at once."""

import numpy as np

import calibapp
from calibapp.solvers.paper_problem import generate
from tests import rooms, synthetic
from tests.draws.scoring import by_gains, kind_of

MATRICES = {
    "complex": 40,
    "real": 12,
    "nearly healthy": 12,
    "too dense": 8,
    "too few signals": 7,
    "one scene": 7,
    "pure noise": 7,
    "wrong matrix": 7,
}
SNAPSHOTS = {
    "moving sources": 40,
    "standing sources": 20,
    "too dense": 10,
    "one layout": 10,
    "pure noise": 10,
    "wrong geometry": 10,
}


def matrix(seed, folder, kind=None):
    rng = np.random.default_rng([seed, 7])
    kind = kind or kind_of(rng, MATRICES)
    settings = {
        "atoms": 60,
        "rho": rng.uniform(0.05, 0.35),
        "signals": int(rng.integers(6, 25)),
        "snr": rng.uniform(15, 40),
        "p_c": rng.choice([0.1, 0.5, 1]),
    }
    changes = {
        "real": {"real": True, "rho": rng.uniform(0.05, 0.2)},
        "nearly healthy": {"sigma": rng.uniform(0, 0.05), "p_c": 0.01},
        "too dense": {"rho": rng.uniform(0.75, 1), "signals": 6},
        "too few signals": {"signals": 2, "rho": 0.5, "atoms": 30},
        "pure noise": {"snr": -30, "signals": 8},
    }
    problem = generate(seed, **settings | changes.get(kind, {}))
    data, atoms = problem.measurements, problem.matrix
    if kind == "one scene":
        data = synthetic.noisy(np.outer(data[:, 0], synthetic.complex_normal(rng, 10)), rng, 30)
    if kind == "wrong matrix":
        atoms = rng.permutation(atoms)
    return by_gains(kind, calibapp.solve(data, atoms).calibration, problem.gains[:, None])


def snapshots(seed, folder, kind=None):
    rng = np.random.default_rng([seed, 8])
    kind, count = kind or kind_of(rng, SNAPSHOTS), int(rng.integers(8, 25))
    settings = {"count": count, "scenes": 30, "sources": int(rng.integers(1, 3)), "snr": rng.uniform(12, 35)}
    changes = {
        "standing sources": {"scenes": 8, "repeats": 30},
        "too dense": {"sources": 15},
        "one layout": {"scenes": 1, "repeats": 100},
        "pure noise": {"snr": -30},
    }
    values, positions, drawn, _ = synthetic.snapshots(rng, **settings | changes.get(kind, {}))
    gains = np.exp(rng.normal(0, 0.18, count) + 1j * rng.normal(0, rng.choice([0.3, 10]), count))
    values = values * (gains / drawn)[:, None]
    if kind == "one layout":  # with no echo at all, one layout is right by luck
        values = values * (1 + 0.3 * synthetic.complex_normal(rng, count, 1))
    told = rng.permutation(positions) if kind == "wrong geometry" else positions
    path, options = synthetic.save_snapshots(folder, values, told)
    return by_gains(kind, calibapp.calibrate(path, **options), gains[:, None], without_tilt(positions))


def without_tilt(positions):
    """For `by_gains`: snapshots of unknown sources cannot show a tilt."""
    points = synthetic.WAVENUMBER * positions[:, :2]
    return lambda errors, rows: rooms.remaining(np.exp(synthetic.without_tilt(errors[:, 0], points[rows])[:, None]), 1)
