"""Makes a table absolute, from one sensor's known sensitivity."""

from dataclasses import replace

import numpy as np

from calibapp.assess.normalise import scaled
from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration
from calibapp.core.evidence import Sensitivity

_PASCALS_AT_94_DB = 20e-6 * 10 ** (94 / 20)
_STILL_WANTED = "The table also sets the absolute level: for data in {unit}, apply it all the same."


def with_sensitivity(result: Calibration, sensitivity: float, unit: str = "physical units") -> Calibration:
    """`result`, which has a reference, with that sensor's correction at 1 / `sensitivity`."""
    result = scaled(result, np.full(result.corrections.shape[1], 1 / sensitivity))
    if result.verdict == "not-needed":
        result = replace(result, advice=(_STILL_WANTED.format(unit=unit), *result.advice))
    return replace(result, diagnostics={**result.diagnostics, "sensitivity": sensitivity})


def in_pascals(result: Calibration, known: Sensitivity) -> Calibration:
    """`result`, which has a reference, made absolute at the calibrator's frequency, with each sensor's sensitivity."""
    sizes = _sizes_at(result, known.frequency)
    sensitivities = known.per_pascal * sizes[result.sensors.index(known.sensor)] / sizes
    reference = result.diagnostics["reference"]
    result = with_sensitivity(result, float(sensitivities[result.sensors.index(reference)]), "pascals")
    summary = {**result.summary, "sensitivity_per_pa": sensitivities}
    if known.full_scale:  # as on data sheets, where a sine that just reaches full scale is 0 dBFS
        summary["sensitivity_dbfs"] = 20 * np.log10(np.sqrt(2) * sensitivities * _PASCALS_AT_94_DB / known.full_scale)
    notes = [
        f"Corrected data is in pascals. The sensitivities hold at {known.frequency:.0f} Hz; "
        f"at other frequencies every sensor follows the response of sensor {reference}."
    ]
    band = result.frequencies
    if band is not None and not band[0] <= known.frequency <= band[-1]:
        edge = np.clip(known.frequency, band[0], band[-1])
        notes.append(
            f"The tone lies outside the table's band, so the sensors were taken to be flat from {known.frequency:.0f} "
            f"to {edge:.0f} Hz. To avoid that, widen the band to include it."
        )
    return replace(result, summary=summary, notes=(*result.notes, *notes))


def _sizes_at(result: Calibration, frequency: float) -> Array:
    """The corrections' sizes there, or at the nearest edge of the band."""
    sizes = np.abs(result.corrections)
    if result.frequencies is None:
        return sizes[:, 0]
    return np.exp([np.interp(frequency, result.frequencies, row) for row in np.log(sizes)])
