"""Multipliers and offsets for a Campbell Scientific logger's program."""

from dataclasses import replace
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
from calibapp_networks.loading.wiring import logger_wiring


class CrBasicExporter(Exporter):
    summary = "Campbell CRBasic: Mult() and Offs() arrays."
    extensions = (".crb", ".cr1", ".cr1x", ".cr6")
    options = CHANNEL_OPTIONS

    def objection(self, calibration: Calibration) -> str | None:
        is_real = calibration.frequencies is None and not np.imag(calibration.corrections).any()
        return None if is_real else "a logger takes only real multipliers, with no phase or frequency"

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        if not (calibration.wiring and calibration.wiring.channels) and not settings["channels"]:
            count = len(calibration.sensors)
            left_out = [index for index in range(count) if calibration.is_left_out(index)][: count - 1]
            calibration = replace(calibration, wiring=logger_wiring(calibration.sensors, [""] * count, left_out))
        calibration, unused = by_channel(calibration, settings)
        count = len(calibration.sensors)
        offsets = np.zeros(count) if calibration.offsets is None else calibration.offsets
        lines = [
            f"' {verdict_line(calibration)}",
            "' Corrections, not responses: result = raw x Mult + Offs.",
            "' Pass them to a measurement instruction with the brackets: Mult(), Offs().",
            f"Public Mult({count}), Offs({count})",
            "",
            "' Put these after BeginProg, before the scan.",
        ]
        for number, (name, gain, offset) in enumerate(
            zip(calibration.sensors, calibration.corrections[:, 0].real, offsets, strict=True), 1
        ):
            lines += [f"' {printable(name)[:200]}", f"Mult({number})={gain:.8G}", f"Offs({number})={offset:.8G}"]
        note = (
            "These apply to readings as they were logged; "
            "fold in any multiplier and offset that the program already uses."
        )
        use = (
            "To load it: paste the Public line among the declarations and the rest after BeginProg, and pass Mult() "
            f"and Offs() to the instruction that measures the {count} probes."
        )
        return Export("\r\n".join([*lines, ""]).encode("ascii", "replace"), (note, *unused, use))
