"""Boards whose worst microphone is near a limit, in ordinary rooms."""

from dataclasses import dataclass, replace

import numpy as np

import calibapp
from tests import ordinary_rooms, rooms


@dataclass
class Board:
    """`share` is the most of a limit that any microphone truly uses, and `naive` the same by matching levels alone."""

    has_bursts: bool
    share: float
    outcome: str
    is_named_wrongly: bool
    naive: float


def shares(gains, frequencies, result):
    """The most of a limit that each sensor uses, over the bands that `result` says it judged."""
    logs, worst = np.log(gains / gains.mean(axis=0)), np.zeros(len(gains))
    for part, values in (("db", 8.686 * logs.real), ("deg", np.degrees(logs.imag))):
        for low, high, limit in result.diagnostics["limits"].get(part, {}).get("bands", ()):
            within = (frequencies >= low) & (frequencies <= high)
            worst = np.maximum(worst, np.abs(values - np.median(values, axis=0))[:, within].max(axis=1) / limit)
    return worst


def judge(seed, folder, reach=(0.7, 1.3)):
    """One or two microphones of a healthy board are off by a share of a limit that is drawn from `reach`."""
    rng = np.random.default_rng([seed, 29])
    has_bursts = bool(rng.random() < 0.7)
    drawn = ordinary_rooms.draw(seed, healthy=True, pause=0.4 * has_bursts)
    count, top = len(drawn.told), rng.choice([2000, 3000, 4000])
    options = {"limit_db": rng.choice([1, 1.5, 2]), "band": (500, top) if rng.random() < 0.6 else None}
    options["limit_deg"] = rng.choice([5, 10]) if rng.random() < 0.6 else None
    extra = rooms.Errors(np.zeros(count), np.zeros(count), np.zeros(count))
    for sensor in rng.choice(count, 1 + (count > 8 and rng.random() < 0.3), replace=False):
        size = rng.uniform(*reach) * rng.choice([-1, 1])
        if options["limit_deg"] and rng.random() < 0.5:
            extra.delays[sensor] = size * options["limit_deg"] / 360 / top
        else:
            extra.levels[sensor] = size * options["limit_db"] / 8.686
    samples = extra.distort(drawn.samples)
    recording, geometry = rooms.save(folder, samples, drawn.told)
    result = calibapp.calibrate(recording, geometry=geometry, **options)
    frequencies = np.geomspace(100, 8000, 400)
    own = drawn.errors
    errors = replace(own, levels=own.levels + extra.levels, delays=own.delays + extra.delays)
    true = shares(errors.gains(frequencies), frequencies, result)
    named = [result.sensors.index(name) for name in result.outside_limits]
    levels = 20 * np.log10(samples.std(axis=0))
    naive = np.abs(levels - np.median(levels)).max() / options["limit_db"]
    return Board(has_bursts, true.max(), result.limits, bool((true[named] <= 1).any()), naive)
