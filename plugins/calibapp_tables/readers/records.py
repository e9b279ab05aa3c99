"""Logs that are exported as records: JSON, JSON Lines and Parquet."""

import json
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import MISSING_MARKERS, Array, InputError, Reader, Recording, Settings, Table, check_size
from calibapp_tables.rewriters.records import rewrite_json, rewrite_parquet

_MOST_JSON_BYTES = 2**28
_DEEPEST = 4
_CURE = "Give a list of records, each with a time and its readings."


class JsonReader(Reader):
    summary = "JSON or JSON Lines logs: a list of records, or columns."
    # A plain .json is read only when it is named, as folders of recordings hold other kinds.
    extensions = (".jsonl", ".ndjson")

    def recognises(self, path: Path, head: bytes) -> bool:
        return path.suffix.lower() == ".json"

    def read(self, path: Path, settings: Settings) -> Recording:
        if path.stat().st_size > _MOST_JSON_BYTES:
            raise InputError(path, "it is over the limit of 256 MiB for JSON", "Save it as CSV or Parquet.")
        content = path.read_bytes()
        table = _as_table(path, _json_frame(path, content.decode(json.detect_encoding(content), "surrogatepass")))
        return replace(table, rewrite=partial(rewrite_json, path, partial(_json_frame, path), table.columns))


def _json_frame(path: Path, text: str) -> Any:
    import pandas

    try:
        found = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            cause = f"it is not valid JSON (line {error.lineno}: {error.msg})"
            raise InputError(path, cause, "Export it again.") from None
        found = [json.loads(line) for line in re.split(r"[\r\n]+", text) if line.strip()]
    if len(records := _records(found, _DEEPEST)) < 2:
        raise InputError(path, "it holds no list of records", _CURE)
    return pandas.json_normalize(records, sep=" ", max_level=_DEEPEST)


class ParquetReader(Reader):
    summary = "Parquet logs."
    extensions = (".parquet", ".pq")

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"PAR1")

    def read(self, path: Path, settings: Settings) -> Recording:
        import pyarrow.parquet

        with pyarrow.parquet.ParquetFile(path) as file:
            check_size(path, "its table", 8 * file.metadata.num_rows * file.metadata.num_columns)
            frame = file.read().to_pandas()
        frame = frame.reset_index(drop=frame.index.dtype.kind == "i" and frame.index.name is None)
        table, names = _as_table(path, frame), [str(name) for name in frame.columns]
        return replace(table, rewrite=partial(rewrite_parquet, path, names, table.columns), suffixes=self.extensions)


def _records(found: Any, depth: int) -> list[dict[str, Any]]:
    """The longest list of records, wherever it is kept."""
    if isinstance(found, list):
        if all(isinstance(item, list) for item in found):  # one list per sensor
            found = [record for item in found for record in item]
        return [item for item in found if isinstance(item, dict)]
    if not isinstance(found, dict) or not found or not depth:
        return []
    names, rows = found.get("columns") or found.get("fields"), found.get("data") or found.get("values")
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        times = found.get("index") or [None] * len(rows)
        return [
            ({} if time is None else {"time": time}) | dict(zip(map(str, names), row, strict=False))
            for time, row in zip(times, rows, strict=False)
        ]
    values = list(found.values())
    if all(isinstance(one, list) and one and not isinstance(one[0], dict | list) for one in values):
        return [dict(zip(found, row, strict=True)) for row in zip(*values, strict=False)]
    if all(isinstance(one, dict) and one and not isinstance(next(iter(one.values())), dict | list) for one in values):
        if len(found) > len(values[0]):  # records by time
            return [{"time": time, **record} for time, record in found.items()]
        return [{"time": time, **{name: one.get(time) for name, one in found.items()}} for time in values[0]]
    inner = {name: _records(one, depth - 1) for name, one in found.items()}
    longest = max(inner.values(), key=len)
    alike = [name for name, records in inner.items() if records and records[0].keys() == longest[0].keys()]
    return [{"node": name, **record} for name in alike for record in inner[name]] if len(alike) > 1 else longest


def _as_table(path: Path, frame: Any) -> Table:
    headings = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    return Table(
        path=path,
        headings=tuple(headings),
        columns=tuple(_column(frame.iloc[:, index]) for index in range(len(headings))),
    )


def _column(cells: Any) -> Array:
    """Floats if most cells are numbers, even as text; else text."""
    import pandas

    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float, na_value=np.nan)
    text = cells.astype(str).where(cells.notna(), "").str.strip()
    numbers = pandas.to_numeric(text, errors="coerce")
    is_text = (numbers.isna() & ~text.str.lower().isin(MISSING_MARKERS)).sum() > numbers.notna().sum()
    return text.to_numpy(object) if is_text else numbers.to_numpy(float, na_value=np.nan)
