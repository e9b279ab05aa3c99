"""Sensor networks. A result is judged by the RMS error of the clean readings, as a share of the signal's swing."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import calibapp
from tests import synthetic
from tests.draws.scoring import WORST_IGNORED, Outcome, kind_of, size, working

KINDS = {
    "side by side": 22,
    "beside a monitor": 22,
    "baths": 6,
    "smooth field": 12,
    "offsets only": 6,
    "uneven field": 8,
    "a zero jumps": 5,
    "moved away": 5,
    "not side by side": 6,
    "wrong geometry": 4,
    "pure noise": 4,
}
_FIELDS = {
    "smooth field": ("cosines", "polynomials", "random field"),
    "offsets only": ("cosines", "polynomials", "random field"),
    "uneven field": ("plane waves", "plumes", "rough"),
    "not side by side": ("cosines", "plumes"),
    "wrong geometry": ("cosines", "random field"),
}
_ACCURATE = 0.1  # of the swing


def _wander(rng, rows, steps, width):
    slow = gaussian_filter1d(rng.standard_normal((rows, steps)), width, axis=1)
    return slow / slow.std(axis=1, keepdims=True)


def _truth(kind, rng):
    """What each node should read (nodes, steps), with a swing of 1, and the nodes' places."""
    steps, width = int(rng.integers(400, 1500)), rng.uniform(0.5, 8)
    if kind == "baths":
        levels = np.repeat(np.linspace(-1.2, 1.2, rng.integers(2, 4)), rng.integers(20, 80))
        return np.tile(levels, (rng.integers(3, 9), 1)), None
    if kind not in _FIELDS:
        daily = rng.uniform(0, 1.5) * np.sin(2 * np.pi * np.arange(steps) / 48)
        signal = daily + _wander(rng, 1, steps, width)[0]
        return np.tile(signal / signal.std(), (rng.integers(3, 11), 1)), None
    points = rng.random((rng.integers(12, 36), 2))
    modes = synthetic.field_modes(str(rng.choice(_FIELDS[kind])), points, rng)
    field = modes @ _wander(rng, modes.shape[1], steps, width)
    field = field / field.std() + rng.choice([0, rng.uniform(1, 4)]) * _wander(rng, 1, steps, width)
    return field / field.std(), 1000 * points


def judge(seed, folder, kind=None):
    rng = np.random.default_rng([seed, 6])
    kind = kind or kind_of(rng, KINDS)
    truth, points = _truth(kind, rng)
    (count, steps), spread = truth.shape, rng.choice([0.02, 0.1, 0.3])
    truth = truth + rng.uniform(0, 5)
    gains = np.exp(rng.normal(0, spread * (kind != "offsets only"), (count, 1)))
    offsets = rng.normal(0, 0.5 if kind == "offsets only" else 2 * spread, (count, 1))
    clean, noise = gains * truth + offsets, 10 ** (rng.uniform(-40, -15) / 20) / (10 if kind == "baths" else 1)
    # Each node also answers slowly to something of its own, as real ones do to humidity.
    own = rng.choice([0, 1]) * rng.uniform(0, 0.1) * _wander(rng, count, steps, 10) * (kind != "baths")
    read = clean + own + (30 if kind == "pure noise" else noise) * rng.standard_normal(truth.shape)
    late = np.arange(steps) > rng.uniform(0.35, 0.7) * steps
    if kind == "a zero jumps":
        jump = rng.choice([-1, 1]) * rng.uniform(0.8, 2)
        read[0, late] += jump
        clean[0] += jump  # the table is for the node as it reads now
    elif kind == "moved away":
        read[:, late] += (gains * (0.7 * _wander(rng, count, steps, 5) - 0.5 * (truth - truth.mean())))[:, late]
    read[rng.random(read.shape) < rng.uniform(0, 0.1)] = np.nan
    times, names = pd.date_range("2025-03-03", periods=steps, freq="30min", name="time"), _names(count)
    pd.DataFrame(read.T, times, names).to_csv(folder / "log.csv", float_format="%.5f")
    options = {}
    if has_monitor := kind == "beside a monitor" or (points is None and kind != "side by side" and rng.random() < 0.6):
        monitor = truth[0] + rng.normal(0, noise * rng.uniform(0, 1), steps)
        pd.DataFrame({"value": monitor}, times).to_csv(folder / "monitor.csv", float_format="%.5f")
        options["reference"] = folder / "monitor.csv"
    if points is not None and kind != "not side by side":
        told = rng.permutation(points) if kind == "wrong geometry" else points
        pd.DataFrame(told, pd.Index(names, name="sensor"), ["x", "y"]).to_csv(folder / "geometry.csv")
        options["geometry"] = folder / "geometry.csv"
    return _scored(kind, calibapp.calibrate(folder / "log.csv", **options), clean, truth, gains, has_monitor)


def _names(count):
    return [f"node{chr(97 + index // 26)}{chr(97 + index % 26)}" for index in range(count)]


def _scored(kind, result, clean, truth, gains, has_monitor):
    """Blind, the gain and the offset common to all nodes are removed."""
    nodes = [node for node, name in enumerate(_names(len(clean))) if result.sensors.index(name) in working(result)]
    rows, clean, truth = [result.sensors.index(_names(len(clean))[node]) for node in nodes], clean[nodes], truth[nodes]

    def error(values):
        slope, zero = (1, 0) if has_monitor else np.polyfit(truth.ravel(), values.ravel(), 1)
        return size((values - zero) / slope - truth)

    before, after = error(clean), error(clean * result.corrections[rows] + result.offsets[rows, None])
    left = np.log(np.abs(result.corrections[rows] * gains[nodes]))
    covered = np.mean(8.686 * np.abs(left - (0 if has_monitor else left.mean())) <= 2 * result.sigma_db[rows])
    misleads = bool({"apply": after > before, "not-needed": before > WORST_IGNORED}.get(result.verdict, False))
    is_accurate = after < min(_ACCURATE, before / 3)
    if kind == "a zero jumps":  # the user must be told
        misleads |= result.verdict != "unreliable" and 0 in nodes and "nodeaa" not in " ".join(result.notes)
    is_solved = result.verdict != "unreliable" and not misleads
    said = result.reasons[0]
    return Outcome(kind, result.verdict, before, after, float(covered), misleads, bool(is_accurate), is_solved, said)
