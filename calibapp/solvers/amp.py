"""Approximate message passing with a posterior over each sensor's gain. Not convex."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from calibapp.core.arrays import TINIEST, Array, adjoint, power, rms, unit
from calibapp.core.progress import Monitor

_DAMPING = 0.5
_NODES = np.linspace(-4, 4, 13)  # quadrature over a correction's size, in standard deviations
_INFORMED = 0.1  # under this the estimate is still near its start, and a small step is no convergence
_LEAST_VARIANCE = 1e-16  # of the power; exact data would take it to 0
_LEAST_NOISE = 1e-14  # likewise


@dataclass(frozen=True, eq=False)
class AmpResult:
    """Posterior means, and what was learnt: the share of non-zeros and the noise, relative to the data."""

    corrections: Array
    signals: Array
    density: float
    noise: float
    uncertainty: float
    steps: int
    converged: bool


def amp(
    measurements: Array,
    matrix: Array,
    monitor: Monitor,
    *,
    seed: int = 0,
    unit_amplitudes: bool = False,
    known_phases: bool = False,
    max_steps: int = 1000,
) -> AmpResult:
    """Estimate t and X in diag(t) Y = A X + noise, where A (`matrix`) has independent zero-mean entries.

    X has a Bernoulli-Gaussian prior, |t| a log-normal one and t's phase a uniform one. Their parameters
    and the noise level are learnt by expectation-maximisation. `seed` sets the random start.
    `uncertainty` is the share of the corrected data's power that the final posterior leaves open.
    """
    sensors, atoms = matrix.shape
    dtype = np.result_type(measurements, matrix)
    half = 1.0 if dtype.kind == "c" else 0.5  # half the real dimensions of one number
    rows, columns = np.linalg.norm(matrix, axis=1), np.sqrt(np.mean(power(matrix), axis=0))
    matrix = matrix / np.outer(rows, columns / rms(columns))
    transposed = adjoint(matrix)
    levels = np.sqrt(np.mean(power(measurements / rows[:, None]), axis=0))
    data = measurements / np.outer(rows, levels)
    noise_shape = 1 / np.outer(rows, levels) ** 2 * rms(measurements) ** 2

    gains = _GainPosterior(data, half, unit_amplitudes, known_phases, seed)
    density, noise = min(0.4 * sensors / atoms, 0.9), 1e-3
    mean = np.zeros((atoms, data.shape[1]), dtype)
    variance = np.ones(data.shape[1])
    slab = variance / density
    # The score, its precision and the estimate that they were formed at are damped together.
    score, precision, damped = np.zeros(data.shape, dtype), np.zeros(data.shape[1]), np.zeros_like(mean)
    converged = False
    for step in range(1, max_steps + 1):
        predicted = matrix @ mean - variance * score
        noise_variance = noise * noise_shape * gains.mean_square[:, None]
        spread = variance + noise_variance
        gains.update(predicted, spread)
        new_score = (gains.mean[:, None] * data - predicted) / spread
        curvature = (1 - gains.variance[:, None] * power(data) / spread) / spread
        score += _DAMPING * (new_score - score)
        precision += _DAMPING * (np.maximum(curvature.mean(axis=0), 1e-4 / spread.mean(axis=0)) - precision)
        damped += _DAMPING * (mean - damped)

        blur = atoms / (sensors * precision)
        previous = mean
        active, mean, open_variance = _denoise(damped + blur * (transposed @ score), blur, density, slab, half)
        variance = np.maximum(open_variance.mean(axis=0), _LEAST_VARIANCE)
        # Learn only as fast as the estimate becomes informative; before that, EM would chase noise.
        known = max(1 - float(variance.mean()), 0.0) ** 2
        density += known * (float(np.clip(active.mean(), 0.5 / atoms, 1 - 1e-6)) - density)
        ratio = np.sum(noise_variance * power(new_score)) / max(np.sum(noise_variance * curvature), TINIEST)
        noise = float(np.clip(noise * np.clip(ratio, 0.5, 2) ** (0.3 * known), _LEAST_NOISE, 1))
        slab = gains.mean_square @ power(data)
        slab = slab / (slab.mean() * density)

        turn = np.vdot(previous, mean) / max(float(power(previous).sum()), TINIEST)
        change = rms(mean - turn * previous) / max(rms(mean), TINIEST)
        monitor.report(step / max_steps, change)
        if known > _INFORMED and change < max(1e-7, 1e-3 * np.sqrt(variance.mean())):
            converged = True
            break
    uncertainty = float(variance.mean() / (variance.mean() + np.mean(power(mean))))
    signals = mean * levels / (columns / rms(columns))[:, None]
    return AmpResult(gains.best, signals, density, noise**0.5, uncertainty, step, converged)


def _denoise(seen: Array, blur: Array, density: float, slab: Array, half: float) -> tuple[Array, Array, Array]:
    """The chance of being non-zero, the mean and the variance of entries seen through Gaussian `blur`."""
    shrink = slab / (slab + blur)
    odds = half * (power(seen) * shrink / blur + np.log(blur / (slab + blur))) + special.logit(density)
    active = special.expit(odds)
    mean = shrink * seen
    return active, active * mean, active * (shrink * blur + (1 - active) * power(mean))


class _GainPosterior:
    """p(t) ~ |t|^(2 h L) exp(-h sum |t y - predicted|^2 / spread) x prior, with h = `half`."""

    def __init__(self, data: Array, half: float, unit_amplitudes: bool, known_phases: bool, seed: int) -> None:
        self._data, self._half = data, half
        self._unit_amplitudes, self._known_phases = unit_amplitudes, known_phases
        # The signals' prior fixes the scale: corrected rows have unit power. Learning it too lets it drift.
        self._log_mean, self._log_variance = -0.5 * float(np.mean(np.log(np.mean(power(data), axis=1)))), 0.3
        self.mean_square = np.ones(len(data))
        # For one step, the first start leans towards no phase error and later ones lean a random way.
        self._lean: Array = np.ones(len(data))
        if seed:
            random = np.random.default_rng(seed).standard_normal((2, len(data)))
            self._lean = 0.3 * unit(random[0] + 1j * random[1] if half == 1 else random[0])

    def update(self, predicted: Array, spread: Array) -> None:
        half, count = self._half, self._data.shape[1]
        energy = half * np.sum(power(self._data) / spread, axis=1)[:, None]
        match = 2 * half * np.sum(self._data.conj() * predicted / spread, axis=1)[:, None]
        if self._known_phases:
            match = match.real
        if self._unit_amplitudes:
            size = np.ones_like(energy)
        else:
            size = self._nodes(energy, match if self._known_phases else np.abs(match), 2 * half * count)
        field = size * match + self._lean[:, None]
        strength = np.abs(field)
        if self._known_phases:
            log_phase, direction, resultant = size * match, np.ones_like(size), np.ones_like(size)
        elif half == 1:
            bessel = special.i0e(strength)
            log_phase, direction, resultant = (strength + np.log(bessel), unit(field), special.i1e(strength) / bessel)
        else:
            log_phase, direction, resultant = (np.logaddexp(strength, -strength), unit(field), np.tanh(strength))
        logs = np.log(size) - self._log_mean
        weights = special.softmax(
            2 * half * count * logs - energy * size**2 + log_phase - logs**2 / (2 * self._log_variance), axis=1
        )
        self.mean = np.sum(weights * size * resultant * direction, axis=1)
        self.mean_square = np.sum(weights * size**2, axis=1)
        mean_size = np.sum(weights * size, axis=1)
        spread_of_size = np.sum(weights * (size - mean_size[:, None]) ** 2, axis=1)
        self.variance = spread_of_size + np.maximum(mean_size**2 - power(self.mean), 0)
        self.best = mean_size * unit(self.mean)
        self._log_variance = float(np.clip(np.mean(np.sum(weights * logs**2, axis=1)), 1e-3, 4))
        self._lean = np.zeros(len(size))

    def _nodes(self, energy: Array, match: Array, exponent: float) -> Array:
        """Sizes |t|, evenly spaced in their logarithm around the posterior's peak."""
        peak = (match + np.sqrt(match**2 + 8 * energy * exponent)) / (4 * energy)
        sharpness = 2 * energy * peak**2 + exponent
        total = sharpness + 1 / self._log_variance
        return np.exp(self._log_mean + (np.log(peak) - self._log_mean) * sharpness / total + _NODES / np.sqrt(total))
