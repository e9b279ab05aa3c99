"""A broadband table, and the whole-sample lags that were taken out before it was fitted."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from calibapp.plugin import DB_PER_NEPER, Array, Calibration

_MOST_TURN = 0.3  # cycles from one row to the next, so that whoever loads the table can unwrap its phases


@dataclass(frozen=True, eq=False)
class Table:
    """Log corrections and their sigmas, each (sensors, frequencies), and each sensor's polarity."""

    frequencies: Array
    logs: Array
    signs: Array
    level_sigma: Array
    phase_sigma: Array
    method: str

    @property
    def corrections(self) -> Array:
        return self.signs[:, None] * np.exp(self.logs - self.logs.mean(axis=0))

    def with_lags(self, lags: Array, sigma: Array) -> "Table":
        """`lags` and their `sigma` are in seconds. Rows are added until they are close enough to hold the lags."""
        if not np.ptp(lags):
            return self
        old = self.frequencies
        between = int(np.ptp(lags) * np.diff(old).max() / _MOST_TURN) + 1
        new = np.interp(np.arange((len(old) - 1) * between + 1) / between, np.arange(len(old)), old)
        logs, level_sigma, phase_sigma = (
            make_interp_spline(old, values, 1, axis=1)(new)
            for values in (self.logs, self.level_sigma, self.phase_sigma)
        )
        return replace(
            self,
            frequencies=new,
            logs=logs + 2j * np.pi * np.outer(lags - lags.mean(), new),
            level_sigma=level_sigma,
            phase_sigma=np.hypot(phase_sigma, 2 * np.pi * np.outer(sigma, new)),
        )

    def as_calibration(self, sensors: tuple[str, ...]) -> Calibration:
        logs, frequencies = self.logs - self.logs.mean(axis=0), self.frequencies
        return Calibration(
            sensors=sensors,
            corrections=self.corrections,
            frequencies=frequencies,
            sigma_db=DB_PER_NEPER * self.level_sigma,
            sigma_deg=np.degrees(self.phase_sigma),
            summary={
                "level_db": -DB_PER_NEPER * logs.real.mean(axis=1),
                "delay_us": 1e6 * logs.imag @ frequencies / (2 * np.pi * frequencies @ frequencies),
                "polarity": self.signs,
            },
            method=self.method,
        )
