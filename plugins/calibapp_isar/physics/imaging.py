"""The cross-range Fourier transform, and measures of an image's focus."""

import numpy as np
import scipy.fft

from calibapp.plugin import TINY, Array, Operator, power
from calibapp_isar.physics.alignment import doubled

_MOST_DOUBLED = 2**17  # cells; in a larger image, so many scatterers fall between cells that the grid's effect is even


class CrossRange(Operator):
    """From cross-range cells to the `present` ones of `pulses` evenly spaced pulses. Its rows are orthonormal."""

    def __init__(self, pulses: int, present: Array) -> None:
        self.present = present
        self.shape = (len(present), pulses)

    @property
    def is_whole(self) -> bool:
        return self.shape[0] == self.shape[1]

    def forward(self, signals: Array) -> Array:
        pulses = scipy.fft.ifft(signals, axis=0, norm="ortho")
        return pulses if self.is_whole else pulses[self.present]

    def adjoint(self, measurements: Array) -> Array:
        if not self.is_whole:
            filled = np.zeros((self.shape[1], measurements.shape[1]), np.result_type(measurements, np.complex64))
            filled[self.present] = measurements
            measurements = filled
        return scipy.fft.fft(measurements, axis=0, norm="ortho")

    def part(self, profiles: Array, bins: Array) -> Array:
        """The profiles of only the range `bins` (a mask), as this transform takes them."""
        return profiles[:, bins]

    def finer(self) -> CrossRange:
        """The same pulses with cells a third as wide, so that it matters little where a scatterer falls."""
        return CrossRange(3 * self.shape[1], self.present)

    def image(self, profiles: Array, corrections: Array) -> Array:
        """The image (cells, range bins) of `profiles` (pulses, range bins) after correction."""
        return self.adjoint(corrections.astype(profiles.dtype)[:, None] * profiles)

    def ramp(self, cells: float) -> Array:
        """The correction that moves the image by `cells`."""
        return np.exp(2j * np.pi * cells * self.present / self.shape[1])

    def best_ramp(self, phases: Array, fineness: int) -> tuple[float, float]:
        """The shift, in steps of 1 / `fineness` cells, whose ramp is most like `phases`, and their coherence."""
        filled = np.zeros(self.shape[1], complex)
        filled[self.present] = phases
        matches = np.abs(scipy.fft.fft(filled, fineness * len(filled)))
        return int(matches.argmax()) / fineness, float(matches.max() / np.abs(phases).sum())

    def mean_slope(self, phases: Array, profiles: Array) -> tuple[float, float]:
        """The shift in cells that `phases` give the power of `profiles` on average, and how alike their steps are."""
        weights = power(profiles[1:]).sum(axis=1, dtype=float) * (np.diff(self.present) == 1) + TINY
        step = np.average(phases[1:] * phases[:-1].conj(), weights=weights)
        return float(np.angle(step)) * self.shape[1] / (2 * np.pi), float(abs(step))


def fine_image(profiles: Array, transform: CrossRange, centre: int) -> Array:
    """The image with twice the cells each way, so that it matters little where a scatterer falls."""
    if profiles.size > _MOST_DOUBLED:
        return transform.adjoint(profiles)
    return CrossRange(2 * transform.shape[1], transform.present).adjoint(doubled(profiles, centre))


def strongest_bins(profiles: Array, count: int) -> Array:
    """The `count` range bins of `profiles` (pulses, range bins) with the most power, in order."""
    return np.ascontiguousarray(profiles[:, np.sort(np.argsort(-power(profiles).sum(axis=0))[:count])])


def pulse_weights(profiles: Array) -> Array:
    """Each pulse's power, over the mean."""
    energies = power(profiles).sum(axis=1, dtype=float)
    return energies / energies.mean()


def background_share(image: Array) -> float:
    """The share of the image's power that is noise or clutter, whose median is ln 2 times its mean."""
    cells = power(image)
    return min(float(np.median(cells) / np.log(2) / cells.mean(dtype=float)), 1.0)


def entropy(image: Array) -> float:
    """-sum(p ln p), with p the image's power normalised to sum 1. Lower is sharper."""
    shares = power(image)
    shares = shares / (shares.sum(dtype=float) + TINY)
    return float(-np.sum(shares * np.log(shares + TINY), dtype=float))


def contrast(image: Array) -> float:
    """The standard deviation of the image's power over its mean. Higher is sharper."""
    return float(power(image).std(dtype=float) / power(image).mean(dtype=float))


def centre_cell(image: Array) -> int:
    """The cross-range cell round which the image's power gathers."""
    turns = np.exp(2j * np.pi * np.arange(len(image)) / len(image))
    return round(float(np.angle(power(image).sum(axis=1) @ turns)) * len(image) / (2 * np.pi))
