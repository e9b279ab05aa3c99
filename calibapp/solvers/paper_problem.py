"""The paper's test problems and its measure of recovery."""

from dataclasses import dataclass

import numpy as np

from calibapp.core.arrays import TINIEST, Array, rms

RECOVERED = 0.999


@dataclass(frozen=True, eq=False)
class PaperProblem:
    """measurements = diag(gains) matrix signals + noise, with the truth kept for scoring."""

    measurements: Array
    matrix: Array
    gains: Array
    signals: Array


def generate(
    seed: int | list[int],
    *,
    atoms: int = 100,
    delta: float = 0.8,
    rho: float = 0.2,
    signals: int = 10,
    sigma: float = 0.3,
    p_c: float = 1 / 3,
    snr: float | None = None,
    real: bool = False,
) -> PaperProblem:
    """Gaussian matrix and non-zeros, log|gain| ~ N(0, sigma^2), phases uniform on [0, 2 pi p_c).

    There are delta x atoms sensors and rho x sensors non-zeros per signal; `snr` is in dB.
    In a real system each gain is negative with probability p_c / 2.
    """
    rng = np.random.default_rng(seed)
    sensors = max(1, round(delta * atoms))
    non_zeros = min(atoms, max(1, round(rho * sensors)))

    def normal(*shape: int) -> Array:
        if real:
            return rng.standard_normal(shape)
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    matrix = normal(sensors, atoms)
    sparse = np.zeros((atoms, signals), matrix.dtype)
    for column in sparse.T:
        column[rng.choice(atoms, non_zeros, replace=False)] = normal(non_zeros)
    turns = p_c * rng.random(sensors)
    phases = np.where(rng.random(sensors) < p_c / 2, -1.0, 1.0) if real else np.exp(2j * np.pi * turns)
    gains = np.exp(sigma * rng.standard_normal(sensors)) * phases
    measurements = gains[:, None] * (matrix @ sparse)
    if snr is not None:
        measurements = measurements + rms(measurements) * 10 ** (-snr / 20) * normal(sensors, signals)
    return PaperProblem(measurements, matrix, gains, sparse)


def correlation(truth: Array, estimate: Array) -> float:
    """The mean over signals of |<x, x_hat>| / (|x| |x_hat|). Above `RECOVERED` counts as recovered."""
    norms = np.linalg.norm(truth, axis=0) * np.linalg.norm(estimate, axis=0)
    return float(np.mean(np.abs(np.sum(truth.conj() * estimate, axis=0)) / np.maximum(norms, TINIEST)))


def gain_error(truth: Array, estimate: Array) -> float:
    """|truth - c estimate| / |truth| for the best complex factor c."""
    factor = np.vdot(estimate, truth) / np.vdot(estimate, estimate)
    return float(np.linalg.norm(truth - factor * estimate) / np.linalg.norm(truth))
