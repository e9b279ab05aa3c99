"""Many sources at once, for antennas and for microphones, and a backend that does nothing."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

import calibapp
from calibapp.plugin import Solution
from calibapp.registry import BACKENDS
from tests import ordinary_rooms, rooms, synthetic
from tests.synthetic import complex_normal

HALF_WAVE = np.pi / synthetic.WAVENUMBER


def lattice(rows, columns=1):
    """Half a wavelength apart."""
    points = HALF_WAVE * np.array([[x, y, 0.0] for x in range(rows) for y in range(columns)])
    return points - points.mean(axis=0)


def waves(rng, positions, count, distance=None):
    """(sensors, count), from directions anywhere on a line, or within 45 degrees of straight ahead of a plane."""
    is_line = not positions[:, 1].any()
    directions = np.pad(rng.uniform(-1, 1, (count, 2)) * ([0.95, 0] if is_line else 0.65), ((0, 0), (0, 1)))
    if distance is None:
        return np.exp(1j * synthetic.WAVENUMBER * positions @ directions.T)
    directions[:, 2] = np.sqrt(1 - np.sum(directions**2, axis=1))
    ranges = np.linalg.norm(positions[:, None] - distance * directions, axis=2)
    return np.exp(-1j * synthetic.WAVENUMBER * ranges) * distance / ranges


def passing(rng, positions, sources, snapshots=30):
    """Each snapshot has new sources."""
    return np.column_stack([waves(rng, positions, sources) @ complex_normal(rng, sources) for _ in range(snapshots)])


def steady(rng, positions, sources, snapshots=3000, echo=0.0, distance=None):
    """Independent sources of unlike strengths, each with one coherent `echo`."""
    direct, reflected = (waves(rng, positions, sources, distance) for _ in range(2))
    patterns = (direct + echo * reflected) * np.exp(0.5 * rng.standard_normal(sources))
    return patterns @ complex_normal(rng, sources, snapshots)


def recorded(rng, clean, snr=30, radians=0.6):
    """Through sensors that err independently, and their gains."""
    gains = np.exp(rng.normal(0, 0.2, len(clean)) + 1j * rng.normal(0, radians, len(clean)))
    return synthetic.noisy(gains[:, None] * clean, rng, snr), gains


def calibrated(folder, values, positions, **options):
    path, saved = synthetic.save_snapshots(folder, values, positions)
    return calibapp.calibrate(path, **saved, **options)


def left(result, gains, positions):
    """In dB and degrees, apart from the tilt."""
    kept = [index for index in range(len(gains)) if not result.is_left_out(index)]
    points = synthetic.WAVENUMBER * positions[kept, : 2 if positions[:, 1].any() else 1]
    return rooms.db_and_degrees(synthetic.without_tilt((result.corrections[:, 0] * gains)[kept], points))


def machines(folder, seed, at_once, microseconds=60, stops=10):
    """An acoustic camera's recording and options, with its sensors' errors and positions."""
    rng = np.random.default_rng([seed, 25])
    positions = rooms.layout("plane", 20, 0.5, rng)
    room, centre, sound = np.array([7.0, 6.0, 3.4]), np.array([3.3, 2.8, 1.2]), 0
    for _ in range(at_once):
        directions = np.column_stack([rng.uniform(-1, 1, (stops, 2)), np.ones(stops)])
        places = centre + 1.2 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        heard = [ordinary_rooms.impulse_responses(room, 0.2, centre + positions, place) for place in places]
        sound = sound + rooms.walk(np.array(heard), rng, 0.4)
    errors = rooms.Errors.draw(positions, rng, microseconds=microseconds)
    path, geometry = rooms.save(folder, rooms.add_noise(errors.distort(sound), rng), positions)
    return path, {"geometry": geometry, "band": (500, 4000)}, errors, positions


def left_over_band(result, errors, positions):
    """In dB and degrees, apart from the tilt and the curvature."""
    logs = rooms.remaining(result.corrections, errors.gains(result.frequencies))
    return rooms.db_and_degrees(logs.real + 1j * rooms.without_shapes(np.unwrap(logs.imag), positions))


@contextmanager
def idle_backend():
    """Within this, `auto` returns gains of 1."""

    def solve(_, problem, settings, monitor):
        return Solution(np.ones(problem.shape[0], problem.measurements.dtype), np.zeros(problem.shape[1:]), "Idle.")

    with mock.patch.object(type(BACKENDS.get("auto")), "solve", solve):
        yield
