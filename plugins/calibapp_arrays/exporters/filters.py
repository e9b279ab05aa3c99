"""The corrections as FIR taps, for CamillaDSP and miniDSP."""

import io
import json
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, Calibration, Export, Exporter, InputError, Option, Settings, verdict_line
from calibapp_arrays.exporters.suits import SAMPLE_RATE, needs_band, sample_rate
from calibapp_arrays.fir import design, taps_for

_TAPS = Option(
    "taps", "int", None, "The length of each filter; chosen from the band if not given", minimum=16, maximum=65536
)
_MINIDSP_TAPS = 2048


class FirExporter(Exporter):
    summary = "FIR taps in one float WAV, with CamillaDSP's filters and pipeline in YAML beside it."
    extensions = (".wav",)
    options = (_TAPS, SAMPLE_RATE)

    def objection(self, calibration: Calibration) -> str | None:
        return needs_band(calibration)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        import soundfile

        rate = sample_rate(calibration, settings["sample_rate"])
        filters, notes = _designed(calibration, rate, settings["taps"] or taps_for(calibration, rate))
        buffer = io.BytesIO()
        soundfile.write(buffer, filters.T, round(rate), "FLOAT", format="WAV")
        lines = [
            f"# {verdict_line(calibration)}",
            f"# Corrections for {rate:g} Hz only: CamillaDSP ignores the WAV's rate.",
            "filters:",
        ]
        for channel in range(len(filters)):
            parameters = f"{{type: Wav, filename: {json.dumps(target.name, ensure_ascii=False)}, channel: {channel}}}"
            lines += [f"  calib_{channel}:", "    type: Conv", f"    parameters: {parameters}"]
        lines += [
            "pipeline:",
            *(
                f"  - {{type: Filter, channels: [{channel}], names: [calib_{channel}]}}"
                for channel in range(len(filters))
            ),
        ]
        return Export(buffer.getvalue(), notes, {".yml": "\n".join([*lines, ""]).encode("utf-8", "replace")})


class MiniDspExporter(Exporter):
    summary = "A folder of miniDSP FIR files: float32, one per channel, at most 2048 taps."
    options = (_TAPS, SAMPLE_RATE)

    def objection(self, calibration: Calibration) -> str | None:
        return needs_band(calibration)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        if (settings["taps"] or 0) > _MINIDSP_TAPS:
            raise InputError("option taps", f"miniDSP takes at most {_MINIDSP_TAPS}", "Give fewer.")
        rate = sample_rate(calibration, settings["sample_rate"])
        filters, notes = _designed(
            calibration, rate, settings["taps"] or min(taps_for(calibration, rate), _MINIDSP_TAPS)
        )
        digits = max(len(str(len(filters))), 2)
        return Export(
            {f"ch{number:0{digits}}.bin": taps.astype("<f4").tobytes() for number, taps in enumerate(filters, 1)}, notes
        )


def _designed(calibration: Calibration, rate: float, taps: int) -> tuple[Array, tuple[str, ...]]:
    """The filters, and notes on their delay and on any shortfall in matching the table."""
    assert calibration.frequencies is not None
    filters = design(calibration, rate, taps)
    realised = filters @ np.exp(-2j * np.pi * np.outer(np.arange(taps) - taps // 2, calibration.frequencies) / rate)
    errors = np.log(realised / calibration.corrections)
    level, phase = 20 / np.log(10) * np.abs(errors.real).max(), np.degrees(np.abs(errors.imag).max())
    notes = [f"The filters have {taps} taps at {rate:g} Hz and delay every channel by {taps // 2} samples."]
    if level > 0.1 or phase > 1:
        notes.append(f"They are too short for this table, and miss it by up to {level:.2f} dB and {phase:.1f} degrees.")
    return filters, tuple(notes)
