"""Antenna and radar problems, and plain re-implementations to compare with: StefCal and the polar-format image."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import nnls
from scipy.signal import resample

import calibapp
from tests.synthetic import complex_normal

LIGHT, CARRIER, DWELL = 299_792_458.0, 868e6, 32
WAVELENGTH = LIGHT / CARRIER


def line(places, wavelength=WAVELENGTH):
    """At half wavelengths: a count, or the places themselves."""
    return np.outer(np.arange(places) if np.isscalar(places) else places, [wavelength / 2, 0, 0])


def cables(rng, count):
    return np.exp(rng.normal(0, 0.15, count) + 2j * np.pi * rng.random(count))


def waves(positions, azimuths, wavelength=WAVELENGTH):
    turns = np.radians(azimuths)
    return np.exp(2j * np.pi / wavelength * positions[:, :2] @ np.array([np.cos(turns), np.sin(turns)]))


def snapshots(rng, positions, azimuths, gains, *, steady=False, echo=0.0, coupling=0.0, snr=25):
    """DWELL snapshots of one transmitter at each azimuth. Each has an echo of its own, and neighbours are coupled."""
    count = len(positions)
    clean = waves(positions, azimuths) + echo * waves(positions, rng.uniform(0, 180, len(azimuths))) * np.exp(
        6j * rng.random(len(azimuths))
    )
    mixing = np.eye(count) + coupling * np.exp(6j * rng.random()) * (np.eye(count, k=1) + np.eye(count, k=-1))
    clean = np.repeat(mixing @ clean, DWELL, axis=1)
    clean = clean * (1 if steady else np.exp(2j * np.pi * rng.random(clean.shape[1])))
    return gains[:, None] * clean + complex_normal(rng, *clean.shape) * 10 ** (-snr / 20)


def set_up(folder, positions, known=None):
    """The options. `known` maps a dwell's number, from 0, to its azimuth."""
    np.savetxt(folder / "geometry.csv", positions, delimiter=",", header="x,y,z", comments="")
    rows = [f"{index * DWELL + 1},{(index + 1) * DWELL},{azimuth}" for index, azimuth in (known or {}).items()]
    (folder / "known.csv").write_text("\n".join(["start,end,azimuth", *rows]))
    return {
        "geometry": folder / "geometry.csv",
        "frequency": CARRIER,
        "sources": folder / "known.csv" if known else None,
    }


def calibrated(folder, positions, takes, known=None, **options):
    files = [folder / f"take{index}.npy" for index in range(len(takes))]
    for file, take in zip(files, takes, strict=True):
        np.save(file, take)
    return calibapp.calibrate(files, **set_up(folder, positions, known) | options)


def radar_frames(rng, gains, dopplers, transmitters=3, frames=8, chirps=32, samples=64):
    """The first frame holds a still reflector straight ahead, at a quarter of the range; the others hold traffic."""
    count = len(gains)
    times = np.arange(chirps)[:, None] + np.arange(count) // (count // transmitters) / transmitters
    cube = complex_normal(rng, frames, chirps, count, samples)
    for number, frame in enumerate(cube):
        for target in range(3 if number else 1):
            azimuth, doppler = (rng.uniform(30, 150), rng.uniform(*dopplers)) if number else (90, 0)
            beat = 0.1 + 0.25 * target + rng.uniform(0, 0.1) if number else 0.25
            across = gains * waves(line(count), [azimuth])[:, 0] * np.exp(2j * np.pi * (doppler * times + rng.random()))
            frame += 2 * across[:, :, None] * np.exp(2j * np.pi * beat * np.arange(samples))
    return cube


