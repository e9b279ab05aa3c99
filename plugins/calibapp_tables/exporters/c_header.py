"""The corrections as C arrays for firmware, in float and Q15."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    CHANNEL_OPTIONS,
    FREQUENCY,
    Calibration,
    Export,
    Exporter,
    Settings,
    at_one_frequency,
    by_channel,
    verdict_line,
)

_Q15 = 32768


class CHeaderExporter(Exporter):
    summary = "A C header with float and Q15 arrays, at one frequency."
    extensions = (".h",)
    options = (FREQUENCY, *CHANNEL_OPTIONS)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        calibration, unused = by_channel(calibration, settings)
        corrections, frequency, notes = at_one_frequency(calibration, settings["frequency"])
        scale = float(np.abs(corrections).max()) * _Q15 / (_Q15 - 1)
        fixed = np.round(corrections.astype(complex) / scale * _Q15)
        error = float(np.abs(fixed * scale / _Q15 / corrections - 1).max())
        quantisation = (
            f"Q15 values are correction / {scale:.9g}; the largest quantisation error is {error:.2g} of a correction."
        )
        offsets = np.zeros(len(corrections)) if calibration.offsets is None else calibration.offsets
        lines = [
            f"/* {verdict_line(calibration)}",
            f" * Corrections{'' if frequency is None else f' at {frequency:g} Hz'}, "
            "not responses: corrected = (re + j im) x recorded + offset.",
            " * Element n is for physical channel n, counting from 0.",
            f" * {quantisation} */",
            "#ifndef CALIBAPP_CORRECTIONS_H\n#define CALIBAPP_CORRECTIONS_H\n\n#include <stdint.h>\n",
            f"#define CALIB_SENSORS {len(corrections)}",
            f"#define CALIB_Q15_SCALE {scale:.9e}f\n",
            _array("char *const calib_names", map(_string, calibration.sensors)),
            _array("float calib_re", (f"{value:.9e}f" for value in corrections.real)),
            _array("float calib_im", (f"{value:.9e}f" for value in corrections.imag)),
            _array("float calib_offset", (f"{value:.9e}f" for value in offsets)),
            _array("int16_t calib_re_q15", (f"{int(value)}" for value in fixed.real)),
            _array("int16_t calib_im_q15", (f"{int(value)}" for value in fixed.imag)),
            "#endif\n",
        ]
        use = f'To use it: #include "{target.name}", and index the arrays by physical channel, from 0.'
        return Export("\n".join(lines).encode("ascii"), (*notes, quantisation, *unused, use))


def _array(declaration: str, values: Iterable[str]) -> str:
    return f"static const {declaration}[CALIB_SENSORS] = {{\n" + "".join(f"    {value},\n" for value in values) + "};\n"


def _string(text: str) -> str:
    """A literal in which no character can end the string or a comment, or start a trigraph."""
    safe = (
        chr(byte) if byte < 128 and (chr(byte).isalnum() or chr(byte) in " _-.") else f"\\{byte:03o}"
        for byte in text.encode("utf-8", "replace")
    )
    return f'"{"".join(safe)}"'
