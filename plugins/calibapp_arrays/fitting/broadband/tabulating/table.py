"""A broadband table, and the whole-sample lags that were taken out before it was fitted."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from calibapp.plugin import DB_PER_NEPER, Array, Calibration

_MOST_TURN = 0.3  # cycles from one row to the next, so that whoever loads the table can unwrap its phases


@dataclass(frozen=True, eq=False)
class Table:
    """Log corrections (sensors, frequencies) and each sensor's polarity.

    `sigma` is that of the logs, as level + 1j x phase. `open_sigma`, alike, adds what the table leaves alone.
    """

    frequencies: Array
    logs: Array
    signs: Array
    sigma: Array
    open_sigma: Array
    method: str

    @property
    def corrections(self) -> Array:
        return self.signs[:, None] * np.exp(self.logs - self.logs.mean(axis=0))

    def with_lags(self, lags: Array, sigma: Array) -> Table:
        """`lags` and their `sigma` are in seconds. Rows are added until they are close enough to hold the lags."""
        if not np.ptp(lags):
            return self
        old = self.frequencies
        steps = np.append(0, np.cumsum(np.ptp(lags) * np.diff(old) // _MOST_TURN + 1))
        new = np.interp(np.arange(steps[-1] + 1), steps, old)
        logs, own, left_open = (
            make_interp_spline(old, values, 1, axis=1)(new) for values in (self.logs, self.sigma, self.open_sigma)
        )
        return replace(
            self,
            frequencies=new,
            logs=logs + 2j * np.pi * np.outer(lags - lags.mean(), new),
            sigma=together(own, 2j * np.pi * np.outer(sigma, new)),
            open_sigma=left_open,
        )

    def as_calibration(self, sensors: tuple[str, ...], band: tuple[float, float]) -> Calibration:
        """Each sensor's level and delay are those within `band`."""
        inside, sigma = (
            (self.frequencies >= band[0]) & (self.frequencies <= band[1]),
            together(self.sigma, self.open_sigma),
        )
        logs, frequencies = (self.logs - self.logs.mean(axis=0))[:, inside], self.frequencies[inside]
        return Calibration(
            sensors=sensors,
            corrections=self.corrections,
            frequencies=self.frequencies,
            sigma_db=DB_PER_NEPER * sigma.real,
            sigma_deg=np.degrees(sigma.imag),
            summary={
                "level_db": -DB_PER_NEPER * logs.real.mean(axis=1),
                "delay_us": 1e6 * logs.imag @ frequencies / (2 * np.pi * frequencies @ frequencies),
                "polarity": self.signs,
            },
            method=self.method,
            diagnostics={"fitted_band": list(band)},
        )


def together(one: Array, other: Array) -> Array:
    """The sigma of two independent errors, each as level + 1j x phase."""
    return np.hypot(one.real, other.real) + 1j * np.hypot(one.imag, other.imag)
