"""Writes UFF again: the numbers of some datasets 58 change, and every other byte stays."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, ChannelChanges, InputError, Waveforms
from calibapp_arrays.loading.readers.uneven import in_memory, padded

# The line that names the dataset, six lines of identification, the line that gives its type, and four on its axes.
_HEADER = re.compile(rb"    -1 *\r?\n +58(b?)([^\n]*)\n(?:[^\n]*\n){6}([^\n]*)\n(?:[^\n]*\n){4}")
_END = re.compile(rb"^    -1 *\r?$", re.MULTILINE)
_DOUBLE_TYPES = (4, 6)
_SMALLEST = 1e-99  # a three-digit exponent would not fit


def rewrite_uff(
    whole: Waveforms, columns: Mapping[int, Array], target: Path, changes: ChannelChanges
) -> tuple[str, ...]:
    """`columns` are the channels' samples, by their place among the file's datasets 58."""
    take = padded(whole, [in_memory(whole, column[:, None]) for column in columns.values()])
    corrected, data = np.vstack(list(changes.blocks(take))), bytearray(whole.path.read_bytes())
    datasets, places = list(_datasets(bytes(data))), list(columns)
    for channel, values in zip(changes.channels, corrected.T, strict=True):
        if places[channel] >= len(datasets):
            raise InputError(whole.path, "its datasets cannot be changed in place", "End the output's name in .wav.")
        span, order, is_double = datasets[places[channel]]
        values = values[: len(columns[places[channel]])]
        values = np.stack([values.real, values.imag], axis=1).ravel() if np.iscomplexobj(values) else values
        if order:
            packed = values.astype(f"{order}f{8 if is_double else 4}").tobytes()
            data[span.start : span.start + len(packed)] = packed
        else:
            data[span] = _as_text(bytes(data[span]), values, *((20, 12) if is_double else (13, 5)))
    target.write_bytes(data)
    return ()


def _datasets(data: bytes) -> Iterator[tuple[slice, str, bool]]:
    """Where each one's numbers are, their byte order if they are binary, and whether they are doubles."""
    place = 0
    while header := _HEADER.search(data, place):
        fields, start = header[2].split(), header.end()
        closing = None if header[1] else _END.search(data, start)
        place = start + int(fields[3]) if header[1] else closing.start() if closing else len(data)
        order = ("<" if int(fields[0]) == 1 else ">") if header[1] else ""
        yield slice(start, place), order, int(header[3][:10]) in _DOUBLE_TYPES


def _as_text(old: bytes, values: Array, width: int, digits: int) -> bytes:
    """`old`, with its fields replaced in turn. It keeps its length."""
    lines, done = [], 0
    for line in old.splitlines(keepends=True):
        fields = values[done : done + len(line.rstrip()) // width]
        text = b"".join(b"%*.*E" % (width, digits, value * (abs(value) > _SMALLEST)) for value in fields)
        lines.append(text + line[len(text) :])
        done += len(fields)
    return b"".join(lines)
