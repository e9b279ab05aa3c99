"""SOFA responses: each measurement is one take, and the receivers are the geometry."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.plugin import (
    ROUNDING,
    Array,
    ChannelChanges,
    InputError,
    Option,
    Reader,
    Recording,
    Settings,
    Variables,
    Waveforms,
)
from calibapp_arrays.loading.readers.acoular_files import HDF5_SIGNATURE, has_member
from calibapp_arrays.loading.readers.sofa_data import (
    KINDS,
    SofaData,
    impulse_responses,
    numbers,
    read_data,
    text_of,
    write_data,
)
from calibapp_arrays.loading.readers.uneven import in_memory

_LENGTHS = {"m": 1.0, "metre": 1.0, "meter": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001}
_LONGEST_DELAY = 2**20
_LONGEST_FILTER = 2**16


class SofaReader(Reader):
    summary = "SOFA impulse responses, transfer functions or sections, with receiver positions. Sources' are not used."
    extensions = (".sofa",)
    options = (Option("frequency", "float", None, "Use a SOFA file's transfer functions here alone", "Hz", minimum=0),)

    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(HDF5_SIGNATURE) and any(has_member(path, name) for name in KINDS)

    def read(self, path: Path, settings: Settings) -> Recording:
        import h5py

        with h5py.File(path, "r") as file:
            data = read_data(path, file)
            count, receivers = data.values.shape[:2]
            stored = numbers(path, file, "ReceiverPosition")
            positions = _positions(path, stored, file["ReceiverPosition"].attrs, receivers)
        if data.frequencies is not None and (settings["frequency"] or len(data.frequencies) == 1):
            return _one_frequency(path, data, settings["frequency"], positions)
        responses, rate = impulse_responses(path, data)
        delays = data.delays - data.delays.min(axis=1, keepdims=True)
        if delays.max() > _LONGEST_DELAY:
            raise InputError(path, "its delays are implausible", "Save them in samples.")
        length = responses.shape[2] + int(np.ceil(delays.max()))

        def read(start: int, size: int) -> Array:
            takes = range(start // length, min((start + size - 1) // length + 1, count))
            block = np.vstack([_delayed(responses[take], delays[take], length) for take in takes])
            return block[start % length :][:size]

        samples = Waveforms(
            path=path,
            sample_rate=rate,
            length=count * length,
            channels=receivers,
            read=read,
            take_length=length,
            positions=positions,
        )
        return replace(samples, rewrite=None if data.kind == "Data.SOS" else partial(_rewrite, samples, data))


def _one_frequency(path: Path, data: SofaData, wanted: float | None, positions: Array | None) -> Variables:
    """Each measurement as a snapshot."""
    assert data.frequencies is not None
    nearest = int(np.abs(data.frequencies - (wanted or 0)).argmin())
    if wanted and not np.isclose(wanted, data.frequencies[nearest], rtol=1e-3):
        raise InputError(path, f"it does not hold {wanted:g} Hz", f"The nearest is {data.frequencies[nearest]:g} Hz.")
    arrays = {"snapshots": data.values[..., nearest].T, "frequency": data.frequencies[nearest : nearest + 1]}

    def rewrite(target: Path, changes: Mapping[str, Array]) -> tuple[str, ...]:
        values = data.values.copy()
        values[..., nearest] = changes["snapshots"].T
        write_data(path, data, values, target)
        return (f"Only {arrays['frequency'][0]:g} Hz was corrected in {target.name}.",) if values.shape[2] > 1 else ()

    return Variables(
        path=path, arrays=arrays | ({} if positions is None else {"positions": positions}), rewrite=rewrite
    )


def _rewrite(samples: Waveforms, data: SofaData, target: Path, changes: ChannelChanges) -> tuple[str, ...]:
    """Each response is corrected as stored, so Data.Delay stays true."""

    def filtered(responses: Array) -> Array:
        return np.vstack(list(changes.blocks(in_memory(samples, responses.T)))).T

    values = data.values.copy()
    if data.frequencies is None:
        for responses in values:
            responses[changes.channels] = filtered(responses)
    else:
        impulse = np.zeros((samples.channels, _LONGEST_FILTER))
        impulse[:, _LONGEST_FILTER // 2] = 1
        taps = filtered(impulse)
        used = np.flatnonzero(np.abs(taps).max(axis=0, initial=0) > ROUNDING)
        times = (used - _LONGEST_FILTER // 2) / (samples.sample_rate or 1)
        values[:, changes.channels] *= np.transpose(
            [taps[:, used] @ np.exp(-2j * np.pi * hz * times) for hz in data.frequencies]
        )
    write_data(samples.path, data, values, target)
    return ()


def _delayed(responses: Array, delays: Array, length: int) -> Array:
    if not delays.any():
        return np.pad(responses, ((0, 0), (0, length - responses.shape[1]))).T
    turns = np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(2 * length)))
    return np.fft.irfft(np.fft.rfft(responses, 2 * length) * turns)[:, :length].T


def _positions(path: Path, stored: Array, attributes: Any, receivers: int) -> Array | None:
    kind, units = (
        text_of(attributes.get(name, default)) for name, default in (("Type", "cartesian"), ("Units", "metre"))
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
