"""A simulated network in a smooth, changing field, with known gains and offsets."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Calibration, Option, Settings, Simulation, replacing

OPTIONS = (
    Option("nodes", "int", 30, "The number of nodes", minimum=2, maximum=1000),
    Option("steps", "int", 400, "The number of hourly readings", minimum=10, maximum=100_000),
    Option("side_by_side", "bool", False, "Put all nodes in one place"),
    Option("snr", "float", 30.0, "Signal-to-noise ratio", "dB", minimum=-50, maximum=200),
    Option("gain_spread", "float", 0.2, "The spread of the log gains", minimum=0, maximum=2),
    Option("missing", "float", 0.1, "The share of readings that are missing", minimum=0, maximum=0.9),
)


def simulate(folder: Path, settings: Settings, seed: int) -> Simulation:
    """Write one wide table, and the positions unless the nodes are side by side."""
    from scipy.signal import lfilter  # slow to import, and every command loads this module

    rng, nodes, steps = np.random.default_rng(seed), settings["nodes"], settings["steps"]
    names = tuple(f"node{number}" for number in range(1, nodes + 1))
    points = np.round(rng.random((nodes, 2)), 3)
    orders = np.array([(0, 0)] if settings["side_by_side"] else [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)])
    weather = (
        lfilter([0.6], [1, -0.8], rng.standard_normal((len(orders), steps))) * 3 / (1 + orders.sum(axis=1))[:, None]
    )
    weather[0] += 4 * np.sin(2 * np.pi * np.arange(steps) / 24)
    field = np.prod(np.cos(np.pi * orders * points[:, None]), axis=2) @ weather
    logs, offsets = rng.standard_normal((2, nodes)) * [[settings["gain_spread"]], [2]]
    gains, offsets = np.exp(logs - logs.mean()), offsets - offsets.mean()
    readings = gains[:, None] * (15 + field - offsets[:, None]) + field.std() * 10 ** (
        -settings["snr"] / 20
    ) * rng.standard_normal(field.shape)
    readings[rng.random(field.shape) < settings["missing"]] = np.nan
    times = np.datetime64("2024-01-01T00:00") + np.arange(steps) * np.timedelta64(1, "h")
    with (
        replacing(path := folder / "logs.csv") as temporary,
        temporary.open("w", encoding="utf-8", newline="") as stream,
    ):
        stream.write(",".join(["time", *(f"{name} (degC)" for name in names)]) + "\n")
        for time, row in zip(times, readings.T.tolist(), strict=True):
            stream.write(",".join([str(time), *(f"{value:.2f}" for value in row)]).replace("nan", "") + "\n")
    truth = Calibration(sensors=names, corrections=1 / gains[:, None], offsets=offsets)
    if settings["side_by_side"]:
        return Simulation((path,), truth)
    with replacing(geometry := folder / "geometry.csv") as temporary:
        rows = [f"{name},{1000 * x:g},{1000 * y:g}\n" for name, (x, y) in zip(names, points, strict=True)]
        temporary.write_text("".join(["sensor,x,y\n", *rows]), encoding="utf-8")
    return Simulation((path,), truth, geometry)
