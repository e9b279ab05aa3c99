"""A simulated radar watching traffic, with a reflector straight ahead in its first frame."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Calibration, Option, Settings, Simulation, numbered
from calibapp_arrays.fitting.fmcw.echoes import turn_delays

OPTIONS = (
    Option("transmitters", "int", 3, "How many transmitters, each with four receivers", minimum=1, maximum=8),
    Option("frames", "int", 8, "How many frames", minimum=1, maximum=500),
)
_FREQUENCY = 77e9
_CHIRPS = 32
_SAMPLES = 64
_RECEIVERS = 4
_TARGETS = 3


def simulate(folder: Path, settings: Settings, seed: int) -> Simulation:
    rng, transmitters = np.random.default_rng(seed), settings["transmitters"]
    count = _RECEIVERS * transmitters
    own = [np.exp(rng.normal(0, 0.12, size) + 2j * np.pi * rng.random(size)) for size in (transmitters, _RECEIVERS)]
    gains, times = np.outer(*own).ravel(), np.arange(_CHIRPS)[:, None] + turn_delays(count, transmitters)
    cube = rng.normal(0, 0.5, (settings["frames"], _CHIRPS, count, _SAMPLES, 2)) @ [1, 1j]
    for number, frame in enumerate(cube):
        for target in range(_TARGETS if number else 1):
            cosine, doppler = (rng.uniform(-0.8, 0.8), rng.uniform(0.1, 0.4)) if number else (0, 0)
            across = gains * np.exp(1j * np.pi * (cosine * np.arange(count) + 2 * doppler * times + 2 * rng.random()))
            beat = (1 + 2 * target + rng.random()) / (2 * _TARGETS + 2)
            frame += across[:, :, None] * np.exp(2j * np.pi * beat * np.arange(_SAMPLES))
    data, geometry, known = (folder / name for name in ("cube.npz", "geometry.csv", "known.csv"))
    np.savez(data, cube=cube.astype(np.complex64), frequency=_FREQUENCY, transmitters=transmitters)
    np.savetxt(
        geometry,
        np.outer(np.arange(count), [299_792_458 / _FREQUENCY / 2, 0]),
        delimiter=",",
        header="x,y",
        comments="",
    )
    known.write_text("start,end,azimuth\n1,1,90\n", encoding="ascii")
    truth = Calibration(sensors=numbered(count), corrections=1 / gains[:, None], frequencies=np.array([_FREQUENCY]))
    return Simulation((data,), truth, geometry)
