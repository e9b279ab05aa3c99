"""Complex samples in a text table: cells such as 1.5-2i, or a real and an imaginary column for each sample."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, InputError, Table, TableCell, Variables, edit_table, read_text_table

_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("i", "q"))
_WORD = re.compile(r"[a-z]+|[^a-z]+")
_NAN = re.compile(r"\bnanj?\b", re.IGNORECASE)
_CURE = "Give cells such as 1.5-2i, or two columns to a sample, headed as in bin1_re and bin1_im, or I1 and Q1."


def as_variables(table: Table) -> Variables:
    """The table's complex columns as one array, `data`. Other columns, such as a time, are passed over."""
    _refuse_lost_rows(table)
    if pairs := _pairs(table):
        values = np.column_stack([_joined(table, real, imaginary) for real, imaginary in pairs])
        rewrite = partial(_rewrite_pairs, table, pairs)
    elif columns := [index for index, cells in enumerate(table.columns) if _is_complex(cells)]:
        values = np.column_stack([_parsed(table, index) for index in columns])
        rewrite = partial(_rewrite_cells, table, columns)
    else:
        raise InputError(table.path, "it holds no complex samples", _CURE)
    can_rewrite = table.rewrite is not None and (bool(pairs) or table.path.suffix.lower() != ".xlsx")
    return Variables(path=table.path, arrays={"data": values}, rewrite=rewrite if can_rewrite else None)


def _refuse_lost_rows(table: Table) -> None:
    """A log's reader skips a row of NaN, or takes it for a header. Here that would move every later pulse in time."""
    is_in_header = any(_NAN.search(heading) for heading in table.headings)
    is_text = table.path.suffix.lower() != ".xlsx"
    if is_in_header or (is_text and sum(1 for _ in read_text_table(table.path).rows()) > len(table.columns[0])):
        cure = "Write a missing pulse as a row of zeros, and remove any rows that are not samples."
        raise InputError(table.path, "a row holds NaN or no numbers", cure)


def _pairs(table: Table) -> list[tuple[int, int]]:
    """Columns whose headings differ only in the word for the part."""
    words = [tuple(_WORD.findall(heading.lower())) for heading in table.headings]
    for real, imaginary in _PARTS:
        waiting: dict[tuple[str, ...], list[int]] = {}
        for index, own in enumerate(words):
            if imaginary in own:
                waiting.setdefault(tuple(real if word == imaginary else word for word in own), []).append(index)
        if not waiting:
            continue
        pairs = [(index, waiting[own].pop(0)) for index, own in enumerate(words) if waiting.get(own)]
        paired = {index for pair in pairs for index in pair}
        alone = [index for index, own in enumerate(words) if index not in paired and {real, imaginary} & set(own)]
        if pairs and alone:
            raise InputError(table.path, f"column {table.headings[alone[0]]!r} lacks its other part", _CURE)
        if pairs:
            return pairs
    return []


def _joined(table: Table, real: int, imaginary: int) -> Array:
    for index in (real, imaginary):
        if table.columns[index].dtype.kind != "f":
            raise InputError(table.path, f"column {table.headings[index]!r} holds text", "Give numbers only.")
    return table.columns[real] + 1j * table.columns[imaginary]


def _number(cell: str) -> complex | None:
    """An empty cell is NaN, as in a missing pulse."""
    text = re.sub(r"[iI](?=\)?$)", "j", cell.replace(" ", "").replace(",", ".").replace("+-", "-"))
    try:
        return complex(text or "nan")
    except ValueError:
        return None


def _is_complex(cells: Array) -> bool:
    return cells.dtype.kind == "O" and any((value := _number(cell)) is not None and value.imag for cell in cells)


def _parsed(table: Table, index: int) -> Array:
    values = [_number(cell) for cell in table.columns[index]]
    if None in values:
        cell = table.columns[index][values.index(None)]
        raise InputError(table.path, f"{cell[:40]!r} in column {index + 1} is not a complex number", "Repair it.")
    return np.array(values, complex)


def _rewrite_pairs(
    table: Table, pairs: list[tuple[int, int]], target: Path, changes: dict[str, Array]
) -> tuple[str, ...]:
    assert table.rewrite is not None
    columns: dict[int, Array] = {}
    for (real, imaginary), values in zip(pairs, changes["data"].T, strict=True):
        columns |= {real: values.real, imaginary: values.imag}
    return table.rewrite(target, columns)


def _rewrite_cells(table: Table, columns: list[int], target: Path, changes: dict[str, Array]) -> tuple[str, ...]:
    def edit(cells: list[TableCell]) -> dict[TableCell, str]:
        numbers = [cell for cell in cells if np.isfinite(_number(cell.text) or 0) and _number(cell.text) is not None]
        values = changes["data"][np.isfinite(changes["data"])]
        if len(numbers) != len(values):
            raise InputError(table.path, "its samples cannot be matched to its cells", "Write them to a .npy file.")
        return {cell: _like(cell.text, value) for cell, value in zip(numbers, values, strict=True)}

    edit_table(replace(read_text_table(table.path), body=""), None, set(columns), edit, target)
    return ()


def _like(old: str, value: complex) -> str:
    """`value` with the brackets, the imaginary unit and the decimal mark of the `old` cell."""
    text = f"{value.real:.10g}{value.imag:+.10g}{'j' if 'j' in old.lower() else 'i'}"
    text = text.replace(".", ",") if "," in old else text
    return f"({text})" if old.startswith("(") else text
