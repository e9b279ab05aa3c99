"""SOFA's data types (FIR, TF and SOS, with or without an axis of emitters) in one form."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError, check_size, finite_numbers, writing_hdf5
from calibapp_arrays.loading.readers.acoular_files import own_dataset

KINDS = ("Data.IR", "Data.Real", "Data.SOS")
_SECTIONS_RING_FOR = 0.1  # seconds


@dataclass(frozen=True, eq=False)
class SofaData:
    """`values` is (measurements x emitters, receivers, samples), and `delays` goes with its first two axes.

    `axes` takes the file's own array to (measurements, emitters, receivers, samples).
    """

    kind: str
    values: Array
    delays: Array
    rate: float | None
    frequencies: Array | None
    axes: tuple[int, ...]


def text_of(value: Any) -> str:
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip().lower()


def numbers(path: Path, file: Any, name: str) -> Array:
    """A dataset's checked values."""
    data = own_dataset(path, file, name)
    check_size(path, name, 16.0 * np.prod(data.shape, dtype=float))
    return finite_numbers(path, name, data[()], data.ndim)


def read_data(path: Path, file: Any) -> SofaData:
    """The responses in an open file."""
    kind = next((name for name in KINDS if name in file), KINDS[0])
    values = numbers(path, file, kind)
    values = values + 1j * numbers(path, file, "Data.Imag") if kind == "Data.Real" else values
    emitters = file["EmitterPosition"].attrs.get("Type", "") if "EmitterPosition" in file else ""
    if values.ndim not in (3, 4) or "harmonics" in text_of(emitters) + text_of(
        file["ReceiverPosition"].attrs.get("Type")
    ):
        cause = f"its {kind} has shape {values.shape}, or holds spherical harmonics"
        raise InputError(path, cause, "Save one response for each source position and receiver.")
    # The first version of the data type with emitters, FIRE, has them before the samples.
    axes = (0, 2, 1, 3) if text_of(file.attrs.get("DataType")) == "fire" and values.ndim == 4 else (0, 3, 1, 2)
    values = np.atleast_3d(values).reshape(*values.shape[:3], -1).transpose(axes)
    delays = numbers(path, file, "Data.Delay") if "Data.Delay" in file else np.zeros((1, 1))
    delays = np.broadcast_to(np.atleast_3d(delays).transpose(0, 2, 1), values.shape[:3]).reshape(-1, values.shape[2])
    values = values.reshape(-1, *values.shape[2:])
    if kind == "Data.Real":
        return SofaData(kind, values, delays, None, numbers(path, file, "N").reshape(values.shape[2]), axes)
    if np.ptp(rates := numbers(path, file, "Data.SamplingRate")):
        raise InputError(path, "its sampling rate varies", "Save it with one rate.")
    return SofaData(kind, values, delays, float(rates.flat[0]), None, axes)


def impulse_responses(path: Path, data: SofaData) -> tuple[Array, float]:
    """The data as (takes, receivers, samples), and its sample rate."""
    if data.frequencies is not None:
        return _from_transfer_functions(path, data.values, data.frequencies)
    assert data.rate is not None
    if data.kind == "Data.IR":
        return data.values, data.rate
    from scipy.signal import sosfilt

    length = max(int(_SECTIONS_RING_FOR * data.rate), 1)
    check_size(path, "its impulse responses", 8.0 * length * data.delays.size)
    sections, impulse = data.values.reshape(data.delays.size, -1, 6), np.arange(length) == length // 8
    responses = [sosfilt(cascade / cascade[:, 3:4], impulse.astype(float)) for cascade in sections]
    return np.reshape(responses, (*data.delays.shape, length)), data.rate


def write_data(source: Path, data: SofaData, values: Array, target: Path) -> None:
    """Copy `source` with other `values`."""
    shutil.copyfile(source, target)
    with writing_hdf5(target, "r+") as (file, _):
        shape = file[data.kind].shape
        stored = values.reshape(shape[0], -1, *values.shape[1:]).transpose(np.argsort(data.axes)).reshape(shape)
        file[data.kind][...] = stored.real
        if data.frequencies is not None:
            file["Data.Imag"][...] = stored.imag


def _from_transfer_functions(path: Path, values: Array, frequencies: Array) -> tuple[Array, float]:
    step = float(np.ptp(frequencies)) / (len(frequencies) - 1)
    first = round(frequencies[0] / step) if step else 0
    if not step or first < 0 or np.abs(frequencies - step * (first + np.arange(len(frequencies)))).max() > 0.01 * step:
        listed = [f"{hertz:g}" for hertz in frequencies]
        raise ChoiceNeeded(
            path, "its frequencies are not those of an FFT, so only one can be used", "frequency", listed
        )
    check_size(path, "its impulse responses", 16.0 * (first + len(frequencies)) * values[..., 0].size)
    responses = np.fft.irfft(np.pad(values, ((0, 0), (0, 0), (first, 0))))
    # Responses whose common delay was taken out wrap round.
    early = responses.shape[2] // 4 - np.sum(responses**2, axis=1).argmax(axis=1)
    rolled = [
        np.roll(one, max(shift, 0) if shift > -len(one.T) // 2 else shift, axis=1)
        for one, shift in zip(responses, early, strict=True)
    ]
    return np.array(rolled), step * responses.shape[2]
