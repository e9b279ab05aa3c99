"""The backend's own table beside a refined one. It is judged by its distance from that, so either can be exported."""

from dataclasses import replace

import numpy as np

from calibapp.assess.compare import sampled
from calibapp.core.arrays import centred_logs, rms
from calibapp.core.calibration import Calibration
from calibapp.core.checks import at_most
from calibapp.core.evidence import DB_PER_NEPER

_TOLERABLE = 0.15  # RMS relative error, as for any table
_MOST_LEFT = 0.5  # of the table's own corrections


def judged_beside(own: Calibration, refined: Calibration) -> Calibration:
    """`own`, with the `refined` result's verdict unless it lies too far from that. Its sigma includes the distance."""
    logs, sigma = sampled(refined, own.frequencies)
    apart = centred_logs(own.corrections / np.exp(logs))
    own = replace(own, unknowable=refined.unknowable, ambiguities=refined.ambiguities)
    if refined.verdict is None:
        return replace(own, sigma_db=None, sigma_deg=None)
    own = replace(
        own,
        sigma_db=DB_PER_NEPER * np.hypot(sigma.real, apart.real),
        sigma_deg=np.degrees(np.hypot(sigma.imag, apart.imag)),
    )
    finding = (
        f"This is the backend's own table, {DB_PER_NEPER * rms(apart.real):.2f} dB and "
        f"{np.degrees(rms(apart.imag)):.1f} degrees RMS from the refined one."
    )
    limit = min(_TOLERABLE, _MOST_LEFT * rms(centred_logs(own.corrections))) if refined.verdict == "apply" else np.inf
    check = at_most("unrefined", rms(apart), limit, finding, "That is too far.", "Use the refined table.")
    if not check.passed:
        return replace(own, verdict="unreliable", checks=(check,), reasons=(check.sentence,), advice=(check.advice,))
    reasons = (finding, f"The verdict is that of the refined one. {' '.join(refined.reasons[:1])}")
    return replace(own, verdict=refined.verdict, reasons=reasons, advice=refined.advice)
