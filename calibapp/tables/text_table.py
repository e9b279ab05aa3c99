"""Text tables as people save them: any usual encoding, separator and decimal mark, under any title."""

import codecs
import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from calibapp.core.errors import InputError
from calibapp.tables.damage import is_garbled_log, with_garbled_as_nul
from calibapp.tables.header import find_header, with_units
from calibapp.tables.workbook import is_workbook, sheet_as_text

MAX_TEXT_BYTES = 2**30
_LINES_SEARCHED = 200  # for a header
_USUAL_LINE = 1000  # characters; of longer lines, fewer are searched
_FEWEST_SEARCHED = 90
_SNIFFED = 4096  # bytes
_NULS_IN_UTF16 = 0.1  # of those; every digit has one, and a damaged file only a few
_SEPARATORS = ("\t", ";", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_HEADING_WITH_UNIT = re.compile(r"(.*)(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # as East Asian keyboards type them
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d++)?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class TextTable:
    """A table split at its header. `header` is empty if none was found; `body` starts at `first_line`.

    A log's garbled line is a lone NUL in the `body`, and no row.
    """

    path: Path
    title: tuple[str, ...]
    header: tuple[str, ...]
    separator: str
    body: str
    first_line: int

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and trimmed cells of each row that is neither empty nor a # comment."""
        lines = (line[0].lstrip(" ") for line in _LINE.finditer(self.body))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = _trimmed(row)
                if cells and not (cells[0].startswith("#") and (len(cells) == 1 or cells[0].startswith("# "))):
                    yield self.first_line + reader.line_num - 1, cells
        except csv.Error as error:
            raise InputError(self.path, f"it is not a readable table ({error})", "Save it again as CSV.") from None


def read_text_table(
    path: Path, is_header: Callable[[list[str]], bool] | None = None, sheet: str | None = None
) -> TextTable:
    """Split a text file, or a sheet of an .xlsx, at its header.

    The header is the first line that `is_header` accepts; without that, the last line of names above the data.
    """
    text = (sheet_as_text(path, sheet) if is_workbook(path) else decoded(path))[0].lstrip("\ufeff").rstrip("\x1a")
    if is_header and "\0" in text:  # only a log can spare a row
        raise InputError(path, "it is damaged", "Save it again as CSV in UTF-8.")
    text = with_garbled_as_nul(text)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text[: 2**23].split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    lines = lines[: max(_FEWEST_SEARCHED, _LINES_SEARCHED * _USUAL_LINE // (len(lines[len(lines) // 2]) + 1))]

    def split_at(header: list[str], title: int, body: int, separator: str) -> TextTable:
        start = sum(len(line) + 1 for line in lines[:body])
        if "\0" in text[: start + 1]:  # that line may have been the header
            raise InputError(path, "it is damaged above its first row", "Repair its first lines, or leave it out.")
        return TextTable(path, tuple(lines[:title]), tuple(header), separator, text[start:], body + 1)

    separator = _likeliest_separator(lines)
    rows = [_split(line.lstrip("# "), separator) for line in lines]
    if is_header is None:
        return split_at(*find_header(rows), separator)
    for candidate in dict.fromkeys((separator, *_SEPARATORS)):
        for index in range(len(lines)):
            cells, below = _split(lines[index].lstrip("# "), candidate), lines[index + 1 :]
            if len(cells) > 1 and is_header(cells) and _fits_below(below, candidate):
                header, used = with_units(cells, _split(below[0], candidate) if below else [])
                return split_at(header, index, index + 1 + used, candidate)
    return split_at([], 0, 0, separator)


def parse_number(cell: str) -> float | None:
    """A cell's value, with a decimal point or comma; None if it is not clearly a number."""
    text = cell.strip().replace("\N{MINUS SIGN}", "-").replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def split_unit(heading: str) -> tuple[str, str]:
    """("O3", "ppb") from "O3 (ppb)" or "O3 [ppb]"; the unit is empty if there is none."""
    match = _HEADING_WITH_UNIT.fullmatch(heading.translate(_WIDE_BRACKETS).strip())
    return (match[1].rstrip(), (match[2] or match[3] or "").strip()) if match else (heading.strip(), "")


def as_text_cell(text: str) -> str:
    """`text` with a leading apostrophe if a spreadsheet would otherwise run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text


def printable(text: str) -> str:
    """`text` on one line, without the control characters that XML and spreadsheets cannot hold."""
    return "".join(character if character.isprintable() else " " for character in text)


def from_text_cell(cell: str) -> str:
    """The text that `as_text_cell` was given."""
    return cell[1:] if cell.startswith("'") and as_text_cell(cell[1:]) == cell else cell


def decoded(path: Path) -> tuple[str, str]:
    """A file's text, with any byte-order mark, and the encoding that gives its bytes back.

    In a log's garbled lines, bytes that are no text are escaped as surrogates.
    """
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(path, "it is over the limit of 1 GiB for a text table", "Save a shorter part of it.")
    raw = path.read_bytes()
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    start = raw[:_SNIFFED]
    if not encodings and b"\0" in raw[:200] and start.count(0) > _NULS_IN_UTF16 * len(start):
        encodings = ["utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"]
    # Garbled lines must have no say in the encoding, or one day's headings would differ from the next day's.
    is_narrow = encodings in ([], ["utf-8"])
    sound = with_garbled_as_nul(raw.decode("latin-1")).encode("latin-1") if is_narrow and b"\0" in raw else raw
    # Legacy code pages agree on digits and separators, so a wrong guess can only misspell a name.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = sound.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text, encoding
        if is_garbled_log(text):
            return raw.decode(encoding, "surrogateescape"), encoding
        break
    raise InputError(path, "it is not a text table, or it is damaged", "Save it again as CSV in UTF-8.")


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip().strip("\0\u200b\ufeff") for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(line: str, separator: str) -> list[str]:
    try:
        return _trimmed(next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), []))
    except csv.Error:
        return []


def _fits_below(lines: list[str], separator: str) -> bool:
    """Whether the next rows use `separator` too: a title can contain the words of a header."""
    below = [line for line in lines if line.strip()][:20]
    if separator == " " and any(mark in line for line in below for mark in "\t;"):
        return False
    return 2 * sum(separator in line for line in below) >= len(below)


def _likeliest_separator(lines: list[str]) -> str:
    """The first separator that most of the lower lines use; a title may use any."""
    filled = [line for line in lines if line.strip()]
    lower = filled[len(filled) // 3 :]
    for separator in _SEPARATORS:
        if 2 * sum(len(_split(line, separator)) > 1 or line.endswith(separator) for line in lower) > len(lower):
            # In "1,5 2,5" the commas are decimal marks.
            spaced = separator == "," and all(
                re.fullmatch(r"\s*(?:-?\d+(?:,\d+)? +)+-?\d+(?:,\d+)?\s*", line) for line in lower
            )
            return " " if spaced else separator
    return ","
