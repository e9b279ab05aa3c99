"""SOFA impulse responses: each measurement is one take, and the receivers are the geometry."""

from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import Array, InputError, Reader, Recording, Settings, Waveforms, check_size, finite_numbers
from calibapp_arrays.readers.acoular_files import HDF5_SIGNATURE, has_member, own_dataset

_LENGTHS = {"m": 1.0, "metre": 1.0, "meter": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001}
_LONGEST_DELAY = 2**20


class SofaReader(Reader):
    summary = "SOFA impulse responses, with their delays and receiver positions. Source positions are not used."
    extensions = (".sofa",)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(HDF5_SIGNATURE) and has_member(path, "Data.IR")

    def read(self, path: Path, settings: Settings) -> Recording:
        import h5py

        with h5py.File(path, "r") as file:

            def numbers(name: str, dimensions: int | None = None) -> Array:
                data = own_dataset(path, file, name)
                check_size(path, name, 8.0 * np.prod(data.shape, dtype=float))
                return finite_numbers(path, name, data[()], dimensions or data.ndim)

            responses, rates = numbers("Data.IR", 3), numbers("Data.SamplingRate")
            count, receivers, length = responses.shape
            delays = np.broadcast_to(numbers("Data.Delay") if "Data.Delay" in file else 0.0, (count, receivers))
            positions = _positions(path, numbers("ReceiverPosition"), file["ReceiverPosition"].attrs, receivers)
        delays = delays - delays.min(axis=1, keepdims=True)
        if np.ptp(rates) or delays.max() > _LONGEST_DELAY:
            raise InputError(path, "its sampling rate varies or its delays are implausible", "Save it with one rate.")
        length += int(np.ceil(delays.max()))

        def read(start: int, size: int) -> Array:
            takes = range(start // length, min((start + size - 1) // length + 1, count))
            block = np.vstack([_delayed(responses[take], delays[take], length) for take in takes])
            return block[start % length :][:size]

        return Waveforms(
            path=path,
            sample_rate=float(rates.flat[0]),
            length=count * length,
            channels=receivers,
            read=read,
            take_length=length,
            positions=positions,
        )


def _delayed(responses: Array, delays: Array, length: int) -> Array:
    if not delays.any():
        return np.pad(responses, ((0, 0), (0, length - responses.shape[1]))).T
    turns = np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(2 * length)))
    return np.fft.irfft(np.fft.rfft(responses, 2 * length) * turns)[:, :length].T


def _positions(path: Path, stored: Array, attributes: Any, receivers: int) -> Array | None:
    kind, units = (
        _text(attributes.get(name, default)) for name, default in (("Type", "cartesian"), ("Units", "metre"))
    )
    rows = stored.reshape(len(stored), 3, -1)[:, :, 0]
    scale = _LENGTHS.get(units.replace(",", " ").split()[-1])
    if kind not in ("cartesian", "spherical") or scale is None:
        raise InputError(
            path, f"its receiver positions are {kind!r} in {units!r}", "Save them as cartesian, in metres."
        )
    if len(rows) != receivers or not np.ptp(rows, axis=0).any():
        return None
    if kind == "cartesian":
        return rows * scale
    azimuth, elevation = rows[:, :2].T if "rad" in units else np.radians(rows[:, :2].T)
    flat = np.cos(elevation)
    return scale * rows[:, 2:] * np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=1)


def _text(value: Any) -> str:
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip().lower()
