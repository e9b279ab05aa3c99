"""The sensors' positions as found, in the geometry formats that calibapp and Acoular read."""

import csv
import io
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from calibapp.plugin import Array, Calibration, Export, Exporter, Settings, as_text_cell, printable, verdict_line


class _PositionsExporter(Exporter):
    holds = "positions"

    def objection(self, calibration: Calibration) -> str | None:
        return "it has no positions that were found from the data" if calibration.found_positions is None else None


class PositionsCsvExporter(_PositionsExporter):
    summary = "The sensors' positions as found, in metres; a geometry for --geometry."
    extensions = (".csv",)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        text = io.StringIO()
        rows = [[as_text_cell(name), *(f"{value:.6f}" for value in point)] for name, point in _rows(calibration)]
        csv.writer(text, lineterminator="\n").writerows([["sensor", "x", "y", "z"], *rows])
        return Export(text.getvalue().encode("utf-8", "replace"), (f"To load it: --geometry {target.name}.",))


class PositionsXmlExporter(_PositionsExporter):
    summary = "The sensors' positions as found, as Acoular's microphone geometry XML."
    extensions = (".xml",)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        lines = [
            '<?xml version="1.0" encoding="utf-8"?>',
            f"<!-- {verdict_line(calibration)}. -->",
            f"<MicArray name={quoteattr(printable(target.stem))}>",
            *(
                f'  <pos Name={quoteattr(printable(name))} x="{x:.6f}" y="{y:.6f}" z="{z:.6f}"/>'
                for name, (x, y, z) in _rows(calibration)
            ),
            "</MicArray>\n",
        ]
        use = f"To load it: acoular.MicGeom(file={target.name!r}). It has one row per sensor."
        return Export("\n".join(lines).encode(), (use,))


def _rows(calibration: Calibration) -> list[tuple[str, Array]]:
    """A sensor that was left out keeps its given position."""
    found, given = calibration.found_positions, calibration.positions
    assert found is not None
    return list(
        zip(calibration.sensors, found if given is None else np.where(np.isnan(found), given, found), strict=True)
    )
