"""The correction table as CSV or as a workbook."""

import csv
import io
from pathlib import Path

from calibapp.plugin import (
    Calibration,
    Export,
    Exporter,
    Settings,
    as_text_cell,
    printable,
    verdict_line,
    whole_table,
    wiring_lost,
)

_USE = "To use the table: corrected = correction x recorded + offset. `calibapp apply` does that."


class CsvExporter(Exporter):
    summary = "The correction table, one row per sensor and frequency."
    extensions = (".csv",)

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in whole_table(calibration):
            writer.writerow(as_text_cell(printable(cell)) if isinstance(cell, str) else cell for cell in row)
        return Export(text.getvalue().encode("utf-8"), (*wiring_lost(calibration), _USE))


class XlsxExporter(Exporter):
    summary = "The correction table as a workbook, with the verdict on a second sheet."
    extensions = (".xlsx",)

    def objection(self, calibration: Calibration) -> str | None:
        return "it has more rows than a sheet can hold" if calibration.corrections.size >= 2**20 else None

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        import openpyxl
        from openpyxl.cell import WriteOnlyCell

        book = openpyxl.Workbook(write_only=True)
        said = (
            verdict_line(calibration),
            *calibration.reasons,
            *calibration.advice,
            calibration.method,
            *wiring_lost(calibration),
        )
        sheets: dict[str, list[tuple[object, ...]]] = {
            "Corrections": list(whole_table(calibration)),
            "Verdict": [(line,) for line in said],
        }
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                cells = [WriteOnlyCell(sheet, printable(value)) if isinstance(value, str) else value for value in row]
                for cell in cells:
                    if hasattr(cell, "data_type"):
                        cell.data_type = "s"  # or a name that starts with = would be a formula
                sheet.append(cells)
        buffer = io.BytesIO()
        book.save(buffer)
        return Export(buffer.getvalue(), (*wiring_lost(calibration), _USE))
