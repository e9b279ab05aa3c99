"""Smooths corrections over frequency, keeping only the detail on which different places agree."""

from collections.abc import Mapping

import numpy as np

from calibapp.plugin import ROUNDING, TINY, Array, Term

# Some room effects are alike at every place, so agreement must exceed chance by a margin.
_MARGIN = 3.0
_OUTSTANDING = 30.0  # times the variance, 5.5 sigma: no chance value among some thousand reaches it
_STILL_OUTSTANDING = 9.0  # three sigma, for a sensor that has shown detail of its own
_MOST_TERMS = 40
_ROUGH_TERMS = 16
_BROAD_TERMS = 3
_WHITE = 0.1  # so few shapes leave most patterns across many sensors unseen, and those are not free of error
_DROPPED = 0.5  # a shape of which less is kept is taken to hold only the room
_EVEN = 0.3  # of the median variance, added to each frequency's so that none has all the weight
_USUAL_SHAPES = (2, 3)  # of a level and of a phase, before the cosines


def response_shapes(frequencies: Array, is_phase: bool) -> Array:
    """(frequencies, shapes): a level or a delay, a low-frequency roll-off, and cosines in log frequency."""
    relative = frequencies / frequencies[0]
    first = [relative, 1 / relative, relative**0] if is_phase else [relative**0, relative**-2]
    along = np.log(relative) / np.log(relative[-1])
    return np.stack([*first, *(np.cos(np.pi * order * along) for order in range(1, _MOST_TERMS))], axis=1)


class Smoother:
    """A shrinkage in shapes of rising detail, for the levels or the phases (frequencies, sensors).

    The first shape, a level or a delay, is kept whole. Next come those of a low-frequency roll-off, then
    cosines in log frequency. `influences` (places, frequencies, sensors) are each place's influence on `raw`.
    `trust` lowers the weight of frequencies for a reason that the influences do not show. A sensor may keep detail
    that the others lack. With under two `places` nothing can agree, so all detail is the room's.
    """

    def __init__(
        self,
        frequencies: Array,
        raw: Array,
        influences: Array,
        is_phase: bool,
        trust: Array | float = 1.0,
        places: float = np.inf,
    ) -> None:
        variances = np.sum(influences**2, axis=0).mean(axis=1)
        roots = (variances + _EVEN * np.median(variances) + ROUNDING / 100) ** -0.5 * np.sqrt(trust)
        shapes = response_shapes(frequencies, is_phase)[:, : max(1, len(frequencies) // 2)]
        basis = np.linalg.qr(roots[:, None] * shapes)[0]
        self._analyse, self._shapes = basis.T * roots, basis / roots[:, None]

        self._coefficients, self._influences = self._analyse @ raw, self._analyse @ influences
        self._usual, found = min(_USUAL_SHAPES[is_phase], len(basis.T)), self._coefficients**2
        noise = np.sum(self._influences**2, axis=0)
        self._noise = (noise + noise.mean(axis=1, keepdims=True)) / 2 + TINY
        self._noise[self._usual :] += (
            np.clip(2 - places, 0, 1) * np.maximum(found, found.mean(axis=1, keepdims=True))[self._usual :]
        )
        # One sensor's resonance must neither be smoothed away nor roughen the others.
        excess = found / np.maximum(self._noise, np.median(found, axis=1, keepdims=True))
        is_resonant = np.any(excess[self._usual :] > _OUTSTANDING, axis=0)
        outstanding = excess > np.where(is_resonant, _STILL_OUTSTANDING, _OUTSTANDING)
        ratios = np.where(outstanding, 0, found).sum(axis=1) / self._noise.sum(axis=1)
        ahead = np.array([max(ratios[index], ratios[index : index + 3].mean()) for index in range(len(ratios))])
        shared = np.clip(1 - (_MARGIN / np.maximum(ahead, TINY)) ** 2, 0, 1)
        shared[self._usual :] = np.minimum.accumulate(shared[self._usual :])
        self._own = np.maximum.accumulate(outstanding[::-1], axis=0)[::-1]
        self._own[: self._usual] = False
        self._kept = np.maximum(shared[:, None], np.maximum.accumulate(outstanding[::-1], axis=0)[::-1])
        self._kept[0] = 1
        self._dropped = np.maximum(ratios - 1, 0)[:, None] * self._noise * (1 - self._kept) ** 2

    def __call__(self, values: Array) -> Array:
        """`values` (..., frequencies, sensors), smoothed."""
        return self._shapes @ (self._kept * (self._analyse @ values))

    def terms(self, nuisances: Mapping[str, Array]) -> list[Term]:
        """The usual shapes whole, and as much of the finer ones as is kept. `nuisances` are errors shaped like `raw`.

        The finer ones that are not kept hold only the room, and show how its errors go together across the sensors.
        """
        kept = np.where(np.arange(len(self._kept))[:, None] < self._usual, 1, self._kept)
        rough = (self._coefficients * (kept < _DROPPED))[self._usual :]
        rough = rough[rough.any(axis=1)][:_ROUGH_TERMS]
        # Early reflections ripple slowly, so the broadest shapes are most like the usual ones.
        nearness = 1 / np.arange(1, len(rough) + 1)
        noise = (rough.T * nearness) @ rough / max(nearness.sum(), 1)
        noise += _WHITE * np.trace(noise) / len(noise) * np.eye(len(noise))
        errors = {name: self._analyse @ error for name, error in nuisances.items()}
        return [
            Term(
                share * self._coefficients[index],
                share * self._influences[:, index],
                noise * np.outer(share, share) if noise.any() else None,
                {name: _roughly(share * error[index]) for name, error in errors.items()},
                shape,
            )
            for index, shape in enumerate(self._shapes.T)
            # One sensor's own detail is a term of its own, or it would be shrunk by the others' lack of any.
            for share in (kept[index] * ~self._own[index], kept[index] * self._own[index])
            if share.any()
        ]

    def detail_along(self, patterns: Array) -> float:
        """The mean square of the broadest detail, kept or not, along the orthonormal `patterns` (sensors, count)."""
        detail = self._coefficients[self._usual : self._usual + _BROAD_TERMS] @ patterns
        return float(np.sum(detail**2) / max(detail.size, 1))

    def smoothing_variance(self) -> Array:
        """The variance (sensors, frequencies) of broad detail that was smoothed away but may be the sensors' own."""
        broad = slice(self._usual, int(np.median(self._kept.sum(axis=0))) + 3)
        return (self._shapes[:, broad] ** 2 @ self._dropped[broad]).T


def _roughly(error: Array) -> Array:
    """The covariance of an error of about this size, whose pattern is only half known."""
    return (np.outer(error, error) + np.mean(error**2) * np.eye(len(error))) / 2
