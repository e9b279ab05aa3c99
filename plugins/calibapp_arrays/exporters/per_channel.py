"""Formats with one text file per channel."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Calibration, Export, Exporter, Settings, printable, verdict_line
from calibapp_arrays.exporters.suits import needs_band


class FrdExporter(Exporter):
    summary = "A folder of REW / UMIK calibration files: Hz, dB and degrees."
    holds = "response"

    def objection(self, calibration: Calibration) -> str | None:
        return needs_band(calibration)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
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
        return Export(
            files, ("Responses are relative to the array's average or reference; they hold no absolute sensitivity.",)
        )


class TouchstoneExporter(Exporter):
    summary = "A folder of Touchstone files, cable_ch0.s1p onwards, as KrakenSDR's DAQ reads them."

    def objection(self, calibration: Calibration) -> str | None:
        return "it needs corrections at known frequencies" if calibration.frequencies is None else None

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        assert calibration.frequencies is not None
        files = {}
        for number, (name, row) in enumerate(zip(calibration.sensors, calibration.corrections, strict=True)):
            lines = [
                f"! {verdict_line(calibration)}",
                f"! A correction to multiply by, not a measured S11. Sensor: {printable(name)}",
                "# Hz S RI R 50",
                *(
                    f"{frequency:.12g} {value.real:.10g} {value.imag:.10g}"
                    for frequency, value in zip(calibration.frequencies, row, strict=True)
                ),
            ]
            files[f"cable_ch{number}.s1p"] = "\n".join([*lines, ""]).encode("ascii", "replace")
        return Export(files)
