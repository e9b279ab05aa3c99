"""The .calib file: a zip of calibration.json and .npy arrays, with a format version."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration, Comparison, InputFile, Wiring
from calibapp.core.checks import QUESTIONS, Check
from calibapp.core.errors import InputError
from calibapp.core.unknowable import Unknowable
from calibapp.files.npy import read_npz

FORMAT_VERSION = 3
_INDEX = "calibration.json"
_MOST_INDEX_BYTES = 2**26
_MOST_CHANNELS = 2**16
_SENTENCES = ("sensors", "status", "reasons", "advice", "ambiguities", "notes")


def encode(calibration: Calibration) -> bytes:
    """The file's bytes; the same calibration always gives the same ones."""
    arrays: dict[str, Array] = {}
    index = {"format": "calibapp", "version": FORMAT_VERSION, "calibration": _plain(calibration, arrays)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, indent=1), zipfile.ZIP_DEFLATED)
        for name, values in arrays.items():
            stream = io.BytesIO()
            np.save(stream, values, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), stream.getvalue(), zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def read_calib(path: Path) -> Calibration:
    """The calibration in a .calib file."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo(_INDEX).file_size > _MOST_INDEX_BYTES:
                raise ValueError("its index is too large")
            index = json.loads(archive.read(_INDEX))
            if index["version"] > FORMAT_VERSION:
                raise InputError(
                    path,
                    f"it has format version {index['version']}, newer than this calibapp's {FORMAT_VERSION}",
                    "Upgrade calibapp to open it.",
                )
            values = _restored(index["calibration"], read_npz(path, archive))
            return _calibration(_from_version_1(values) if index["version"] == 1 else values)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have their own
        cause = f"it is not a whole .calib file ({type(error).__name__}: {str(error)[:120]})"
        raise InputError(path, cause, "Copy it again, or calibrate again.") from error


def _plain(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        arrays[name := str(len(arrays))] = value
        return {"$array": name}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if is_dataclass(value):
        optional = {field.name for field in fields(value) if field.metadata.get("saved_if_given")}
        value = {field.name: getattr(value, field.name) for field in fields(value)}
        value = {name: item for name, item in value.items() if item is not None or name not in optional}
    if isinstance(value, Mapping):
        return {str(key): _plain(item, arrays) for key, item in value.items()}
    return [_plain(item, arrays) for item in value] if isinstance(value, list | tuple) else value


def _restored(value: Any, arrays: dict[str, Array]) -> Any:
    match value:
        case {"$array": name}:
            return arrays[name]
        case {"$float": text}:
            return float(text)
        case dict():
            return {key: _restored(item, arrays) for key, item in value.items()}
        case list():
            return [_restored(item, arrays) for item in value]
    return value


def _from_version_1(values: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept an array's channels among the diagnostics, and not how many the device has."""
    channels = values["diagnostics"].get("channels") if values["model"] == "array" else None
    return values | {"wiring": channels and {"channels": channels, "count": 0, "names": [], "units": []}}


def _wiring(values: dict[str, Any], sensors: int) -> Wiring:
    names, units = (tuple(map(str, values[key])) for key in ("names", "units"))
    wiring = Wiring(tuple(map(int, values["channels"])), int(values["count"]), names, units)
    used = [channel for channel in wiring.channels if channel]
    if len(wiring.channels) != sensors or {len(names), len(units)} - {0, sensors} or len(set(used)) != len(used):
        raise ValueError("its channels do not match its sensors")
    if not used or min(used) < 0 or max(wiring.count, *used) > _MOST_CHANNELS:
        raise ValueError("its channels are out of range")
    return wiring


def _check(name: Any, value: Any, limit: Any, passed: Any, sentence: Any, advice: Any, question: Any) -> Check:
    if question not in QUESTIONS:
        raise ValueError("a check's question is unknown")
    return Check(str(name), float(value), float(limit), bool(passed), str(sentence), str(advice), question)


def _calibration(values: dict[str, Any]) -> Calibration:
    values |= {name: tuple(map(str, values[name])) for name in _SENTENCES}
    values["comparisons"] = tuple(
        Comparison(**{**shown, "captions": tuple(shown["captions"])}) for shown in values["comparisons"]
    )
    values["inputs"] = tuple(InputFile(**source) for source in values["inputs"])
    values["wiring"] = _wiring(values["wiring"], len(values["sensors"])) if values["wiring"] else None
    # Versions 1 and 2 have none of these.
    values["checks"] = tuple(_check(**check) for check in values.get("checks", ()))
    values["unknowable"] = Unknowable(**values["unknowable"]) if values.get("unknowable") else None
    values["unrefined"] = _calibration(values["unrefined"]) if values.get("unrefined") else None
    result = Calibration(**values)
    unknowable = result.unknowable or Unknowable()
    shape = (len(result.sensors), 1 if result.frequencies is None else len(result.frequencies))
    tables = [table for table in (result.corrections, result.sigma_db, result.sigma_deg) if table is not None]
    per_sensor = (result.offsets, result.positions, result.found_positions, *result.summary.values())
    per_sensor += (unknowable.tilt, unknowable.curvature, unknowable.ramp, unknowable.delay_sigma)
    columns = [column for column in per_sensor if column is not None]
    if any(table.shape != shape for table in tables) or any(len(column) != shape[0] for column in columns):
        raise ValueError("its arrays do not match its sensors")
    if not (np.isfinite(result.corrections).all() and result.corrections.all()):
        raise ValueError("a correction is zero or not finite")
    if result.verdict not in (None, "apply", "not-needed", "unreliable"):
        raise ValueError("its verdict is unknown")
    return result
