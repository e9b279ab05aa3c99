"""Finds an array's data, rate, frequency and positions among a file's named variables."""

import numpy as np

from calibapp.plugin import Array, Settings, Variables, pick_variable

RATE_NAMES = ("sample_rate", "samplerate", "sampling_rate", "sample_freq", "fs", "sr", "rate")
FREQUENCY_NAMES = ("frequency", "frequencies", "freq", "freqs", "f", "fc", "f0", "carrier")
SWEEP = "s_parameters"  # (frequencies, sensors, 1), from a network analyser
_POSITION_NAMES = ("positions", "position", "pos", "geometry", "xyz", "pmic", "mics", "mic_positions", "mic_pos")
HIGHEST_HZ = 1e15  # beyond light; a larger number is no rate or frequency


def data_variable(file: Variables, settings: Settings) -> str:
    """The name of the array that holds the samples, snapshots or cross-spectral matrices."""
    if SWEEP in file.arrays:
        return SWEEP
    described = (*RATE_NAMES, *FREQUENCY_NAMES, *_POSITION_NAMES, "t", "time")
    others = {name: values for name, values in file.arrays.items() if _short(name) not in described}
    tables = [values for values in others.values() if values.ndim in (2, 3) and min(values.shape[-2:]) > 1]
    candidates = (
        [values for values in tables if np.iscomplexobj(values)]
        or tables
        or [values for values in others.values() if values.size > 64]
    )
    wanted = "samples x channels, or complex sensors x snapshots"
    return pick_variable(
        file, settings["variable"], lambda values: any(values is found for found in candidates), wanted
    )


def named(file: Variables, names: tuple[str, ...]) -> Array | None:
    """The first variable of real, finite numbers with one of `names`, flattened."""
    for name, values in file.arrays.items():
        if _short(name) in names and values.dtype.kind in "iuf" and values.size and np.isfinite(values).all():
            return values.astype(float).ravel()
    return None


def vector(file: Variables, names: tuple[str, ...]) -> Array | None:
    """The same, if none of its numbers is negative."""
    values = named(file, names)
    return values if values is not None and np.all((values >= 0) & (values < HIGHEST_HZ)) else None


def scalar(file: Variables, names: tuple[str, ...]) -> float | None:
    """The value of the single number with one of `names`."""
    values = vector(file, names)
    return float(values[0]) if values is not None and values.size == 1 and values[0] > 0 else None


def stored_positions(file: Variables, sensors: int | None = None) -> Array | None:
    """Positions (sensors, 3) kept beside the data."""
    for name, values in file.arrays.items():
        if _short(name) in _POSITION_NAMES and values.ndim == 2 and values.dtype.kind in "iuf":
            rows = values if values.shape[1] in (2, 3) and len(values) == (sensors or len(values)) else values.T
            if rows.shape[1] in (2, 3) and len(rows) == (sensors or len(rows)) and np.isfinite(rows).all():
                return np.pad(rows.astype(float), ((0, 0), (0, 3 - rows.shape[1])))
    return None


def _short(name: str) -> str:
    return name.rpartition(".")[2].lower()
