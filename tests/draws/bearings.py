"""Direction finders and MIMO radar, with coupled elements, echoes and rippled patterns.

No diagonal table undoes those, so the truth is the best one: each element's mean response over the ideal one, in the
directions that the array is for.
"""

from dataclasses import replace

import numpy as np

import calibapp
from tests import radio, rooms, synthetic
from tests.draws.scoring import by_gains, kind_of, must_name
from tests.synthetic import complex_normal

FINDERS = {"one known": 44, "all known": 44, "retuned take": 4, "I and Q swapped": 4, "a wrong direction": 4}
RADARS = {"reflector": 50, "three reflectors": 15, "traffic only": 20, "I and Q swapped": 8, "another board": 7}


def _elements(rng, positions, sector, coupling):
    """The response to azimuths in degrees, and the best diagonal gains over the `sector`."""
    count = len(positions)
    apart = np.linalg.norm(positions[:, None] - positions, axis=2) / radio.WAVELENGTH + np.diag(np.full(count, 1e9))
    mixing = np.eye(count) + coupling * apart.min() / apart * np.exp(2j * np.pi * (rng.random() - apart % 1))
    ripples = rng.uniform(0, 0.08) / np.sqrt(3) * complex_normal(rng, count, 3)
    orders = rng.choice([-1, 1], 3) * np.arange(1, 4)
    spread = rng.choice([rng.uniform(0.3, 0.8), 10])  # radians: cables cut alike, or anyhow
    gains = np.exp(rng.normal(0, rng.uniform(0.05, 0.25), count) + 1j * rng.normal(0, spread, count))

    def response(azimuths):
        patterns = 1 + ripples @ np.exp(1j * np.outer(orders, np.radians(azimuths)))
        return gains[:, None] * (mixing @ (patterns * radio.waves(positions, azimuths)))

    grid = np.linspace(*sector, 180, endpoint=False)
    return response, np.mean(response(grid) / radio.waves(positions, grid), axis=1, keepdims=True)


