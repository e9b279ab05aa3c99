"""A simulated aircraft of point scatterers, with a known phase error on each pulse."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Calibration, Option, Settings, Simulation, numbered, replacing, rms, write_variables
from calibapp_isar.physics.alignment import shifted_back

OPTIONS = (
    Option("pulses", "int", 128, "The number of pulses", minimum=16, maximum=4096),
    Option("bins", "int", 96, "The number of range bins", minimum=16, maximum=4096),
    Option("snr", "float", 15.0, "Signal-to-noise ratio per sample", "dB", minimum=-50, maximum=200),
    Option("phase_spread", "float", 360.0, "The width of the uniform phase errors", "degrees", minimum=0, maximum=360),
    Option("missing", "float", 0.0, "The share of pulses that are missing", minimum=0, maximum=0.9),
    Option("walk", "float", 0.0, "How far the target moves through range", "bins", minimum=0, maximum=1000),
)
_BEND = 0.5  # the target flies three times as fast at the end as at the start
# Fuselage, wings and tailplane, as (cross-range, range) at each end and a count of scatterers.
_LINES = (
    ((0, -0.3), (0, 0.32), 14),
    ((0, 0.1), (0.22, -0.06), 8),
    ((0, 0.1), (-0.22, -0.06), 8),
    ((-0.08, -0.3), (0.08, -0.3), 5),
)


def simulate(folder: Path, settings: Settings, seed: int) -> Simulation:
    """Write range profiles, (range bins, pulses)."""
    rng, pulses, bins = np.random.default_rng(seed), settings["pulses"], settings["bins"]
    points = np.vstack([np.linspace(start, end, count) for start, end, count in _LINES])
    points += rng.normal(0, 0.004, points.shape)
    strengths = rng.lognormal(0, 0.4, len(points)) * np.exp(2j * np.pi * rng.random(len(points)))
    envelopes = np.sinc(np.arange(bins)[:, None] - bins * (0.5 + points[:, 1]))
    profiles = (envelopes * strengths) @ np.exp(2j * np.pi * np.outer(points[:, 0], np.arange(pulses)))
    time = np.linspace(-0.5, 0.5, pulses)
    track = settings["walk"] * (time + _BEND * (time**2 - np.mean(time**2)))
    profiles = shifted_back(profiles.T, -track, 0).T
    gains = np.exp(1j * np.radians(settings["phase_spread"]) * (rng.random(pulses) - 0.5))
    noise = (rng.standard_normal(profiles.shape) + 1j * rng.standard_normal(profiles.shape)) / np.sqrt(2)
    recorded = (gains * profiles + rms(profiles) * 10 ** (-settings["snr"] / 20) * noise) * (
        rng.random(pulses) >= settings["missing"]
    )
    with replacing(path := folder / "pulses.npy") as temporary:
        write_variables(temporary, {"pulses": recorded.astype(np.complex64)})
    summary = {"range_shift": track} if settings["walk"] else {}
    truth = Calibration(sensors=numbered(pulses), corrections=1 / gains[:, None], summary=summary)
    return Simulation((path,), truth, options={"pulse_axis": "1"})
