"""Writes a text table or workbook again with some cells changed, and every other character as it was typed."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from calibapp.tables.damage import with_garbled_blanked
from calibapp.tables.text_table import TextTable, decoded
from calibapp.tables.workbook import is_workbook, sheet_as_text
from calibapp.tables.workbook_edit import write_workbook

_LINE_END = re.compile(r"\r\n|\r|\n")
_COMMENT = re.compile(r"#(?!N/?A|VALUE|DIV)[^\r\n]*(?:\r\n|\r|\n|\Z)")
_PADDING = ' \t"\x1a'


class TableCell(NamedTuple):
    """A cell's `text`, without quotes or padding, and where it is. `row` counts from 1 and `column` from 0."""

    text: str
    row: int
    column: int
    start: int


def edit_table(
    table: TextTable,
    sheet: str | None,
    columns: Collection[int],
    edit: Callable[[list[TableCell]], Mapping[TableCell, str]],
    target: Path,
) -> None:
    """Copy the table's file to `target`. `edit` gets the body's cells in `columns`, and gives some new text."""
    workbook = is_workbook(table.path)
    text, sheet_or_encoding = sheet_as_text(table.path, sheet) if workbook else decoded(table.path)
    edits = edit([cell for cell in _cells(with_garbled_blanked(text), table) if cell.column in columns])
    if workbook:
        numbers = {(cell.row, cell.column + 1): new.replace(",", ".") for cell, new in edits.items()}
        write_workbook(table.path, sheet_or_encoding, numbers, target)
        return
    parts, done = [], 0
    for cell in sorted(edits, key=lambda cell: cell.start):
        is_bare = table.separator in edits[cell] and text[cell.start - 1 : cell.start] != '"'
        parts += [text[done : cell.start], f'"{edits[cell]}"' if is_bare else edits[cell]]
        done = cell.start + len(cell.text)
    target.write_bytes("".join([*parts, text[done:]]).encode(sheet_or_encoding, "surrogateescape"))


def _cells(text: str, table: TextTable) -> Iterator[TableCell]:
    spaced = table.separator == " "
    ends, lead = (r" \t", r"[ \t]*") if spaced else (re.escape(table.separator), " *")
    between = r"[ \t]*(\r\n|\r|\n|\Z)|[ \t]+" if spaced else rf"(\r\n|\r|\n|\Z)|{ends}"
    pattern = re.compile(rf'({lead}(?:"(?:[^"]|"")*+")?[^{ends}\r\n]*)(?:{between})')
    place = int(text.startswith("\ufeff"))
    for _, line_end in zip(range(table.first_line - 1), _LINE_END.finditer(text), strict=False):
        place = line_end.end()
    row, column = table.first_line, 0
    while place < len(text):
        if column == 0 and (comment := _COMMENT.match(text, place)):
            place, row = comment.end(), row + 1
            continue
        match = pattern.match(text, place)
        assert match is not None
        yield TableCell(match[1].strip(_PADDING), row, column, match.end(1) - len(match[1].lstrip(_PADDING)))
        place, (row, column) = match.end(), (row, column + 1) if match[2] is None else (row + 1, 0)
