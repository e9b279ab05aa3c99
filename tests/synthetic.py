"""Problems for every model, made without calibapp's own simulators."""

import numpy as np
from scipy.signal import lfilter

from tests import rooms

FREQUENCY, SPEED = 2000.0, 343.0
WAVENUMBER = 2 * np.pi * FREQUENCY / SPEED


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def noisy(values, rng, snr):
    return values + np.sqrt(np.mean(np.abs(values) ** 2)) * 10 ** (-snr / 20) * complex_normal(rng, *values.shape)


def snapshots(
    rng, *, count=32, scenes=40, sources=2, snr=25, degrees=15, kind="plane", size=0.5, distance=None, repeats=1
):
    """Snapshots, positions, gains and directions. `degrees` None gives fully random phases."""
    positions = rooms.layout(kind, count, size, rng)
    if degrees is None:
        phases = rng.uniform(0, 2 * np.pi, count)
    else:
        phases = rooms.without_shapes(rng.normal(0, np.radians(degrees), count), positions)
    gains = np.exp(rng.normal(0, 0.18, count) + 1j * phases)
    directions = rng.standard_normal((scenes, sources, 3))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    if distance:
        ranges = np.linalg.norm(distance * directions[:, :, None] - positions, axis=3)
        steering = np.exp(-1j * WAVENUMBER * ranges) / ranges
    else:
        steering = np.exp(1j * WAVENUMBER * directions @ positions.T)
    clean = np.einsum("skm,skr->msr", steering, complex_normal(rng, scenes, sources, repeats)).reshape(count, -1)
    return noisy(gains[:, None] * clean, rng, snr), positions, gains, directions


def field_problem(seed, radians=0.4, decibels=1.3):
    """24 sensors and 40 snapshots of two off-grid sources at 25 dB. `radians` None gives fully random phases."""
    rng = np.random.default_rng(seed)
    values, positions, drawn, _ = snapshots(rng, count=24)
    phases = rng.uniform(0, 2 * np.pi, 24) if radians is None else rng.normal(0, radians, 24)
    gains = np.exp(rng.normal(0, decibels / 8.686, 24) + 1j * phases)
    return values * (gains / drawn)[:, None], positions, gains


def save_snapshots(folder, values, positions):
    """The file, and the options to calibrate it with."""
    np.save(folder / "snapshots.npy", values)
    np.savetxt(folder / "geometry.csv", positions, delimiter=",", header="x,y,z", comments="")
    return folder / "snapshots.npy", {"geometry": folder / "geometry.csv", "frequency": FREQUENCY, "speed": SPEED}


def without_tilt(errors, points):
    """The log of `errors` (sensors,), less any tilt over `points` (sensors, 1 or 2), however large."""
    axis = np.linspace(-2, 2, 201 if points.shape[1] == 2 else 20001)
    tilts = np.stack(np.meshgrid(*[axis] * points.shape[1]), axis=-1).reshape(-1, points.shape[1])
    turns = np.exp(1j * tilts @ points.T)
    logs = rooms.remaining((errors * turns[np.abs(turns @ errors).argmax()])[:, None], 1)[:, 0]
    shapes = np.column_stack([np.ones(len(points)), points])
    return logs - 1j * shapes @ np.linalg.lstsq(shapes, logs.imag)[0]


def pulses(rng, *, count=96, bins=48, scatterers=30, snr=15, spread=2 * np.pi):
    """Range profiles (bins, pulses) of off-grid scatterers, with the phase error on each pulse."""
    strengths = np.zeros((bins, scatterers), complex)
    strengths[rng.integers(bins, size=scatterers), np.arange(scatterers)] = complex_normal(rng, scatterers)
    clean = strengths @ np.exp(2j * np.pi * np.outer(rng.uniform(-0.5, 0.5, scatterers), np.arange(count)))
    gains = np.exp(1j * spread * (rng.random(count) - 0.5))
    return noisy(clean * gains, rng, snr), gains


def entropy(profiles):
    shares = np.abs(np.fft.fft(profiles, axis=1)) ** 2
    shares /= shares.sum()
    return float(-np.sum(shares * np.log(shares + 1e-30)))


def field_modes(kind, points, rng):
    x, y = points.T
    squares = np.sum((points[:, None] - points) ** 2, axis=2)
    match kind:
        case "constant":
            return np.ones((len(x), 1))
        case "cosines":
            return np.stack(
                [np.cos(np.pi * i * x) * np.cos(np.pi * j * y) / (1 + i + j) for i in range(3) for j in range(3)],
                axis=1,
            )
        case "polynomials":
            return np.stack([x**0, x, y, x * x, x * y, y * y], axis=1)
        case "random field" | "rough":
            values, vectors = np.linalg.eigh(np.exp(-squares / (0.32 if kind == "random field" else 0.004)))
            swings = np.exp(rng.normal(0, 0.2, (len(x), 1))) if kind == "rough" else 1
            return swings * vectors * np.sqrt(np.maximum(values, 0))
        case "plane waves":
            return np.column_stack([x**0, 0.5 * np.cos(points @ rng.normal(0, 2.5, (2, 6)) + rng.uniform(0, 7, 6))])
        case "plumes":
            return np.column_stack([x**0, np.exp(-np.sum((points[:, None] - rng.random((5, 2))) ** 2, axis=2) / 0.18)])


def network(rng, kind="cosines", *, nodes=50, steps=500, snr=30, spread=0.2, missing=0.1, memory=0.0):
    """Readings (nodes, steps), positions, gains and offsets: reading = gain x field + offset."""
    points = rng.random((nodes, 2))
    modes = field_modes(kind, points, rng)
    field = modes @ lfilter([1], [1, -memory], rng.standard_normal((modes.shape[1], steps)))
    gains, offsets = np.exp(rng.normal(0, spread, nodes)), rng.normal(0, 5 * spread, nodes)
    readings = (
        gains[:, None] * (5 + field / field.std())
        + offsets[:, None]
        + 10 ** (-snr / 20) * rng.standard_normal(field.shape)
    )
    return np.where(rng.random(field.shape) < missing, np.nan, readings), 1000 * points, gains, offsets


def save_network(folder, readings, points=None):
    """The wide table, and the options to calibrate it with."""
    header = ",".join(["time", *(f"n{number}" for number in range(1, len(readings) + 1))])
    table = np.column_stack([np.arange(readings.shape[1]), readings.T])
    np.savetxt(folder / "logs.csv", table, "%.6g", ",", header=header, comments="")
    if points is None:
        return folder / "logs.csv", {}
    np.savetxt(folder / "geometry.csv", points, delimiter=",", header="x,y", comments="")
    return folder / "logs.csv", {"geometry": folder / "geometry.csv"}
