"""Turns a sheet of an .xlsx workbook into tab-separated text, so that one parser serves both."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from calibapp.core.errors import ChoiceNeeded, InputError

_MOST_BYTES = 2**30
_MOST_CELLS = 5 * 10**7


def is_workbook(path: Path) -> bool:
    """Whether the file is a zip archive, as an .xlsx is."""
    with path.open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04"


def sheet_as_text(path: Path, name: str | None) -> tuple[str, str]:
    """The text and the name of the named sheet, or of the only one that holds a table of numbers."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise InputError(path, "it unpacks to over the limit of 1 GiB", "Save the sheet as CSV.")
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # the declared ones are often wrong
            tables = [
                title
                for title, sheet in sheets.items()
                if _numeric_rows(sheet.iter_rows(max_row=200, values_only=True)) > 1
            ]
            if name not in sheets and (name is not None or len(tables) > 1):
                raise ChoiceNeeded(path, "it is not clear which sheet to read", "sheet", tables or list(sheets))
            name = name or (tables or list(sheets))[0]
            return _as_text(path, sheets[name].iter_rows(values_only=True)), name
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        cause = f"it is not a readable workbook ({type(error).__name__})"
        raise InputError(path, cause, "Save it again as .xlsx or CSV.") from error


def _numeric_rows(rows: Iterable[tuple[object, ...]]) -> int:
    return sum(sum(isinstance(cell, int | float | datetime) for cell in row) > 1 for row in rows)


def _as_text(path: Path, rows: Iterable[tuple[object, ...]]) -> str:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        if (cells := cells + len(row) + 10) > _MOST_CELLS:
            raise InputError(path, f"its sheet is over the limit of {_MOST_CELLS:,} cells", "Save it as CSV.")
        writer.writerow("" if cell is None else " ".join(str(cell).split()) for cell in row)
    return text.getvalue()
