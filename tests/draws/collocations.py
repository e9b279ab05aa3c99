"""Networks as people collocate and deploy them, beside our re-implementations of the plain methods.

A table is judged by the RMS error that it leaves in the readings, noise included, as a share of the signal's swing.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import calibapp
from tests.draws.scoring import WORST_IGNORED, Outcome, kind_of, size

KINDS = {
    "all beside a monitor": 3,
    "in turns": 3,
    "a transfer node": 3,
    "two nodes": 2,
    "24-hour filters": 2,
    "baths": 2,
    "blind": 2,
    "a zero changes": 3,
    "deployed": 3,
    "deployed, offsets only": 1,
    "deployed, healthy": 2,
}
_AS_GOOD = 1.2  # times the baseline's error
_SOLVABLE = 0.5  # of the error, which the baseline must remove


@dataclass
class Site:
    """`truth` and `read` are (steps, nodes). Only the `scored` steps count."""

    truth: pd.DataFrame
    read: pd.DataFrame
    gains: np.ndarray
    monitor: pd.Series | None = None
    places: np.ndarray | None = None
    scored: slice = field(default_factory=lambda: slice(None))


def wander(rng, steps, width, count=1):
    slow = gaussian_filter1d(rng.standard_normal((steps, count)), width, axis=0)
    return slow / slow.std(axis=0)


def _signal(rng, times):
    """With a swing of 1: a temperature, or a skewed concentration."""
    steps, per_hour = len(times), pd.Timedelta("1h") / (times[1] - times[0])
    slow = wander(rng, steps, rng.uniform(2, 12) * per_hour) + 0.5 * wander(rng, steps, per_hour)
    daily = rng.uniform(0, 1.2) * np.sin(2 * np.pi * np.arange(steps) / per_hour / 24)[:, None]
    signal = np.exp(0.4 * (slow + daily)) if rng.random() < 0.5 else slow + daily + rng.uniform(0, 8)
    return signal / signal.std()


def _sites(rng, signal):
    """Each has a local part, partly shared with its neighbours, and a lasting swing and mean of its own."""
    count, local = rng.integers(8, 30), rng.uniform(0.05, 0.4)
    places = rng.uniform(0, 5000, (count, 2))
    near = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / rng.uniform(100, 3000))
    mixing = local * np.linalg.cholesky(near).T
    swings, means = rng.uniform(0, [[0.8], [1.2]]) * rng.standard_normal((2, count)) @ mixing
    passing = wander(rng, len(signal), rng.uniform(1, 8), count) @ mixing
    return signal.mean() + (signal - signal.mean()) * np.exp(swings) + means + passing, places


def draw(seed, kind=None):
    rng = np.random.default_rng([seed, 27])
    kind = kind or kind_of(rng, KINDS)
    days, minutes = rng.uniform(14, 45), rng.choice([15, 30, 60])
    days, minutes = {"24-hour filters": (rng.uniform(60, 150), 60), "baths": (0.1, 1)}.get(kind, (days, minutes))
    times = pd.date_range("2025-04-07", periods=int(days * 1440 / minutes), freq=f"{minutes}min", name="time")
    steps, places = len(times), None
    if kind == "baths":
        levels = np.linspace(0, 2.5, rng.integers(2, 5))
        signal = rng.permutation(levels)[np.arange(steps) * len(levels) // steps, None]
    else:
        signal = _signal(rng, times)
    truth = np.tile(signal, 2 if kind == "two nodes" else rng.integers(3, 8))
    spread = rng.choice([0.05, 0.15, 0.35])
    if kind.startswith("deployed"):
        (truth, places), spread = _sites(rng, signal), 0.01 if "healthy" in kind else rng.uniform(0.2, 0.5)
    count, quiet = truth.shape[1], 0.05 if kind == "baths" else 1
    gains = np.exp(rng.normal(0, spread * ("offsets only" not in kind), count))
    noise = quiet * 10 ** (rng.uniform(-38, -16) / 20) * np.exp(rng.normal(0, 0.3, count))
    own = quiet * rng.choice([0, 1]) * rng.uniform(0, 0.1) * wander(rng, steps, 10, count)
    read = gains * (truth + own) + rng.normal(0, 2 * spread, count) + noise * rng.standard_normal(truth.shape)
    names = [f"node{index}" for index in range(count)]
    monitor = pd.Series(signal[:, 0] + rng.normal(0, rng.uniform(0, 1) * noise.mean(), steps), times, name="value")
    site = Site(pd.DataFrame(truth, times, names), pd.DataFrame(read, times, names), gains, monitor, places)
    site.read = site.read.mask(rng.random(read.shape) < rng.uniform(0, 0.08))
    _arrange(rng, site, kind)
    return kind, site


def _arrange(rng, site, kind):
    """Who logs when, and what the reference is."""
    (steps, count), step = site.read.shape, np.arange(len(site.read))[:, None]
    if kind == "in turns":
        site.read = site.read.where(step * count // steps == np.arange(count))
    elif kind == "a transfer node":
        early = step < rng.uniform(0.3, 0.6) * steps
        site.read, site.monitor = site.read.mask(early & (np.arange(count) > 0)), site.monitor.where(early[:, 0])
    elif kind == "24-hour filters":
        site.monitor = site.monitor.resample("D").mean()[:-1][:: rng.choice([1, 3, 6])]
    elif kind == "a zero changes":
        shape = step / steps if rng.random() < 0.5 else step > rng.uniform(0.2, 0.75) * steps
        site.read.iloc[:, 0] += rng.choice([-1, 1]) * rng.uniform(0.5, 2) * shape[:, 0]
        site.scored = slice(-steps // 20, None)
    is_blind = kind in ("two nodes", "baths", "a zero changes") and rng.random() < 0.4
    if is_blind or kind == "blind" or site.places is not None:
        site.monitor = None


def calibrated(site, folder, **options):
    site.read.to_csv(folder / "log.csv", float_format="%.5f")
    if site.monitor is not None:
        site.monitor.dropna().to_csv(folder / "monitor.csv", float_format="%.5f")
        options["reference"] = folder / "monitor.csv"
    if site.places is not None:
        pd.DataFrame(site.places, site.read.columns.rename("sensor"), ["x", "y"]).to_csv(folder / "geometry.csv")
        options["geometry"] = folder / "geometry.csv"
    return calibapp.calibrate(folder / "log.csv", **options)


def baseline(site):
    """Regression on the monitor, or on a node that was; blind, matching each mean and spread to the median's."""
    if site.monitor is None:
        means, spreads = site.read.mean(), site.read.std()
        return (site.read - means) * spreads.median() / spreads + means.median()
    found, is_daily = site.read.copy(), len(site.monitor) < len(site.read)
    for name, own in site.read.items():
        pairs = pd.concat([own.resample("D").mean() if is_daily else own, site.monitor], axis=1, sort=True).dropna()
        pairs = pairs if len(pairs) else pd.concat([own, found.iloc[:, 0]], axis=1).dropna()
        found[name] = np.polyval(np.polyfit(*pairs.to_numpy().T, 1), own)
    return found


