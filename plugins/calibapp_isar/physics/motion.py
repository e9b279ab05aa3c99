"""A target's motion along the line of sight: a shift in range and a phase, for each pulse."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibapp.plugin import Array
from calibapp_isar.physics.alignment import shifted_back

Kind = Literal["still", "smooth", "jitter"]

RADIANS_PER_BIN = 1.8  # RMS across the band, for a shift of one range bin
SMOOTH_TERMS = 5  # speed, acceleration and three more, which a turn or a gust needs


@dataclass(frozen=True, eq=False)
class Motion:
    """What undoes the motion. The `kind` of track is "still" (no shifts), "smooth", or "jitter" (each shift free)."""

    kind: Kind
    shifts: Array  # (pulses,): how many range bins each pulse lies beyond their mean
    corrections: Array  # (pulses,): factors at the middle of the band
    centre: int  # the sample of the range spectrum that is the middle of the band
    phase_terms: int | None = None  # of the polynomial that the phases follow; None if each is free

    def lined_up(self, profiles: Array) -> Array:
        """`profiles` (pulses, range bins) without the track."""
        return shifted_back(profiles, self.shifts, self.centre)

    def corrected(self, profiles: Array) -> Array:
        """`profiles` without the track and the phase errors."""
        return self.lined_up(profiles) * self.corrections.astype(profiles.dtype)[:, None]


def smooth_shapes(pulses: Array) -> Array:
    """Orthonormal columns (pulses, terms) that span the smooth tracks of mean 0."""
    time = 2 * (pulses - pulses[0]) / np.ptp(pulses) - 1
    return np.linalg.qr(np.polynomial.legendre.legvander(time, SMOOTH_TERMS))[0][:, 1:]
