"""How well one steady gain brings each sensor into line with what the others predict for it."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINY, Array, power

# Tuned on `benchmarks trust`.
_BY_TWO_GAINS = 0.8  # of a sensor's excess misfit; a wrong position leaves more
_AS_HARMFUL = 0.4  # of the worst sensor's excess


@dataclass(frozen=True, eq=False)
class Predictions:
    """Weighted sums, each (bands, scenes, sensors), of prediction* x reading, |prediction|² and |reading|²."""

    crossed: Array
    expected: Array
    seen: Array

    @property
    def misfits(self) -> Array:
        """The share of each sensor's power that is not predicted, given a free gain in each band. Bands count alike."""
        crossed, expected, seen = (values.sum(axis=1) for values in (self.crossed, self.expected, self.seen))
        return 1 - np.mean(power(crossed) / (expected * seen + TINY), axis=0)

    @property
    def are_worst(self) -> Array:
        """A badly faulty sensor makes others look slightly so. They are judged again once it is out."""
        excess = self.misfits - np.median(self.misfits)
        return excess > _AS_HARMFUL * excess.max()

    def has_two_gains(self, sensor: int) -> bool:
        """Whether the sensor is like the others once it may switch between two gains, as in a jump or a flip."""
        crossed, expected, seen = self.crossed[..., sensor], self.expected[..., sensor], self.seen[..., sensor]
        totals = expected.sum(axis=1, keepdims=True) + TINY
        # The best split is between neighbours, once the scenes are in the order of their main difference.
        left = (crossed - expected * crossed.sum(axis=1, keepdims=True) / totals) / np.sqrt(totals)
        main = np.linalg.svd(np.vstack([left.real, left.imag]), full_matrices=False)[2][0]
        order = np.argsort(main / (expected.sum(axis=0) + TINY))
        explained = np.zeros((len(crossed), len(order) - 1))
        for turn in (1, -1):
            sums, weights = (np.cumsum(values[:, order[::turn]], axis=1)[:, :-1] for values in (crossed, expected))
            explained += (power(sums) / (weights + TINY))[:, ::turn]
        misfit = 1 - np.mean(explained / (seen.sum(axis=1, keepdims=True) + TINY), axis=0).max()
        own, usual = self.misfits[sensor], np.median(self.misfits)
        return bool(own - misfit > _BY_TWO_GAINS * (own - usual))
