"""Short takes of noise from far sources in free air: quick to make, for tests of how files are loaded."""

import numpy as np

RATE = 16000
BAND = (500, 4000)
RING = "circle:4:0.05"
LEVELS_DB = np.array([2.0, -1.0, 0.5, -1.5])
_POSITIONS = 0.05 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


def heard(spectrum, azimuth, levels_db=LEVELS_DB):
    """(samples, 4) of a source with that one-sided spectrum."""
    leads = 0.8 * _POSITIONS @ [np.cos(azimuth), np.sin(azimuth)] / 343
    turns = np.exp(2j * np.pi * np.outer(np.linspace(0, RATE / 2, len(spectrum)), leads))
    return np.fft.irfft(spectrum[:, None] * turns, axis=0) * 10 ** (levels_db / 20)


def takes(seed=0, count=8, length=6000, levels_db=LEVELS_DB):
    """One take per direction, with an RMS of about 0.02."""
    rng = np.random.default_rng(seed)
    return [
        0.02 * heard(np.fft.rfft(rng.standard_normal(length)), 2 * np.pi * index / count, levels_db)
        + 5e-4 * rng.standard_normal((length, 4))
        for index in range(count)
    ]
