"""Which results suit which kinds of format."""

from calibapp.plugin import Calibration, ChoiceNeeded, Option
from calibapp_arrays.writing.fir import lowest_rate

SAMPLE_RATE = Option(
    "sample_rate",
    "float",
    None,
    "The rate at which the instrument runs; the recording's if not given",
    "Hz",
    minimum=1,
    maximum=1e9,
)


def needs_array(calibration: Calibration) -> str | None:
    if calibration.offsets is not None or calibration.model in ("isar", "network"):
        return "it is for arrays of microphones or antennas"
    return None


def needs_band(calibration: Calibration) -> str | None:
    if calibration.frequencies is None or len(calibration.frequencies) < 2:
        return "it needs corrections over a band of frequencies"
    return None


def sample_rate(calibration: Calibration, given: float | None) -> float:
    """The rate to design for, which must reach the band."""
    rate = given or calibration.diagnostics.get("sample_rate")
    if not rate or rate < lowest_rate(calibration):
        cause = f"it needs the instrument's sample rate, of {lowest_rate(calibration):.0f} Hz or more"
        raise ChoiceNeeded("this format", cause, "sample_rate")
    return float(rate)
