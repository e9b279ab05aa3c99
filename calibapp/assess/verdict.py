"""The verdict: apply a table only when its corrections clearly exceed their own uncertainty."""

from dataclasses import replace

import numpy as np

from calibapp.assess import findings
from calibapp.core.arrays import rms, unit
from calibapp.core.calibration import Calibration, Verdict
from calibapp.core.evidence import DB_PER_NEPER, Doubt, Evidence

# Sizes are RMS relative errors of a gain; 0.01 is 0.09 dB or 0.6 degrees.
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
    level_sigma, phase_sigma = rms(result.sigma_db) / DB_PER_NEPER, np.radians(rms(result.sigma_deg))
    size = float(np.hypot(rms(logs), evidence.offset_size))
    sigma = float(np.linalg.norm([level_sigma, phase_sigma, evidence.offset_sigma]))
    parts = [part for part in (evidence.level, evidence.phase) if part is not None]
    # Shrinking narrows sigma by a belief about sensors. Whether the recording can tell must not rest on that.
    measured = max(sigma, float(np.linalg.norm([part.measurement_sigma for part in parts])))
    is_clear = any(part.is_clear for part in parts) or _clear_otherwise(logs, evidence, sigma)
    figures = findings.sizes(result, logs, level_sigma, phase_sigma)
    doubts, remedy = evidence.doubts + more_doubts, findings.best_remedy(evidence)

    verdict: Verdict
    if doubts:
        verdict, reasons = "unreliable", tuple(doubt.reason for doubt in doubts)
        advice = tuple(dict.fromkeys(doubt.advice for doubt in doubts))
    elif evidence.helps is False:
        verdict, advice = "not-needed", ("Leave the sensors as they are.",)
        reasons = (
            "No table brings the sensors markedly nearer to the reference, on data that it was not fitted to.",
            *evidence.support,
        )
    elif (evidence.helps or (is_clear and size > evidence.negligible)) and measured <= evidence.tolerable_sigma:
        left = findings.left_uncorrected(evidence, logs)
        reasons = (
            f"{figures}.",
            *evidence.caveats,
            *findings.furthest_off(result, logs),
            *left,
            *findings.support(evidence),
        )
        verdict, advice = "apply", (remedy,) * bool(left)
    elif max(np.hypot(size, sigma), measured) <= _WELL_MATCHED * evidence.tolerable_sigma:
        verdict = "not-needed"
        why = "too small to matter" if is_clear else "the sensors match as well as this recording can tell"
        reasons = (f"{figures}: {why}.", *evidence.caveats, *evidence.support)
        finer = f" To resolve smaller differences: {remedy[:1].lower()}{remedy[1:]}" * (not is_clear)
        advice = (f"Leave the sensors as they are.{finer}",)
    else:
        verdict, advice = "unreliable", (remedy,)
        found = f"{figures}. " * all(part.is_kept for part in parts)  # figures shrunk to nothing would only mislead
        reasons = (f"{found}This recording leaves {measured:.0%} of a gain open, which is too uncertain to load.",)
    diagnostics = {**result.diagnostics, "correction_rms": size, "sigma_rms": sigma}
    return replace(result, verdict=verdict, reasons=reasons, advice=advice, diagnostics=diagnostics)


def _clear_otherwise(logs: np.ndarray, evidence: Evidence, sigma: float) -> bool:
    """By what no resolved part holds: offsets, reversed polarity, a known source's tilt, or a model's own figures."""
    known = [0.0 if part is None else rms(part.values) for part in (evidence.level, evidence.phase)]
    rest = max(rms(logs) ** 2 - np.sum(np.square(known)), 0) + evidence.offset_size**2
    # An offset at the usual reading does not depend on the gain, so it may be clear though the gain is not.
    has_offsets = evidence.offset_size > _MARGIN * evidence.offset_sigma
    return bool((np.hypot(rms(logs), evidence.offset_size) if has_offsets else np.sqrt(rest)) > _MARGIN * sigma)
