"""The verdict: apply a table only when its corrections clearly exceed their own uncertainty."""

from dataclasses import replace

import numpy as np

from calibapp.core.arrays import rms, unit
from calibapp.core.calibration import Calibration, Verdict
from calibapp.core.evidence import DB_PER_NEPER, Doubt, Evidence

# Sizes are RMS relative errors of a gain; 0.01 is 0.09 dB or 0.6 degrees.
_NEGLIGIBLE = 0.003
_WELL_MATCHED = 2 / 3  # of the tolerable uncertainty
# Corrections at sqrt(2) sigma would only break even; the margin covers error in sigma itself.
_MARGIN = 2.0


def judged(result: Calibration, evidence: Evidence, more_doubts: tuple[Doubt, ...]) -> Calibration:
    """`result`, normalised and without its left-out sensors, with a verdict, reasons and advice."""
    assert result.sigma_db is not None and result.sigma_deg is not None
    logs = np.log(result.corrections.astype(complex))
    if evidence.idle_phases is not None:
        useful = result.corrections * np.exp(-1j * evidence.idle_phases)[:, None]
        logs = np.log(useful / unit(unit(useful).sum(axis=0)))
    sigmas = result.sigma_db / DB_PER_NEPER + 1j * np.radians(result.sigma_deg)
    size = float(np.hypot(rms(logs), evidence.offset_size))
    sigma = float(np.hypot(rms(sigmas), evidence.offset_sigma))
    has_phase = bool(logs.imag.any())
    figures = (
        f"The corrections are {_in_words(logs, has_phase)} RMS, with an uncertainty of {_in_words(sigmas, has_phase)}"
    )

    doubts = evidence.doubts + more_doubts
    verdict: Verdict
    if doubts:
        verdict, reasons = "unreliable", tuple(doubt.reason for doubt in doubts)
        advice = tuple(dict.fromkeys(doubt.advice for doubt in doubts))
    elif size > max(_MARGIN * sigma, _NEGLIGIBLE) and sigma <= evidence.tolerable_sigma:
        verdict, reasons, advice = "apply", (f"{figures}.", *evidence.support), ()
    elif max(size, sigma) <= _WELL_MATCHED * evidence.tolerable_sigma:
        verdict = "not-needed"
        reasons = (f"{figures}: the sensors match as well as this recording can tell.", *evidence.support)
        advice = (f"Leave the sensors as they are. To resolve smaller differences: {_lowered(evidence.advice)}",)
    else:
        verdict, advice = "unreliable", (evidence.advice,)
        reasons = (f"{figures}, which is too uncertain to load.",)
    diagnostics = {**result.diagnostics, "correction_rms": size, "sigma_rms": sigma}
    return replace(result, verdict=verdict, reasons=reasons, advice=advice, diagnostics=diagnostics)


def _in_words(logs: np.ndarray, has_phase: bool) -> str:
    level = f"{DB_PER_NEPER * rms(logs.real):.2f} dB"
    return f"{level} and {np.degrees(rms(logs.imag)):.1f} degrees" if has_phase else level


def _lowered(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]
