"""What all stretches together show: the long-term covariance, and the quietest moments."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import TINIEST, Array

_QUIETEST = 10  # stretches kept at each frequency
_NEIGHBOURS = 5  # frequencies
_RUN = 4  # stretches, about half a second, that go into one part before the next takes its turn
MOST_SENSORS = 128  # past this a covariance per frequency takes too much memory
# A source has pauses if the quietest stretches are this far under the mean. Steady noise wanders by about 0.4.
_PAUSE = 0.1


class Background:
    """Sums over a recording's blocks, in bounded memory."""

    def __init__(self, frequencies: int, sensors: int, parts: int = 1) -> None:
        self._quietest, self._total = np.zeros((frequencies, 0, sensors)), np.zeros((frequencies, sensors))
        self._products = np.zeros((parts, frequencies, sensors, sensors), complex) if sensors <= MOST_SENSORS else None
        self._moments = np.zeros((0, 3))  # the quietest stretches' mean log power, take and time
        self.counts = np.zeros(parts)
        self.stretches = 0

    def add(self, spectra: Array, powers: Array, take: int, times: Array) -> None:
        """`spectra` is (frequencies, stretches, sensors, frames), and `powers` its mean square over the frames."""
        turns = (self.stretches + np.arange(spectra.shape[1])) // _RUN % len(self.counts)
        self.counts += np.bincount(turns, minlength=len(self.counts))
        self.stretches += spectra.shape[1]
        self._total += powers.sum(axis=1)
        has_signal = powers.any(axis=(0, 2))
        pool = np.concatenate([self._quietest, powers[:, has_signal]], axis=1)
        # By all sensors and by neighbouring frequencies, or the stretches would be picked for one's chance dips.
        loudness = uniform_filter1d(np.log(pool + TINIEST).mean(axis=2), _NEIGHBOURS, axis=0)
        self._quietest = np.take_along_axis(pool, np.argsort(loudness, axis=1)[:, :_QUIETEST, None], axis=1)
        moments = np.column_stack([np.log(powers + TINIEST).mean(axis=(0, 2)), np.full(len(times), take), times])
        moments = np.vstack([self._moments, moments[has_signal]])
        self._moments = moments[np.argsort(moments[:, 0])[:_QUIETEST]]
        for part, products in enumerate(() if self._products is None else self._products):
            own = spectra if len(self.counts) == 1 else spectra[:, turns == part]
            frames = own.swapaxes(1, 2).reshape(len(spectra), spectra.shape[2], -1).astype(complex)
            products += frames @ frames.conj().swapaxes(1, 2) / spectra.shape[3]

    @property
    def parts(self) -> Array | None:
        """The sums (parts, frequencies, sensors, sensors) of `counts` stretches each."""
        return self._products

    @property
    def covariance(self) -> Array | None:
        """(frequencies, sensors, sensors), or None if there is none."""
        return self._products.sum(axis=0) / self.stretches if self._products is not None and self.stretches else None

    @property
    def powers(self) -> Array:
        """The mean (frequencies, sensors)."""
        return self._total / max(self.stretches, 1)

    @property
    def has_pauses(self) -> bool:
        if self._quietest.shape[1] < _QUIETEST:
            return False
        return bool(np.median(self._quietest.mean(axis=1) / (self.powers + TINIEST)) < _PAUSE)

    @property
    def pauses(self) -> Array:
        """The take and the time (count, 2) of each of the quietest stretches."""
        return self._moments[:, 1:]

    @property
    def in_pauses(self) -> Array:
        """The power (frequencies, sensors) of the quietest stretches."""
        return uniform_filter1d(self._quietest.mean(axis=1), _NEIGHBOURS, axis=0, mode="nearest")
