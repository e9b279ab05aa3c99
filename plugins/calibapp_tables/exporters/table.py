"""The correction table as CSV."""

import csv
import io
from pathlib import Path

from calibapp.plugin import COLUMNS, Calibration, Export, Exporter, Settings, as_text_cell, table_rows


class CsvExporter(Exporter):
    summary = "The correction table, one row per sensor and frequency."
    extensions = (".csv",)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(COLUMNS)
        for row in table_rows(calibration):
            writer.writerow(as_text_cell(cell) if isinstance(cell, str) else cell for cell in row)
        return Export(text.getvalue().encode("utf-8"))
