"""What many exporters need: the verdict as a comment, and the corrections at one frequency."""

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.options import Option
from calibapp.core.wiring import UNUSED

_MOST_LISTED = 40  # channels; some formats limit a line's length
FREQUENCY = Option(
    "frequency", "float", None, "The frequency to export; the middle of the band if not given", "Hz", minimum=0
)


def has_range_track(calibration: Calibration) -> bool:
    """Whether an ISAR result moves the pulses in range, which no factor in a table can."""
    return bool(np.nan_to_num(calibration.summary.get("range_shift", 0)).any())


def verdict_line(calibration: Calibration) -> str:
    """The `calibration`'s verdict as one line of ASCII with none of the user's text, safe in any format's comment."""
    channels = calibration.wiring.channels if calibration.wiring else range(1, len(calibration.status) + 1)
    flagged = [
        str(channel)
        for channel, flag in sorted(zip(channels, calibration.status, strict=False))
        if channel and flag not in ("ok", "reversed", UNUSED)
    ]
    parts = [f"calibapp verdict: {calibration.verdict or 'not assessed'}"]
    if calibration.findings.get("bearings") == "relative":
        parts.append("bearings are relative, with an unknown offset")
    if has_range_track(calibration):
        parts.append("phases only, without the range track")
    if flagged:
        more = " and more" if len(flagged) > _MOST_LISTED else ""
        parts.append(f"flagged channels, from 1: {' '.join(flagged[:_MOST_LISTED])}{more}")
    return "; ".join(parts)


def at_one_frequency(calibration: Calibration, wanted: float | None) -> tuple[Array, float | None, tuple[str, ...]]:
    """The `calibration` at the frequency `wanted`, or else mid-band: its corrections, that frequency, and any note."""
    known, corrections = calibration.frequencies, calibration.corrections
    if known is None:
        return corrections[:, 0], None, ()
    margin = 0.02 * known[0] if len(known) == 1 else np.diff(known).max()
    if wanted is not None and not known[0] - margin <= wanted <= known[-1] + margin:
        raise InputError(
            "option frequency",
            f"{wanted:g} Hz is outside the calibrated {known[0]:g}-{known[-1]:g} Hz",
            "Choose one within it.",
        )
    if len(known) == 1:
        return corrections[:, 0], float(known[0]), ()
    frequency = float(known[0] + known[-1]) / 2 if wanted is None else wanted
    logs = np.log(np.abs(corrections)) + 1j * np.unwrap(np.angle(corrections), axis=1)
    note = f"This format holds one frequency: {frequency:g} Hz" + (
        ", the middle of the band; --set frequency=HZ chooses another." if wanted is None else "."
    )
    return np.exp([np.interp(frequency, known, row) for row in logs]), frequency, (note,)
