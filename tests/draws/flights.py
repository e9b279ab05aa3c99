"""ISAR. A result is judged by the image of the target alone, without its noise."""

import numpy as np

import calibapp
from tests import synthetic
from tests.draws.bearings import without_ramp
from tests.draws.scoring import Outcome, coverage, kind_of, working

KINDS = {
    "random phases": 25,
    "slow phases": 20,
    "small errors": 10,
    "in focus": 8,
    "pulses missing": 7,
    "walks, aligned": 10,
    "walks, not aligned": 8,
    "too dense": 7,
    "pure noise": 5,
}
# Of entropy: what an accurate table may leave, and what `not-needed` may pass over.
_NEAR, _WORST_IGNORED = 0.35, 0.5


def entropy(samples):
    """Of the image of pulses x frequencies, padded so that it matters little where a scatterer falls."""
    shares = np.abs(np.fft.fft2(samples, 2 * np.array(samples.shape), axes=(0, 1))) ** 2
    shares /= shares.sum()
    return float(-np.sum(shares * np.log(shares + 1e-30)) - np.log(4))


def judge(seed, folder, kind=None):
    rng = np.random.default_rng([seed, 5])
    kind, pulses, bins = kind or kind_of(rng, KINDS), int(rng.integers(64, 193)), int(rng.integers(32, 97))
    time, band = np.arange(pulses) / pulses - 0.5, np.arange(bins) / bins - 0.5
    points = int(rng.integers(1500, 5000) if kind == "too dense" else rng.integers(8, 81))
    across, along = rng.uniform(-1, 1, (2, points)) * (0.5 if kind == "too dense" else rng.uniform(0.12, 0.3))
    sizes = np.exp(0.4 * rng.standard_normal(points) + 2j * np.pi * rng.random(points))
    ideal = (np.exp(2j * np.pi * pulses * np.outer(time, across)) * sizes) @ np.exp(
        -2j * np.pi * bins * np.outer(along, band)
    )
    phases, track = 2 * np.pi * rng.random(pulses), np.zeros(pulses)
    if kind == "slow phases":
        phases = rng.normal(0, 60) * time**2 + rng.normal(0, 60) * time**3 + rng.normal(0, 1) * np.sin(20 * time)
    elif kind in ("small errors", "in focus"):
        phases = rng.normal(0, rng.uniform(0, 0.6), pulses) * (kind == "small errors")
    elif kind.startswith("walks"):
        track = rng.uniform(2, 10) * time + rng.choice([0, 1]) * rng.normal(0, 2) * time**2
        phases = phases * rng.choice([0, 1]) - 2 * np.pi * track / 0.03
    present = rng.random(pulses) > rng.uniform(0.1, 0.5) * (kind == "pulses missing")
    ideal = ideal * present[:, None]
    clean = ideal * np.exp(1j * phases[:, None] - 2j * np.pi * np.outer(track, band))
    recorded = synthetic.noisy(clean, rng, -40 if kind == "pure noise" else rng.uniform(-3, 25)) * present[:, None]
    np.save(folder / "pulses.npy", recorded)
    options = {"pulse_axis": 0, "fast_time": "frequency", "align": kind != "walks, not aligned"}
    result = calibapp.calibrate(folder / "pulses.npy", model="isar", **options)
    calibapp.apply(result, folder / "pulses.npy", folder / "focused.npy", force=True)
    focused = clean * np.load(folder / "focused.npy") / np.where(present[:, None], recorded, 1)
    best, before, after = entropy(ideal), entropy(clean), entropy(focused)
    harms = {"apply": after - best > max((before - best) / 2, 0.02), "not-needed": before - best > _WORST_IGNORED}
    misleads = bool(harms.get(result.verdict, False))
    rows = working(result)
    left = without_ramp((result.corrections[:, 0] * np.exp(1j * phases))[rows, None], rows)
    return Outcome(
        kind,
        result.verdict,
        before - best,
        after - best,
        # Shifting a pulse turns it too, so an aligned table has no one true phase.
        np.nan if kind == "walks, aligned" else coverage(result, left, rows),
        misleads,
        bool(after - best < min(_NEAR, (before - best) / 3) and before - best > 0.05),
        result.verdict != "unreliable" and not misleads,
        result.reasons[0],
    )
