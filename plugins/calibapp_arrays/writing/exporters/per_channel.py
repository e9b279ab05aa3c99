"""Formats with one text file per channel."""

from pathlib import Path

import numpy as np

from calibapp.plugin import (
    CHANNEL_OPTIONS,
    Calibration,
    Export,
    Exporter,
    Settings,
    by_channel,
    printable,
    verdict_line,
)
from calibapp_arrays.writing.exporters.suits import needs_band
from calibapp_arrays.writing.matching import is_absolute

_RELATIVE = "Responses are relative to the array's average or reference; they hold no absolute sensitivity."
_ABSOLUTE = (
    "Responses include the sensitivity, so subtracting one gives dB re one physical unit (1 Pa is 94 dB SPL). "
    "There is no Sens Factor line, which would count it twice."
)
_KRAKEN = (
    "To load them on a KrakenSDR: copy them to Firmware/_calibration/, and set iq_adjust_source = touchstone and "
    "en_iq_cal = 1 in daq_chain_config.ini. Without both they are ignored."
)


class FrdExporter(Exporter):
    summary = "A folder of REW / UMIK calibration files: Hz, dB and degrees."
    holds = "response"
    options = CHANNEL_OPTIONS

    def objection(self, calibration: Calibration) -> str | None:
        return needs_band(calibration)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        calibration, unused = by_channel(calibration, settings)
        assert calibration.frequencies is not None
        files, digits = {}, max(len(str(len(calibration.sensors))), 2)
        for number, (name, gains) in enumerate(zip(calibration.sensors, calibration.gains, strict=True), 1):
            rows = zip(calibration.frequencies, 20 * np.log10(np.abs(gains)), np.degrees(np.angle(gains)), strict=True)
            lines = [
                f"* {verdict_line(calibration)}",
                f"* The response of sensor {printable(name)}, which REW subtracts. Hz, dB, degrees.",
                *(f"{frequency:.6f} {level:.5f} {phase:.4f}" for frequency, level, phase in rows),
            ]
            files[f"ch{number:0{digits}}.frd"] = "\n".join([*lines, ""]).encode("ascii", "replace")
        use = "To load them: in REW's preferences, under Cal files, give each input the file with its channel's number."
        return Export(files, (_ABSOLUTE if is_absolute(calibration) else _RELATIVE, *unused, use))


class TouchstoneExporter(Exporter):
    summary = "A folder of Touchstone files, cable_ch0.s1p onwards, as KrakenSDR's DAQ reads them."
    options = CHANNEL_OPTIONS

    def objection(self, calibration: Calibration) -> str | None:
        return "it needs corrections at known frequencies" if calibration.frequencies is None else None

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        calibration, unused = by_channel(calibration, settings)
        assert calibration.frequencies is not None
        files = {}
        for number, (name, row) in enumerate(zip(calibration.sensors, calibration.corrections, strict=True)):
            lines = [
                f"! {verdict_line(calibration)}",
                f"! A correction to multiply by, not a measured S11. Sensor: {printable(name)}",
                f"! {_KRAKEN}",
                "# Hz S RI R 50",
                *(
                    f"{frequency:.12g} {value.real:.10g} {value.imag:.10g}"
                    for frequency, value in zip(calibration.frequencies, row, strict=True)
                ),
            ]
            files[f"cable_ch{number}.s1p"] = "\n".join([*lines, ""]).encode("ascii", "replace")
        span = "-".join(f"{hertz:.10g}" for hertz in np.unique(calibration.frequencies[[0, -1]]))
        tuning = f"They hold {span} Hz only. KrakenSDR uses the nearest row, however far that is from its tuning."
        return Export(files, (*unused, tuning, _KRAKEN))
