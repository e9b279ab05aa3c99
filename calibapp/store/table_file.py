"""Reads our correction table back, also after a spreadsheet has saved it."""

import json
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.core.arrays import check_size
from calibapp.core.calibration import Calibration, Wiring
from calibapp.core.correction_table import COLUMNS
from calibapp.core.errors import InputError
from calibapp.tables.text_table import from_text_cell, parse_number, read_text_table

_CURE = "Give a .calib file, or a table that calibapp exported."
_NUMBERS = COLUMNS[1:-1]


def read_table(path: Path) -> Calibration:
    """The calibration in a correction table. It has no verdict."""
    table = read_text_table(path, lambda cells: {"sensor", "correction_db"} <= {cell.lower() for cell in cells})
    if not table.header:
        raise InputError(path, "it has no header with sensor and correction_db", _CURE)
    rows: dict[str, list[list[float]]] = {}
    texts = {}
    for line, cells in table.rows():
        row = dict(zip((heading.lower() for heading in table.header), cells, strict=False))
        numbers = [parse_number(row[name]) if row.get(name) else np.nan for name in _NUMBERS]
        if None in numbers or len(cells) != len(table.header):
            raise InputError(path, f"line {line} is incomplete or holds something that is not a number", _CURE)
        if not (name := from_text_cell(row["sensor"])):
            raise InputError(path, f"line {line} names no sensor", _CURE)
        rows.setdefault(name, []).append([float(number) for number in numbers if number is not None])
        texts[name] = row
    if not rows:
        raise InputError(path, "it has a header but no sensors", _CURE)
    if len({len(values) for values in rows.values()}) != 1:
        raise InputError(path, "its sensors do not all have the same number of rows", _CURE)
    columns = np.array([sorted(values) for values in rows.values()]).transpose(2, 0, 1)
    frequencies, db, degrees, real, imaginary, offsets, sigma_db, sigma_deg = columns
    has_frequencies = np.isfinite(frequencies).all() and (frequencies == frequencies[0]).all()
    if not (has_frequencies and (np.diff(frequencies[0]) > 0).all()) and (
        frequencies.shape[1] > 1 or np.isfinite(frequencies).any()
    ):
        raise InputError(path, "its sensors do not all have one row for each frequency", _CURE)
    return Calibration(
        sensors=tuple(rows),
        corrections=_corrections(path, db, degrees, real + 1j * imaginary),
        frequencies=frequencies[0] if has_frequencies else None,
        offsets=np.nan_to_num(offsets[:, 0]) if np.nan_to_num(offsets).any() else None,
        sigma_db=sigma_db if np.isfinite(sigma_db).any() else None,
        sigma_deg=sigma_deg if np.isfinite(sigma_deg).any() else None,
        status=tuple(row.get("status", "ok").lower() for row in texts.values()),
        **_further(path, list(texts.values())),
    )


def _further(path: Path, rows: list[dict[str, str]]) -> dict[str, Any]:
    """What the columns after the fixed ones say, from one row of each sensor."""
    units, outputs, transmitters, receivers = (
        [from_text_cell(row.get(name, "")) for row in rows]
        for name in ("unit", "offset_unit", "transmitter", "receiver")
    )
    if len(set(outputs)) > 1:
        raise InputError(path, "its sensors have different offset units", _CURE)
    if outputs[0]:
        return {"offset_unit": outputs[0], "wiring": Wiring((), units=tuple(units))}
    orders = [list(dict.fromkeys(cells)) for cells in (transmitters, receivers)]
    if not all(cell.isdecimal() for cell in transmitters + receivers):
        return {}
    if list(product(*orders)) != list(zip(transmitters, receivers, strict=True)):
        raise InputError(path, "its rows are not each transmitter's receivers in turn", "Put them back in that order.")
    return {"findings": {"tx_order": list(map(int, orders[0])), "rx_order": list(map(int, orders[1]))}}


def read_json_table(path: Path) -> Calibration:
    """The calibration in a JSON export. It has no verdict."""
    check_size(path, "its text", 16 * path.stat().st_size)
    try:
        found = json.loads(path.read_bytes())
        sensors, status, units = (tuple(map(str, found[name])) for name in ("sensor", "status", "unit"))
        real, imaginary, sigma_db, sigma_deg, offsets, frequencies = (
            np.array(found[name], float)
            for name in ("correction_re", "correction_im", "sigma_db", "sigma_deg", "offset", "frequency_hz")
        )
        channels, shape = tuple(map(int, found["channel"])), (len(sensors), max(len(frequencies), 1))
        is_whole = {one.shape for one in (real, imaginary, sigma_db, sigma_deg)} == {shape} and offsets.shape == shape[
            :1
        ]
        is_whole &= len(units) == len(channels) == len(sensors) and bool(
            np.isfinite(real + imaginary + offsets[:, None]).all()
        )
    except ValueError, KeyError, TypeError, IndexError, RecursionError, OverflowError:
        is_whole = False
    if not is_whole or "range_shift" in found:
        raise InputError(path, "it is not a whole table of gains and offsets", _CURE)
    return Calibration(
        sensors=sensors,
        corrections=real + 1j * imaginary if imaginary.any() else real,
        frequencies=frequencies if len(frequencies) else None,
        offsets=offsets if offsets.any() else None,
        offset_unit=str(found.get("offset_unit", "")),
        sigma_db=sigma_db if np.isfinite(sigma_db).any() else None,
        sigma_deg=sigma_deg if np.isfinite(sigma_deg).any() else None,
        status=status,
        wiring=Wiring(channels, units=units if any(units) else ()),
        findings={key: found[key] for key in ("tx_order", "rx_order") if isinstance(found.get(key), list)},
    )


def _corrections(path: Path, db: np.ndarray, degrees: np.ndarray, cartesian: np.ndarray) -> np.ndarray:
    if not (np.abs(db) < 600).all() or np.isinf(degrees).any() or np.isinf(cartesian).any():
        raise InputError(path, "a correction is missing or out of range", _CURE)
    polar = 10 ** (db / 20) * np.exp(1j * np.radians(np.nan_to_num(degrees)))
    if not np.isfinite(cartesian).all():
        return polar
    if not (np.abs(cartesian - polar) <= 0.02 * np.abs(polar)).all():
        raise InputError(
            path,
            "its dB and degree columns disagree with its re and im columns",
            "After editing one pair, delete the re and im columns.",
        )
    return cartesian if cartesian.imag.any() else cartesian.real