def direction_finder(seed, folder, kind=None):
    rng = np.random.default_rng([seed, 3])
    kind, count, is_line = kind or kind_of(rng, FINDERS), int(rng.integers(4, 9)), rng.random() < 0.5
    step = rng.uniform(0.35, 0.5) * radio.WAVELENGTH
    ring = rooms.layout("circle", count, step / np.sin(np.pi / count), rng)
    positions, sector = (radio.line(count, 2 * step), (25, 155)) if is_line else (ring, (0, 360))
    response, best = _elements(rng, positions, sector, 10 ** (rng.uniform(-30, -15) / 20))
    dwells, length = int(rng.integers(12, 37)), int(rng.integers(40, 200))
    azimuths = rng.uniform(*sector, dwells)
    echoes = 10 ** (rng.uniform(-25, -9) / 20) * np.exp(2j * np.pi * rng.random(dwells))
    patterns = response(azimuths) + echoes * response(rng.uniform(0, 180 if is_line else 360, dwells))
    clean = np.repeat(patterns, length, axis=1) * complex_normal(rng, dwells * length)
    takes = [synthetic.noisy(clean, rng, rng.uniform(0, 25))]
    listed = azimuths[: {"one known": 1, "retuned take": 1, "all known": dwells}.get(kind, 6)].copy()
    if kind == "retuned take":
        takes = np.split(takes[0], [dwells * 2 // 3 * length], axis=1)
        takes[1] = takes[1] * np.exp(2j * np.pi * rng.random((count, 1)))
    elif kind == "I and Q swapped":
        takes = [takes[0].conj()]
    elif kind == "a wrong direction":
        listed[rng.integers(6)] += rng.choice([-1, 1]) * rng.uniform(20, 60)
    rows = [f"{index * length + 1},{(index + 1) * length},{azimuth}" for index, azimuth in enumerate(listed)]
    (folder / "listed.csv").write_text("\n".join(["start,end,azimuth", *rows]))
    result = radio.calibrated(folder, positions, takes, sources=folder / "listed.csv")
    outcome = by_gains(kind, result, best)
    if kind == "retuned take":
        return must_name(replace(outcome, covered=np.nan), result, "take1.npy")
    if kind == "I and Q swapped":
        return must_name(replace(outcome, covered=np.nan), result, "I and Q")
    (_, was), (db, degrees) = (rooms.db_and_degrees(rooms.remaining(one, best)) for one in (1, result.corrections))
    is_close = bool(db <= 1 and degrees <= max(6, was / 3))
    return replace(outcome, is_solved=result.verdict == "apply" and is_close)


def _cube(rng, response, transmitters, reflectors, strength):
    """A frame for each still reflector, then traffic. Every target's echo has a weaker one from another direction."""
    count, chirps, samples, frames = len(response([90])), 32, 64, len(reflectors) + int(rng.integers(4, 11))
    times = np.arange(chirps)[:, None] + np.arange(count) // (count // transmitters) / transmitters
    cube, ground = complex_normal(rng, frames, chirps, count, samples), 10 ** (rng.uniform(-35, -15) / 20)
    for number, frame in enumerate(cube):
        is_still = number < len(reflectors)
        for _ in range(1 if is_still else rng.integers(1, 5)):
            azimuth = reflectors[number] if is_still else rng.uniform(30, 150)
            doppler = 0 if is_still else rng.choice([-1, 1]) * rng.uniform(0.06, 0.45)
            across = response([azimuth, rng.uniform(0, 180)]) @ [1, ground * np.exp(2j * np.pi * rng.random())]
            across = across * np.exp(2j * np.pi * (doppler * times + rng.random())) * strength * rng.uniform(0.5, 1.5)
            frame += across[:, :, None] * np.exp(2j * np.pi * rng.uniform(0.06, 0.47) * np.arange(samples))
    return cube


def radar(seed, folder, kind=None):
    rng = np.random.default_rng([seed, 4])
    kind, transmitters = kind or kind_of(rng, RADARS), int(rng.integers(1, 4))
    count = 4 * transmitters
    response, best = _elements(rng, radio.line(count), (30, 150), 10 ** (rng.uniform(-35, -18) / 20))
    reflectors = rng.uniform(50, 130, {"three reflectors": 3, "traffic only": 0}.get(kind, 1))
    strength = 10 ** rng.uniform(-0.3, 0.7)
    cubes = [_cube(rng, response, transmitters, reflectors, strength)]
    if kind == "I and Q swapped":
        cubes = [1j * cubes[0].conj()]
    elif kind == "another board":
        cubes.append(_cube(rng, _elements(rng, radio.line(count), (30, 150), 0.03)[0], transmitters, [], strength))
    files = [folder / f"cube{index}.npy" for index in range(len(cubes))]
    for file, cube in zip(files, cubes, strict=True):
        np.save(file, cube)
    options = radio.set_up(folder, radio.line(count, radio.LIGHT / 77e9)) | {"frequency": 77e9}
    if len(reflectors):
        rows = [f"{index},{index},{azimuth}" for index, azimuth in enumerate(reflectors, 1)]
        (folder / "known.csv").write_text("\n".join(["start,end,azimuth", *rows]))
        options["sources"] = folder / "known.csv"
    result = calibapp.calibrate(files, model="fmcw", transmitters=transmitters, **options)
    if kind == "traffic only":
        return by_gains(kind, result, best, without_ramp)
    outcome = by_gains(kind, result, best)
    if kind in ("I and Q swapped", "another board"):
        return must_name(replace(outcome, covered=np.nan), result, "I and Q" if "Q" in kind else "cube1.npy")
    return outcome


def without_ramp(errors, rows):
    return synthetic.without_tilt(errors[:, 0], np.pi / 2 * rows[:, None])[:, None]
