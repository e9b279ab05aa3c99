"""Acoular's two kinds of calibration: real factors in XML, and a complex array per FFT bin."""

import io
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from calibapp.plugin import (
    CHANNEL_OPTIONS,
    FREQUENCY,
    Calibration,
    Export,
    Exporter,
    Option,
    Settings,
    at_one_frequency,
    by_channel,
    printable,
    rms,
    verdict_line,
)
from calibapp_arrays.writing.exporters.suits import SAMPLE_RATE, needs_array, needs_band, sample_rate
from calibapp_arrays.writing.fir import response_at


class AcoularXmlExporter(Exporter):
    summary = "Acoular's calibration XML: levels only, at one frequency."
    extensions = (".xml",)
    options = (FREQUENCY, *CHANNEL_OPTIONS)

    def objection(self, calibration: Calibration) -> str | None:
        return needs_array(calibration)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        calibration, unused = by_channel(calibration, settings)
        corrections, frequency, notes = at_one_frequency(calibration, settings["frequency"])
        where = "" if frequency is None else f" at {frequency:g} Hz"
        lines = [
            '<?xml version="1.0" encoding="utf-8"?>',
            f"<!-- {verdict_line(calibration)}. Factors are the corrections' sizes{where}. -->",
            f"<Calib name={quoteattr(printable(target.stem))}>",
            *(
                f'  <pos Name={quoteattr(printable(name))} factor="{abs(correction):.10g}"/>'
                for name, correction in zip(calibration.sensors, corrections, strict=True)
            ),
            "</Calib>\n",
        ]
        lost = (
            f"The phase corrections ({np.degrees(rms(np.angle(corrections))):.1f} degrees "
            "RMS) are lost; format acoular-complex keeps them."
        )
        use = f"To load it: acoular.Calib(source=samples, file={target.name!r}). It has one row per recorded channel."
        return Export("\n".join(lines).encode(), (*notes, lost, *unused, use))


class AcoularComplexExporter(Exporter):
    summary = "A (block/2+1, channels) .npy for Acoular's Calib(source=RFFT(...), data=array.ravel())."
    extensions = (".npy",)
    options = (
        Option("block_size", "int", 1024, "The FFT block size in Acoular", minimum=16, maximum=65536),
        SAMPLE_RATE,
        *CHANNEL_OPTIONS,
    )

    def objection(self, calibration: Calibration) -> str | None:
        return needs_band(calibration)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        calibration, unused = by_channel(calibration, settings)
        rate, buffer = sample_rate(calibration, settings["sample_rate"]), io.BytesIO()
        np.save(
            buffer, np.ascontiguousarray(response_at(calibration, np.fft.rfftfreq(settings["block_size"], 1 / rate)).T)
        )
        buffer.write(f"\n{verdict_line(calibration)}\n".encode())  # NumPy reads no further than the array
        note = (
            f"For blocks of {settings['block_size']} at {rate:g} Hz. "
            "Outside the calibrated band it holds only a level and a delay."
        )
        use = (
            f"To load it: acoular.Calib(source=RFFT(...), data=numpy.load({target.name!r}).ravel()). "
            "If the source has invalid_channels, delete those columns first."
        )
        return Export(buffer.getvalue(), (note, *unused, use))
