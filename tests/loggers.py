"""Loggers side by side, with known gains."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import calibapp

TIMES = pd.date_range("2025-03-03", periods=14 * 144, freq="10min", name="time")
NAMES = ("alder", "birch", "cedar", "elm", "fir", "oak")


def weather(rng, mean=15.0, daily=3.0, wander=4.0, smooth=6):
    slow = gaussian_filter1d(rng.standard_normal(len(TIMES)), smooth)
    return mean + daily * np.sin(2 * np.pi * (np.arange(len(TIMES)) / 144 + rng.random())) + wander * slow / slow.std()


def nodes(rng, truth, count=3, spread=0.25, noise=0.2):
    """The readings, and the gains."""
    gains = np.exp(rng.normal(0, spread, count))
    values = truth[:, None] * gains + rng.normal(0, 5 * spread, count) + rng.normal(0, noise, (len(truth), count))
    return pd.DataFrame(values.round(3), TIMES, NAMES[:count]), gains


def with_monitor(folder, readings, truth, hours=0, **options):
    """Against an hourly monitor whose clock is `hours` ahead."""
    readings.to_csv(folder / "nodes.csv")
    hourly = pd.DataFrame({"value": truth}, TIMES).resample("h").mean()
    hourly.set_axis(hourly.index + pd.Timedelta(hours=hours)).to_csv(folder / "monitor.csv")
    return calibapp.calibrate(folder / "nodes.csv", reference=folder / "monitor.csv", **options)


def gain_error(result, gains):
    """Of the nodes called `NAMES`, wherever those stand in the sensors' names."""
    rows = [next(row for row, sensor in enumerate(result.sensors) if name in sensor) for name in NAMES[: len(gains)]]
    return np.log(result.corrections[rows, 0] * gains).std()
