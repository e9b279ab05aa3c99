"""Tables of samples or logs: CSV, TSV, xlsx and Campbell TOA5."""

import io
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import (
    MISSING_MARKERS,
    Array,
    ChoiceNeeded,
    InputError,
    Option,
    Reader,
    Recording,
    Settings,
    Table,
    TableCell,
    TextTable,
    edit_table,
    numbered,
    parse_number,
    read_text_table,
)
from calibapp_tables.readers.cell_units import cell_units, with_units_in_header

SHEET = Option("sheet", "text", None, "The workbook's sheet, if several hold tables", advanced=True)
_MOST_COLUMNS = 20_000
_SAMPLE_ROWS = 2000
_SAMPLE_CELLS = 50_000
_LARGE = 2**25  # characters; past this, reading in pieces is much quicker
_STAMPED_LINE = re.compile(rb'^"?\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ,;\t]+\d\d?:[ -~\t]*\r?$', re.MULTILINE)
_GROUP_MARKS = {"point": r"[,' ]", "comma": r"[.' ]"}
_PLAIN = {"point": r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", "comma": r"[+-]?(\d+,?\d*|,\d+)([eE][+-]?\d+)?"}
_GROUPED = {"point": r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?", "comma": r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"}


class TableReader(Reader):
    summary = "CSV, TSV, xlsx and Campbell TOA5, in any usual encoding, separator and decimal mark."
    extensions = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx")
    options = (
        Option(
            "decimal",
            "text",
            None,
            "The decimal mark, if 1,234 could be read both ways",
            choices=("point", "comma"),
            advanced=True,
        ),
        SHEET,
    )

    def recognises(self, path: Path, head: bytes) -> bool:
        # A logger's own file often has no extension, or one of its maker's.
        if path.suffix.lower() not in self.extensions and len(_STAMPED_LINE.findall(head)) > 2:
            return True
        return head.lstrip(b'\xef\xbb\xbf"').startswith(b"TOA5") or (
            head.startswith(b"PK") and (b"[Content_Types]" in head or b"xl/" in head)
        )

    def read(self, path: Path, settings: Settings) -> Recording:
        table = read_text_table(path, sheet=settings["sheet"])
        count = min(max(_SAMPLE_CELLS // (len(table.header) + 1), 50), _SAMPLE_ROWS)
        sample = [cells for _, cells in islice(table.rows(), count)]
        # A header is known by the data under it, so one that stands alone arrives as the only row.
        is_lone_header = not table.header and len(sample) == 1 and all(parse_number(cell) is None for cell in sample[0])
        if not sample or is_lone_header:
            cause = "it has a header but no readings" if table.header or sample else "it has no rows of data"
            raise InputError(path, cause, "Give a table with a header and rows of numbers, or leave this file out.")
        if endings := cell_units(table, sample):
            table = with_units_in_header(table, endings)
            sample = [cells for _, cells in islice(table.rows(), count)]
        decimal = settings["decimal"] or _decimal_mark(table, sample)
        frame = _frame(table, decimal)
        width = len(table.header) or max(map(len, sample))
        # R writes row names with no heading above them.
        skipped = int(
            bool(table.header)
            and all(len(cells) == width + 1 for cells in sample)
            and [cells[0] for cells in sample[:2]] == ["1", "2"]
        )
        beyond = frame.iloc[:, width + skipped :].notna().to_numpy().any(axis=0)
        # A decimal comma would shift the cells, and might leave an empty column there by chance.
        is_aside = beyond.any() and not beyond[0] and (table.separator != "," or _has_points(sample, width))
        if beyond.any() and not is_aside:
            line = next((line for line, cells in table.rows() if len(cells) > width + skipped), table.first_line)
            raise InputError(
                path,
                f"line {line} has more cells than the header",
                "Check for decimal commas in a comma-separated file.",
            )
        headings = table.header or numbered(width)
        columns, notes = [], _garbled_notes(table)
        if is_aside:
            notes.append(f"{path.name}: the cells with no heading, beyond its empty column, were left out.")
        for index, heading in enumerate(headings):
            values, unread = _column(frame[index + skipped], decimal)
            columns.append(values)
            if unread:
                notes.append(
                    f"{path.name}: cells such as {unread!r} under {heading!r} are "
                    "not numbers and were taken as missing."
                )
        return Table(
            path=path,
            headings=tuple(headings),
            columns=tuple(columns),
            title=table.title,
            notes=tuple(notes[:3]),
            # Without the body, which can be large and is read again.
            rewrite=partial(_rewrite, replace(table, body=""), settings["sheet"], decimal, skipped, endings, columns),
        )


def _has_points(sample: list[list[str]], width: int) -> bool:
    return any("." in cell and parse_number(cell) is not None for cells in sample for cell in cells[:width])


def _garbled_notes(table: TextTable) -> list[str]:
    if not (count := table.body.count("\0")):
        return []
    first = table.first_line + table.body.count("\n", 0, table.body.index("\0"))
    which = (
        f"line {first} is garbled and was" if count == 1 else f"{count} lines, from {first} on, are garbled and were"
    )
    return [f"{table.path.name}: {which} not read."]


def _rewrite(
    table: TextTable,
    sheet: str | None,
    decimal: str,
    skipped: int,
    endings: Mapping[int, str],
    old: list[Array],
    target: Path,
    changes: Mapping[int, Array],
) -> tuple[str, ...]:
    """A column's numbers, in order, are those of its cells that hold one; so no row need be matched to a line."""

    def edit(cells: list[TableCell]) -> dict[TableCell, str]:
        numbers: dict[int, list[tuple[TableCell, float]]] = {index: [] for index in changes}
        for cell in cells:
            if math.isfinite(value := _number(cell.text.removesuffix(endings.get(cell.column, "")), decimal)):
                numbers[cell.column - skipped].append((cell, value))
        edits = {}
        for index, found in numbers.items():
            before, after = (values[np.isfinite(old[index])] for values in (old[index], changes[index]))
            if len(found) != len(before) or not np.allclose([value for _, value in found], before):
                cause = f"the readings in column {index + 1} cannot be matched to its cells"
                raise InputError(table.path, cause, "Save it again as plain CSV.")
            for place in np.flatnonzero(np.isfinite(after) & (after != before)):
                number = f"{after[place]:.10g}".replace(".", "," if decimal == "comma" else ".")
                edits[found[place][0]] = number + endings.get(index + skipped, "")
        return edits

    edit_table(table, sheet, {index + skipped for index in changes}, edit, target)
    return ()


def _number(text: str, decimal: str) -> float:
    text = re.sub("[\u00a0\u202f]", " ", text).strip().replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(f"{_PLAIN[decimal]}|{_GROUPED[decimal]}", text):
        return math.nan
    return float(re.sub(_GROUP_MARKS[decimal], "", text).replace(",", "."))


def _decimal_mark(table: TextTable, sample: list[list[str]]) -> str:
    """The mark that the cells show; 1,234 alone shows neither."""
    cells = {cell.replace("\N{MINUS SIGN}", "-") for row in sample for cell in row[:60] if "," in cell or "." in cell}
    fits = {mark: set(filter(re.compile(f"{_PLAIN[mark]}|{_GROUPED[mark]}").fullmatch, cells)) for mark in _PLAIN}
    only_point, only_comma = fits["point"] - fits["comma"], fits["comma"] - fits["point"]
    if only_point or only_comma:
        return "comma" if len(only_comma) > len(only_point) else "point"
    either = sorted(fits["point"])
    marks = {"," if "," in cell else "." for cell in either}
    # Whole numbers beside 1,234 suggest grouping, which a semicolon file's decimal commas would not have.
    if marks == {","} and table.separator == ";":
        return "comma"
    if marks <= {"."} and (table.separator != ";" or not either):
        return "point"
    raise ChoiceNeeded(
        table.path, f"a number such as {either[0]} could be read two ways", "decimal", ("point", "comma")
    )


def _frame(table: TextTable, decimal: str) -> Any:
    import pandas

    widest = max(line.count(table.separator) for line in table.body[: 2**22].split("\n", 2000)[:2000]) + 2
    if widest > _MOST_COLUMNS and table.separator != " ":
        raise InputError(
            table.path, f"it is over the limit of {_MOST_COLUMNS:,} columns", "Save it with one column per sensor."
        )
    body = (
        re.sub(r"(?m)^#(?!N/?A|VALUE|DIV).*\n?", "", table.body) if "\n#" in f"\n{table.body[: 2**22]}" else table.body
    )
    body = body.replace("\0", "")
    ending = body[-(2**20) :].rstrip()
    before, _, last = ending.rpartition("\n")
    if before and table.separator not in last and len(table.header) > 1:  # a footer, such as EOF
        body = body[: -(2**20)] + before
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pandas.read_csv(
                io.BytesIO(body.encode()),
                sep=r"\s+" if table.separator == " " else table.separator,
                header=None,
                names=range(max(min(widest, _MOST_COLUMNS), len(table.header) + 1)),
                # Cells with a decimal comma are left as text, since 1.234 among them is a thousand.
                dtype=str if decimal == "comma" else None,
                na_values=[
                    form for marker in MISSING_MARKERS if marker not in ("m", "x") for form in (marker, marker.upper())
                ],
                skipinitialspace=" " in body,  # it is slow
                low_memory=len(body) > _LARGE,
            )
    except ValueError as error:
        cause = (
            f"its rows do not form a table ({str(error).strip().rpartition(': ')[2]}, counting from the first data row)"
        )
        raise InputError(table.path, cause, "Repair that row.") from None
    return frame.dropna(how="all") if frame[0].isna().any() else frame


def _column(cells: Any, decimal: str) -> tuple[Array, str]:
    """Floats if most cells are numbers, with an example of any that are not; else the text."""
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float), ""
    text = cells.fillna("").astype(str).str.replace(r"[\u00a0\u202f]", " ", regex=True).str.strip()
    codes, unique = text.factorize()
    unique = unique.str.replace("\N{MINUS SIGN}", "-")
    is_number = np.asarray(unique.str.fullmatch(f"{_PLAIN[decimal]}|{_GROUPED[decimal]}"), bool)
    is_missing = np.asarray(unique.str.lower().isin(MISSING_MARKERS), bool)
    if is_number[codes].sum() < (~is_number & ~is_missing)[codes].sum():
        return text.to_numpy(object), ""
    digits = unique[is_number].str.replace(_GROUP_MARKS[decimal], "", regex=True).str.replace(",", ".")
    values = np.full(len(unique), np.nan)
    values[is_number] = digits.to_numpy(object).astype(float)
    return values[codes], next(iter(unique[~is_number & ~is_missing]), "")