def error(site, values):
    """Blind, the gain and the offset common to all nodes are removed."""
    seen, values, truth = site.read.notna().to_numpy(), np.asarray(values), site.truth.to_numpy()
    slope, zero = (1, 0) if site.monitor is not None else np.polyfit(truth[seen], values[seen], 1)
    return size(((values - zero) / slope - truth)[site.scored][seen[site.scored]])


def compared(seed, folder, kind=None):
    """The outcome, and the baseline's error. Where that leaves half of the error or more, nothing is solvable."""
    kind, site = draw(seed, kind)
    result = calibrated(site, folder)
    rows = [result.sensors.index(name) for name in site.read]
    before, plain = error(site, site.read), error(site, baseline(site))
    after = error(site, site.read * result.corrections[rows, 0] + result.offsets[rows])
    left = np.log(np.abs(result.corrections[rows, 0] * site.gains))
    left -= left.mean() if site.monitor is None else 0
    covered = float(np.mean(8.686 * np.abs(left) <= 2 * result.sigma_db[rows, 0]))
    passed_over = np.sqrt(max(before**2 - plain**2, 0))
    harms = {"apply": after > 1.02 * before, "not-needed": passed_over > WORST_IGNORED}
    misleads, is_solvable = bool(harms.get(result.verdict, False)), plain < _SOLVABLE * before
    is_solved = is_solvable and result.verdict == "apply" and after <= _AS_GOOD * plain
    said = result.reasons[0]
    return Outcome(kind, result.verdict, before, after, covered, misleads, is_solvable, is_solved, said), plain
