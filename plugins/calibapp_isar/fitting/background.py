"""Tells a still background, such as a wall or leakage, from a part of the target that happens to stand still."""

import numpy as np

from calibapp.plugin import Array, power
from calibapp_isar.fitting.tracking import SLIGHT_BLUR
from calibapp_isar.physics.imaging import CrossRange, entropy
from calibapp_isar.physics.motion import Motion

_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)  # cross-range cells
_ROUNDING = 1e-8  # of the power: a rest so faint is lost in single precision
_STANDS_OUT = 2.0  # times their power. A blurred target's is even from cell to cell


def still_share(profiles: Array) -> float:
    """The share of the power of `profiles` (pulses, range bins) that is the same in every pulse."""
    moving = power(profiles - profiles.mean(axis=0, dtype=complex)).sum()
    return float(1 - moving / power(profiles).sum(dtype=float))


def may_have_background(profiles: Array, transform: CrossRange) -> bool:
    """Whether the mean pulse stands out, and leaves something."""
    cells = power(transform.adjoint(profiles)).sum(axis=1)
    beside = cells.take(_NEIGHBOURS, mode="wrap").mean()
    return bool(cells[0] > _STANDS_OUT * beside and 1 - still_share(profiles) > _ROUNDING)


def is_background(profiles: Array, transform: CrossRange, of_all: Motion, of_rest: Motion) -> bool:
    """Whether the scene is sharper as a still mean pulse and a moving rest than as one moving whole."""
    mean, moving = profiles.mean(axis=0), 1 - still_share(profiles)
    still = transform.adjoint(np.broadcast_to(mean, profiles.shape))
    apart = entropy(np.vstack([still, transform.adjoint(of_rest.corrected(profiles - mean))]))
    return apart + SLIGHT_BLUR * moving < entropy(transform.adjoint(of_all.corrected(profiles)))
