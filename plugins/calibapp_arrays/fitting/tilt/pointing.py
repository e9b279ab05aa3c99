"""What is said of the tilt: how well the corrected array points, and how to close what stays open."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import Array, Calibration
from calibapp_arrays.fitting.tilt.combination import Tilt
from calibapp_arrays.physics.ambiguity import OVERALL, Bearings, how_pinned, unknowable

_WORTH_CLOSING = 1.0  # degrees; few arrays are mounted more exactly
_CLOSE_IT = (
    "To correct the pointing too, record bursts of noise with half a second of silence between them, as "
    "`calibapp noise` writes, in a room that echoes a little; or give one known direction with the option sources."
)


class Pointing(Bearings):
    pointing_sigma_deg: float


def with_pointing(
    calibration: Calibration, tilt: Tilt, unapplied: Array, wavenumber: float, speed: float
) -> tuple[Calibration, tuple[str, ...]]:
    """With all that is said of the `tilt`, and the caveats for the verdict.

    `unapplied` (sensors,) are the advances that the fit found and the table does not hold. `wavenumber` is the highest.
    """
    missed = (tilt.shifts.of_turn @ unapplied)[:-1]
    # A source straight ahead is turned only across its line of sight, so along two axes at most.
    variances = np.linalg.eigvalsh(tilt.covariance[:-1, :-1] + np.outer(missed, missed))[-2:]
    sigma = float(np.degrees(np.sqrt(max(variances.sum(), 0))))
    left_open = unknowable(tilt.shifts.aperture, tilt.is_curvature_open, tilt.pinned and "direction", wavenumber)
    found = Pointing(bearings="absolute" if tilt.pinned else "relative", pointing_sigma_deg=sigma)
    calibration = replace(
        calibration,
        unknowable=replace(left_open, delay_sigma=tilt.open_sigma / speed),
        ambiguities=(*_statements(tilt), *calibration.ambiguities),
        findings={**calibration.findings, **found},
    )
    said = f"The array points within {sigma:.2g} degrees (one sigma)"
    if tilt.pinned:
        return calibration, (f"{said}: its phase tilt was {how_pinned(tilt.pinned)}.",)
    if sigma > _WORTH_CLOSING:
        calibration = replace(calibration, advice=(_CLOSE_IT,))
    return calibration, (
        f"{said}, judged from how well its sensors match. The recording does not show their phase tilt.",
    )


def _statements(tilt: Tilt) -> tuple[str, ...]:
    said = [OVERALL]
    if tilt.pinned:
        said.append(f"The phase tilt across the array was {how_pinned(tilt.pinned)}.")
    else:
        said.append(
            "A phase tilt across the array would only move every source. The table has the likeliest one, "
            "and sigma includes what may be left."
        )
    if tilt.is_curvature_open:
        said.append("The same holds for a phase curvature, which would only change every source's distance.")
    return tuple(said)
