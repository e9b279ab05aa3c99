"""Recordings of arrays as they are built and wired, and how far positions are from the truth."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import orthogonal_procrustes
from scipy.signal import resample

import calibapp
from tests import ordinary_rooms, rooms

BAND = (500, 4000)
_WAVES = 4  # in each of 64,000 bins
# A careful walk, all round and near, in a fairly dry room.
CAREFUL = {"rt60": 0.3, "stops": 20, "arc": 360, "heights": (0.1, 0.9), "distance": 0.9, "seconds": 0.4}
PLAIN = {"healthy": False, "ruler": 0.0, "speech": False, "beam": 0.0, "snr": 30}


def walked(seed, family, **fixed):
    return ordinary_rooms.draw(seed, family, **CAREFUL | PLAIN | fixed)


def spiral(count=16, radius=0.18):
    turn = radius * np.sqrt((np.arange(count) + 0.5) / count) * np.exp(2.39996j * np.arange(count))
    return np.stack([turn.real, turn.imag, np.zeros(count)], axis=1)


def grid(side=4, step=0.04):
    rows, columns = np.divmod(np.arange(side**2), side)
    return step * (np.stack([columns, rows, 0 * rows], axis=1) - np.array([1, 1, 0]) * (side - 1) / 2)


def calibrated(folder, drawn, samples=None, told=None, **options):
    recording, geometry = rooms.save(
        folder, drawn.samples if samples is None else samples, drawn.told if told is None else told
    )
    return calibapp.calibrate(recording, **{"geometry": geometry, "band": BAND, **drawn.options, **options})


def left(result, errors, lags=0.0, but_for=None):
    """dB and degrees, apart from the tilt and curvature at the positions `but_for`. `lags` are in samples."""
    late = np.exp(-2j * np.pi * np.outer(lags, result.frequencies) / rooms.RATE)
    logs = rooms.remaining(result.corrections, errors.gains(result.frequencies) * late)
    return rooms.db_and_degrees(logs if but_for is None else rooms.untilted(logs, but_for))


def lagged(samples, lags):
    return np.stack(
        [np.append(np.zeros(lag), one[: len(one) - lag]) for one, lag in zip(samples.T, lags, strict=True)], 1
    )


def drifting(samples, channels, ppm):
    fine, changed = resample(samples[:, channels], 4 * len(samples)), samples.copy()
    changed[:, channels] = CubicSpline(np.arange(len(fine)) / 4, fine)(np.arange(len(samples)) * (1 - ppm * 1e-6))
    return changed


def ambient(rng, positions, seconds=8, fan=0.0):
    """Plane waves of noise from other directions at each frequency, and a fan with `fan` times their power."""
    hz = np.fft.rfftfreq(seconds * rooms.RATE, 1 / rooms.RATE)
    wavenumbers, spectra = 2 * np.pi * hz / 343, 0
    for _ in range(_WAVES):
        directions = rng.standard_normal((len(hz), 3))
        along = directions @ positions.T / np.linalg.norm(directions, axis=1, keepdims=True)
        spectra = spectra + np.exp(1j * (wavenumbers[:, None] * along + rng.uniform(0, 2 * np.pi, (len(hz), 1))))
    place = rng.standard_normal(3)
    distances = np.linalg.norm(positions - 1.5 * place / np.linalg.norm(place), axis=1)
    hum = np.exp(1j * (rng.uniform(0, 2 * np.pi, (len(hz), 1)) - np.outer(wavenumbers, distances))) * 1.5 / distances
    return np.fft.irfft(spectra + np.sqrt(fan * _WAVES) * hum, axis=0)


def millimetres_apart(found, true):
    """The RMS distance after the best turn or mirror."""
    found, true = (points[np.isfinite(found[:, 0])] for points in (found, true))
    found, true = found - found.mean(axis=0), true - true.mean(axis=0)
    return 1000 * np.sqrt(np.mean(np.sum((found @ orthogonal_procrustes(found, true)[0] - true) ** 2, axis=1)))
