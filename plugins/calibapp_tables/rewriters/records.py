"""JSON and Parquet logs, with only their readings changed."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Array, InputError

# A string, with the colon that makes it a key, or any other single value.
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"(\s*:)?|[^\s,:\[\]{}"]+')
_MARK = {b"calibapp_corrected": b"Corrected by calibapp."}  # as calibapp marks the formats that it can add to
_DIGITS = 10  # more than any logger has, and fewer than would show the rounding


def rewrite_json(
    source: Path, as_frame: Callable[[str], Any], old: Sequence[Array], target: Path, changes: Mapping[int, Array]
) -> tuple[str, ...]:
    """The same text, but for the readings. `as_frame` makes the table from such a text.

    Given the text with each value replaced by its number, it shows where each cell came from.
    """
    content = source.read_bytes()
    text = content.decode(encoding := json.detect_encoding(content), "surrogatepass")
    spans: list[tuple[int, int]] = []

    def numbered(token: re.Match[str]) -> str:
        if token[1] or token[0] == "null":
            return token[0]
        spans.append(token.span())
        return str(len(spans))

    places, edits = as_frame(_TOKEN.sub(numbered, text)), {}
    if places.shape != (len(old[0]), len(old)):
        raise InputError(source, "its readings cannot be found again in its text", "End the output's name in .csv.")
    for index, new in changes.items():
        for row in np.flatnonzero(np.isfinite(new) & (new != old[index])):
            edits[spans[int(places.iat[row, index]) - 1]] = f"{new[row]:.{_DIGITS}g}"
    pieces, done = [], 0
    for (start, end), number in sorted(edits.items()):
        pieces += [text[done:start], f'"{number}"' if text[start] == '"' else number]
        done = end
    target.write_bytes("".join([*pieces, text[done:]]).encode(encoding, "surrogatepass"))
    return ()


def rewrite_parquet(
    source: Path, names: Sequence[str], old: Sequence[Array], target: Path, changes: Mapping[int, Array]
) -> tuple[str, ...]:
    """The same schema, metadata and compression. `names` are the table's columns' in the file."""
    import pyarrow
    import pyarrow.compute
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(source) as file:
        table, first = file.read(), file.metadata.row_group(0)
        is_old_time = any(first.column(one).physical_type == "INT96" for one in range(first.num_columns))
        codec, rows = first.column(0).compression.replace("UNCOMPRESSED", "NONE"), max(first.num_rows, 1)
    widened = []
    for index, new in changes.items():
        place = table.schema.get_field_index(names[index])
        field, cells, is_changed = table.field(place), table.column(place), np.isfinite(new) & (new != old[index])
        if not is_changed.any():
            continue
        kind = field.type.value_type if pyarrow.types.is_dictionary(field.type) else field.type
        if pyarrow.types.is_integer(kind) or pyarrow.types.is_decimal(kind):
            kind = pyarrow.float64()
            widened.append(field.name)
        values = pyarrow.compute.if_else(is_changed, pyarrow.array(new).cast(kind), cells.cast(kind, safe=False))
        table = table.set_column(place, field.with_type(kind), values)
    table = _with_float_types(table, widened)
    table = table.replace_schema_metadata({**(table.schema.metadata or {}), **_MARK})
    pyarrow.parquet.write_table(table, target, rows, compression=codec, use_deprecated_int96_timestamps=is_old_time)
    return (f"{', '.join(widened)}: now floats, so that the corrections are not rounded away.",) if widened else ()


def _with_float_types(table: Any, names: list[str]) -> Any:
    """pandas keeps each column's type in the metadata too, and would cast these back."""
    if not (names and (described := table.schema.pandas_metadata)):
        return table
    for column in (column for column in described["columns"] if column["field_name"] in names):
        column |= {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
    return table.replace_schema_metadata({**table.schema.metadata, b"pandas": json.dumps(described).encode()})