def sky_terms(options):
    """Each listed source's visibilities (sources, sensors, sensors), and the baselines' lengths in wavelengths."""
    positions = np.loadtxt(options["geometry"], delimiter=",", skiprows=1) * options["frequency"] / LIGHT
    azimuth, elevation = np.radians(np.loadtxt(options["sources"], delimiter=",", skiprows=1, usecols=(1, 2))).T
    directions = np.stack([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    waves = np.exp(2j * np.pi * positions @ directions).T
    return waves[:, :, None] * waves[:, None].conj(), np.linalg.norm(positions[:, None] - positions, axis=2)


def sky_model(covariance, terms, gains, used):
    """With the powers that fit the `used` baselines best."""
    seen = terms * np.outer(gains, gains.conj())
    design, wanted = seen[:, np.triu(used)].T, covariance[np.triu(used)]
    powers = nnls(np.vstack([design.real, design.imag]), np.append(wanted.real, wanted.imag), maxiter=5000)[0]
    return np.tensordot(powers, seen, 1)


def unexplained(covariance, terms, gains, used, judged=None):
    judged = used if judged is None else judged
    misfit = covariance - sky_model(covariance, terms, gains, used)
    return float(np.sum(np.abs(misfit[judged]) ** 2) / np.sum(np.abs(covariance[judged]) ** 2))


def stefcal(covariance, terms, used):
    gains, sky = np.ones(len(covariance), complex), terms.sum(axis=0)
    for step in range(300):
        if step > 30 and step % 5 == 0:
            sky = sky_model(covariance, terms, gains, used) / np.outer(gains, gains.conj())
        solved = (used * covariance * sky.conj()) @ gains / ((used * np.abs(sky) ** 2) @ np.abs(gains) ** 2 + 1e-300)
        gains = (gains + solved) / 2 + 1e-30
    return gains


def polar_entropy(samples, frequencies, degrees):
    """Of `samples` (frequencies, pulses) on the inscribed rectangle, padded four times, less ln 16."""
    angles, (bins, pulses) = np.radians(degrees - degrees.mean()), samples.shape
    # Linear interpolation alone would blur whatever lies near the image's edges.
    samples = resample(resample(samples, 4 * bins, axis=0), 4 * pulses, axis=1)[:-3, :-3]
    frequencies, angles = (
        np.linspace(*ends[[0, -1]], size) for ends, size in zip((frequencies, angles), samples.shape, strict=True)
    )
    along = np.linspace(frequencies[0], frequencies[-1] * np.cos(angles[-1]), bins)
    across = np.linspace(-1, 1, pulses) * frequencies[0] * np.tan(angles[-1])
    points = np.stack([np.hypot(along[:, None], across), np.arctan2(across, along[:, None])], axis=-1)
    even = RegularGridInterpolator((frequencies, angles), samples.astype(complex), bounds_error=False, fill_value=0)(
        points
    )
    shares = np.abs(np.fft.fft2(even, 4 * np.array(even.shape), axes=(0, 1))) ** 2
    shares /= shares.sum()
    return float(-np.sum(shares * np.log(shares + 1e-30)) - np.log(16))


def turning_target(rng, degrees=4.0, pulses=160, bins=96, scatterers=40, snr=20):
    """Samples (frequencies, pulses) of point scatterers on a turntable, with the frequencies and angles."""
    frequencies, angles = np.linspace(9e9, 10.2e9, bins), np.linspace(0, degrees, pulses)
    turns = np.radians(angles - degrees / 2)
    extents = LIGHT / 2 / np.array([frequencies[1] - frequencies[0], frequencies[-1] * (turns[1] - turns[0])])
    places = rng.uniform(-0.3, 0.3, (scatterers, 2)) * extents
    ranges = places @ np.array([np.cos(turns), np.sin(turns)])
    samples = np.tensordot(
        rng.uniform(0.3, 1, scatterers), np.exp(-4j * np.pi / LIGHT * frequencies[:, None] * ranges[:, None]), 1
    )
    noise = rng.standard_normal((*samples.shape, 2)) @ [1, 1j] * samples.std() * 10 ** (-snr / 20) / 2**0.5
    return samples + noise, frequencies, angles
