"""Plain re-implementations to compare with: StefCal, and the polar-format image."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import nnls
from scipy.signal import resample

LIGHT = 299_792_458.0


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
