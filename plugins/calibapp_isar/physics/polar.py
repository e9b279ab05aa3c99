"""The polar-format image: the true one, once scatterers walk through range bins during the aperture.

A sample at frequency f and angle a lies at (f cos a, f sin a) in the image's spectrum. Each pulse is resampled onto
even values of the first coordinate, and then each of those across the pulses onto even values of the second.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft
import scipy.sparse

from calibapp.plugin import Array, power
from calibapp_isar.physics.alignment import band_centre
from calibapp_isar.physics.imaging import CrossRange

_TAPS = 6
_fft, _ifft = partial(scipy.fft.fft, norm="ortho"), partial(scipy.fft.ifft, norm="ortho")


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `frequencies` of a pulse's samples in hertz, and the pulses' `angles` in radians.

    Both rise or fall steadily.
    """

    frequencies: Array
    angles: Array

    @property
    def walk(self) -> float:
        """Through how many range bins a scatterer at the image's edge moves."""
        return float(len(self.angles) * np.ptp(self.frequencies) / self.frequencies.mean() / 2)


class PolarFormat(CrossRange):
    """Takes whole range profiles. Its images have twice the cells each way, so the grid hardly affects their focus."""

    def __init__(self, sweep: Sweep, present: Array, profiles: Array, in_frequency: bool) -> None:
        """Frequency samples have the scene's centre at range 0. Range profiles may have it in the middle instead."""
        super().__init__(len(sweep.angles), present)
        hertz, angles = sweep.frequencies.astype(float), sweep.angles - (sweep.angles[0] + sweep.angles[-1]) / 2
        pulses, bins = len(angles), len(hertz)
        is_central = power(profiles).sum(axis=0) @ np.cos(2 * np.pi * np.arange(bins) / bins) < 0
        self._centre = bins // 2 * (is_central and not in_frequency)
        lowest = 0 if in_frequency else band_centre(profiles) - bins // 2
        self._turns = np.exp(-2j * np.pi * lowest * np.arange(bins) / bins).astype(np.complex64)
        wanted = np.linspace(np.tan(angles[0]), np.tan(angles[-1]), pulses)[:, None] * hertz.mean() / hertz
        self._along = _resampling(2 * _places(hertz / np.cos(angles)[:, None], hertz), 1)
        self._across = _resampling(2 * _places(wanted, np.tan(angles)), 0)

    def part(self, profiles: Array, bins: Array) -> Array:
        return profiles * bins

    def adjoint(self, measurements: Array) -> Array:
        profiles = np.zeros((self.shape[1], measurements.shape[1]), np.complex64)
        profiles[self.present] = np.roll(measurements * self._turns, -self._centre, axis=1)
        even = _through(self._along, _fft(_padded(profiles, 1), axis=1), profiles.shape)
        even = _through(self._across, _ifft(_padded(_fft(even, axis=0), 0), axis=0), profiles.shape)
        return _fft(_ifft(even, 2 * even.shape[1], axis=1), 2 * len(even), axis=0)

    def forward(self, signals: Array) -> Array:
        pulses, bins = self.shape[1], signals.shape[1] // 2
        even = _fft(_ifft(signals, axis=0)[:pulses], axis=1)[:, :bins]
        even = _ifft(_cropped(_fft(_through(self._across.T, even, (2 * pulses, bins)), axis=0), 0), axis=0)
        profiles = _cropped(_ifft(_through(self._along.T, even, (pulses, 2 * bins)), axis=1), 1)
        return np.roll(profiles[self.present], self._centre, axis=1) * self._turns.conj()


def _padded(spectrum: Array, axis: int) -> Array:
    """With zeros between its two halves. Samples twice as close can be resampled truly, right to the image's edge."""
    low, high = np.split(spectrum, [(spectrum.shape[axis] + 1) // 2], axis)
    return np.concatenate([low, np.zeros_like(spectrum), high], axis)


def _cropped(spectrum: Array, axis: int) -> Array:
    size = spectrum.shape[axis] // 2
    low, _, high = np.split(spectrum, [(size + 1) // 2, (size + 1) // 2 + size], axis)
    return np.concatenate([low, high], axis)


def _through(step: scipy.sparse.sparray, samples: Array, shape: tuple[int, ...]) -> Array:
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(-1, 2)
    return (step @ parts).view(np.complex64).reshape(shape)


def _places(wanted: Array, known: Array) -> Array:
    """Where `wanted` lie among `known`, as fractional indices; far outside if they are beyond its ends."""
    order = np.argsort(known)
    step = np.abs(np.diff(known)).mean()
    beyond = np.array([order[0] - (order[1] - order[0]), *order, order[-1] + (order[-1] - order[-2])])
    return np.interp(wanted, [known.min() - step, *known[order], known.max() + step], beyond, -_TAPS, -_TAPS)


def _resampling(places: Array, axis: int) -> scipy.sparse.sparray:
    """A windowed sinc, from a flattened array that has twice as many samples along `axis`."""
    taps = np.floor(places).astype(np.int32)[..., None] + np.arange(1 - _TAPS // 2, _TAPS // 2 + 1, dtype=np.int32)
    offsets, size = (places[..., None] - taps).astype(np.float32), 2 * places.shape[axis]
    weights = np.sinc(offsets) * np.sinc(offsets / (_TAPS / 2)) * (taps >= 0) * (taps < size)
    rows, columns = np.indices(places.shape, np.int32)[..., None]
    taps = np.clip(taps, 0, size - 1)
    indices = taps * places.shape[1] + columns if axis == 0 else rows * size + taps
    parts = weights.astype(np.float32).ravel(), indices.ravel(), np.arange(0, weights.size + 1, _TAPS)
    return scipy.sparse.csr_array(parts, (places.size, 2 * places.size))
