"""The compRangeBiasAndRxChanPhase line of a TI mmWave configuration."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Calibration, Export, Exporter, InputError, Option, Settings, verdict_line
from calibapp_arrays.exporters.suits import needs_array

_LARGEST = 32767 / 32768  # the firmware clips to this without a word


class MmWaveExporter(Exporter):
    summary = "TI mmWave's compRangeBiasAndRxChanPhase line, scaled so that the largest is 1."
    extensions = (".cfg",)
    options = (
        Option(
            "range_bias",
            "float",
            0.0,
            "Your radar's range bias, which is passed through",
            "m",
            minimum=-100,
            maximum=100,
        ),
        Option("tx", "int", None, "The number of transmitters, to check the channel count", minimum=1),
        Option("rx", "int", None, "The number of receivers, to check the channel count", minimum=1),
    )

    def objection(self, calibration: Calibration) -> str | None:
        return needs_array(calibration) or (
            "it is for a radar's channels at one frequency" if calibration.corrections.shape[1] > 1 else None
        )

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        corrections, tx, rx = calibration.corrections[:, 0], settings["tx"], settings["rx"]
        if len(corrections) % ((tx or 1) * (rx or 1)) or (tx and rx and tx * rx != len(corrections)):
            raise InputError(
                "options tx and rx",
                f"they do not give the {len(corrections)} channels calibrated",
                "Calibrate all tx x rx virtual channels.",
            )
        scaled = corrections / np.abs(corrections).max()
        pairs = np.clip(np.stack([scaled.real, scaled.imag], axis=1), -1, _LARGEST).ravel()
        line = f"compRangeBiasAndRxChanPhase {settings['range_bias']:.7f} " + " ".join(
            f"{np.trunc(value * 1e6) / 1e6:.6f}" for value in pairs
        )
        notes = (
            "The channels must be in the order tx x receivers + rx. The range bias, "
            f"{settings['range_bias']:g} m, is not calibrated here.",
        )
        return Export(f"% {verdict_line(calibration)}\n% Corrections, not responses.\n{line}\n".encode(), notes)
