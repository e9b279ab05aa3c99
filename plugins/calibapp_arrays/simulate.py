"""Simulated recordings with known gains: a source carried round microphones, or snapshots of antennas."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Array, Calibration, Option, Settings, Simulation, numbered, replacing, rms, write_variables
from calibapp_arrays.physics.ambiguity import free_shapes
from calibapp_arrays.physics.aperture import Aperture

OPTIONS = (
    Option("kind", "text", "microphones", "What to simulate", choices=("microphones", "antennas")),
    Option("sensors", "int", 16, "The number of sensors, on a spiral", minimum=4, maximum=256),
    Option("scenes", "int", 16, "Source positions, or snapshots of two sources", minimum=1, maximum=1000),
    Option("seconds", "float", 0.3, "The time at each position", "s", minimum=0.1, maximum=10),
    Option("rate", "int", 16000, "The sample rate", "Hz", minimum=12000, maximum=96000),
    Option("snr", "float", 30.0, "Signal-to-noise ratio", "dB", minimum=-50, maximum=200),
    Option("level_spread", "float", 1.5, "The spread of the sensors' levels", "dB", minimum=0, maximum=20),
    Option(
        "phase_spread",
        "float",
        15.0,
        "The spread of their phases, at 2.8 kHz for microphones",
        "degrees",
        minimum=0,
        maximum=1000,
    ),
)
_SOUND = 343.2
_LIGHT = 299_792_458.0
_CARRIER = 2.4e9
_ECHOES = 12


def simulate(folder: Path, settings: Settings, seed: int) -> Simulation:
    """Write a recording and its geometry. The phase errors have no tilt or curvature, which no one could find."""
    rng, count = np.random.default_rng(seed), int(settings["sensors"])
    turn = np.sqrt((np.arange(count) + 0.5) / count) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
    positions = np.round(0.04 * np.sqrt(count) * np.stack([turn.real, turn.imag, np.zeros(count)], axis=1), 4)
    shapes = free_shapes(Aperture.of(positions, 50.0), near=count > 6)
    levels = rng.normal(0, settings["level_spread"] * np.log(10) / 20, count)
    phases = rng.normal(0, np.radians(settings["phase_spread"]), count)
    levels, phases = levels - levels.mean(), phases - shapes @ (shapes.T @ phases)
    geometry = folder / "geometry.csv"
    with replacing(geometry) as temporary:
        rows = [f"{number},{x:g},{y:g},{z:g}\n" for number, (x, y, z) in enumerate(positions, 1)]
        temporary.write_text("".join(["sensor,x,y,z\n", *rows]), encoding="utf-8")
    if settings["kind"] == "antennas":
        gains, frequencies = np.exp(levels + 1j * phases)[:, None], np.array([_CARRIER])
        path = _antennas(folder, positions, gains, settings, rng)
    else:
        frequencies = np.arange(250.0, 5001, 250)
        gains = np.exp(levels[:, None] + 1j * np.outer(phases, frequencies / 2800))
        path = _microphones(folder, positions, levels, phases, settings, rng)
    return Simulation(
        (path,), Calibration(sensors=numbered(count), corrections=1 / gains, frequencies=frequencies), geometry
    )


def _antennas(folder: Path, positions: Array, gains: Array, settings: Settings, rng: np.random.Generator) -> Path:
    def normal(*shape: int) -> Array:
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    count = settings["scenes"]
    steering = np.exp(2j * np.pi * _CARRIER / _LIGHT * _directions(rng, 2 * count) @ positions.T)
    snapshots = gains * (steering * normal(2 * count, 1)).reshape(count, 2, -1).sum(axis=1).T
    snapshots += rms(snapshots) * 10 ** (-settings["snr"] / 20) * normal(*snapshots.shape)
    with replacing(path := folder / "snapshots.npz") as temporary:
        write_variables(temporary, {"snapshots": snapshots.astype(np.complex64), "frequency": np.array(_CARRIER)})
    return path


def _microphones(
    folder: Path, positions: Array, levels: Array, phases: Array, settings: Settings, rng: np.random.Generator
) -> Path:
    import soundfile

    rate = settings["rate"]
    length = int(settings["seconds"] * rate)
    frequencies = np.fft.rfftfreq(length, 1 / rate)[:, None]
    gains = np.exp(levels + 1j * frequencies / 2800 * phases)
    with (
        replacing(path := folder / "walk.wav") as temporary,
        soundfile.SoundFile(temporary, "w", rate, len(positions), "PCM_16") as file,
    ):
        for direction in _directions(rng, settings["scenes"]):
            # The source, and weak echoes from far points all round.
            echoes = rng.standard_normal((_ECHOES, 3))
            echoes *= (rng.uniform(3, 9, _ECHOES) / np.linalg.norm(echoes, axis=1))[:, None]
            response = np.zeros(gains.shape, complex)
            for strength, point in [(1.0, direction * rng.uniform(0.8, 1.3)), *((0.4, echo) for echo in echoes)]:
                distances = np.linalg.norm(positions - point, axis=1)
                response += strength * np.exp(-2j * np.pi * frequencies * distances / _SOUND) / distances
            sound = np.fft.irfft(gains * response * np.fft.rfft(rng.standard_normal(length))[:, None], length, axis=0)
            file.write(0.05 * (sound + 10 ** (-settings["snr"] / 20) * rng.standard_normal(sound.shape)))
    return path


def _directions(rng: np.random.Generator, count: int) -> Array:
    """Unit vectors in front of the array."""
    across = 0.9 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    return np.stack([across.real, across.imag, np.sqrt(1 - np.abs(across) ** 2)], axis=1)
