"""The noise that reweighted A-Cal weights for: a power for each scene, times a share for each sensor."""

import numpy as np

from calibapp.core.arrays import TINY, Array, power

_FIRST = 0.3  # of a scene's power, so that the strongest sources settle first
_LEAST = 1e-4  # alike: 40 dB down, under which ADMM crawls and a grid's own error shows
_COOLING = 0.5  # the least factor on the power in a round
_STEADY = 0.15  # of the power; the optimum hardly depends on so small a change
_PRIOR_OF_SCENE = 20  # the usual noise counts as so many residuals beside a scene's own
_PRIOR_OF_SENSOR = 60  # and as more beside a sensor's, which a wrong gain would swell


class NoiseModel:
    """It starts high, and falls to what the rounds leave or to the RMS level that was `given`.

    `owners` are the columns' scenes, counted from 0, and `ranks` the scenes' numbers of columns.
    """

    def __init__(self, data: Array, scenes: Array, given: float | None) -> None:
        self.owners = np.unique(scenes, return_inverse=True)[1]
        self.ranks, self._given = np.bincount(self.owners), given
        self._levels = np.bincount(self.owners, power(data).mean(axis=0)) / self.ranks + TINY
        self.of_scenes, self.of_sensors = _FIRST * self._levels, np.ones(len(data))

    @property
    def share(self) -> float:
        """RMS, of the usual scene."""
        return float(np.sqrt(np.median(self.of_scenes / self._levels)))

    def update(self, residual: Array, spare: Array) -> bool:
        """From a `residual` in units of the scenes' noise, with `spare` equations in each column of a scene.

        Says whether the level has stopped changing.
        """
        if self._given is None:
            misfits = self.of_scenes * np.bincount(self.owners, (1 / self.of_sensors) @ power(residual))
            wanted = self._blended(misfits, spare * self.ranks)
            rows, each = power(residual).sum(axis=1), spare @ self.ranks / len(residual)
            shares = each * rows / (np.median(rows) + TINY) + _PRIOR_OF_SENSOR
            self.of_sensors = shares / np.median(shares)
        else:
            wanted = np.full(len(self.ranks), self._given**2)
        before = self.of_scenes
        self.of_scenes = np.max([wanted, _COOLING * before, _LEAST * self._levels], axis=0)
        return bool(abs(np.mean(np.log(self.of_scenes / before))) < _STEADY)

    def _blended(self, misfits: Array, spare: Array) -> Array:
        """Each scene's own noise and the usual one, which may be alike for all or follow their levels."""
        own = misfits / spare
        usual = np.sqrt(np.median(own) * np.median(own / self._levels) * self._levels)
        return (misfits + _PRIOR_OF_SCENE * usual) / (spare + _PRIOR_OF_SCENE)
