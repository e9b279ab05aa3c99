"""Smooths corrections over frequency, keeping only the detail on which different places agree."""

import numpy as np

from calibapp.plugin import Array

# Some room effects are alike at every place, so agreement must exceed chance by a margin.
_MARGIN = 3.0
_OUTSTANDING = 30.0
_MOST_TERMS = 40


class Smoother:
    """A shrinkage in shapes of rising detail, for the levels or the phases (frequencies, sensors).

    The first shape, a level or a delay, is kept whole. Next come those of a low-frequency roll-off, then
    cosines in log frequency. `influences` (places, frequencies, sensors) are each place's pull on `raw`.
    """

    def __init__(self, frequencies: Array, raw: Array, influences: Array, is_phase: bool) -> None:
        variances = np.sum(influences**2, axis=0).mean(axis=1)
        roots = (variances + 0.3 * np.median(variances) + 1e-14) ** -0.5
        relative = frequencies / frequencies[0]
        first = [relative, 1 / relative, relative**0] if is_phase else [relative**0, relative**-2]
        along = np.log(relative) / np.log(relative[-1])
        cosines = [np.cos(np.pi * order * along) for order in range(1, _MOST_TERMS)]
        shapes = np.stack([*first, *cosines], axis=1)[:, : max(1, len(frequencies) // 2)]
        basis = np.linalg.qr(roots[:, None] * shapes)[0]
        self._analyse, self._shapes = basis.T * roots, basis / roots[:, None]

        found = (self._analyse @ raw) ** 2
        noise = np.sum((self._analyse @ influences) ** 2, axis=0)
        self._noise = (noise + noise.mean(axis=1, keepdims=True)) / 2 + 1e-30
        # One sensor's resonance must neither be smoothed away nor roughen the others.
        outstanding = found > _OUTSTANDING * np.maximum(self._noise, np.median(found, axis=1, keepdims=True))
        ratios = np.where(outstanding, 0, found).sum(axis=1) / self._noise.sum(axis=1)
        ahead = np.array([max(ratios[index], ratios[index : index + 3].mean()) for index in range(len(ratios))])
        shared = np.clip(1 - (_MARGIN / np.maximum(ahead, 1e-30)) ** 2, 0, 1)
        shared[len(first) :] = np.minimum.accumulate(shared[len(first) :])
        self._kept = np.maximum(shared[:, None], np.maximum.accumulate(outstanding[::-1], axis=0)[::-1])
        self._kept[0] = 1
        self._dropped = np.maximum(ratios - 1, 0)[:, None] * self._noise * (1 - self._kept) ** 2

    def __call__(self, values: Array) -> Array:
        """`values` (..., frequencies, sensors), smoothed."""
        return self._shapes @ (self._kept * (self._analyse @ values))

    @property
    def terms(self) -> float:
        """How many shapes a typical sensor keeps."""
        return float(np.median(self._kept.sum(axis=0)))

    def lost_variance(self) -> Array:
        """The variance of the broad detail that was smoothed away but may have been the sensors' own."""
        count = int(self.terms) + 3
        return self._shapes[:, :count] ** 2 @ self._dropped[:count]
