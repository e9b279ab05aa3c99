"""What each way of fitting a network returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, Benefit, Check, Resolved

NEGLIGIBLE = 0.0005  # of the swing, about what a logger's last digit is


@dataclass(frozen=True, eq=False)
class NetworkFit:
    """corrected = reading / `gains` + `offsets`. `level` holds the log corrections and their sigma.

    `values` (nodes, times) are the readings that were fitted, and `predicted` what the other nodes make of them. Both
    have NaN for gaps. `offset_sigmas` are at each node's usual reading. Corrections under `negligible`, as a share of
    the swing, could be something else. `refit` gives the gains and offsets without a mask of the times.
    """

    gains: Array
    offsets: Array
    level: Resolved
    offset_sigmas: Array
    values: Array
    predicted: Array
    method: str
    negligible: float = NEGLIGIBLE
    refit: Callable[[Array], tuple[Array, Array]] | None = None
    benefit: Benefit | None = None
    checks: tuple[Check, ...] = ()
    caveats: tuple[str, ...] = ()


def lasting_share(residuals: Array) -> Array:
    """The share of each row's variance that lasts from one reading to the next.

    Noise averages away with more data. What lasts is something real that the model lacks, and does not.
    """
    seen = np.isfinite(residuals)
    errors = np.where(seen, residuals, 0)
    whole = np.sum(errors**2, axis=1) / np.maximum(seen.sum(axis=1), 1)
    neighbours = np.maximum(np.sum(seen[:, 1:] & seen[:, :-1], axis=1), 1)
    shares = np.sum(errors[:, 1:] * errors[:, :-1], axis=1) / neighbours / np.where(whole > 0, whole, 1)
    return np.where(shares > 2 / np.sqrt(neighbours), np.minimum(shares, 1), 0)


def row_rms(values: Array) -> Array:
    """Of each row, gaps apart."""
    return np.sqrt(np.nansum(values**2, axis=1) / np.maximum(np.isfinite(values).sum(axis=1), 1))
