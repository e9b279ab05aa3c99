"""Writes corrected recordings: waveforms through FIR filters, snapshots by multiplication."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.fft

from calibapp.plugin import (
    ARRAY_EXTENSIONS,
    Array,
    Calibration,
    InputError,
    Inputs,
    Monitor,
    Settings,
    Variables,
    Waveforms,
    check_size,
    write_variables,
)
from calibapp_arrays.fir import design, response_at, taps_for
from calibapp_arrays.named_arrays import FREQUENCY_NAMES, data_variable, vector
from calibapp_arrays.narrowband.loading import is_complex, oriented, stored_snapshots, unwrapped
from calibapp_arrays.narrowband.snapshots import is_cross_spectral
from calibapp_arrays.rig import channel_names, chosen_channels
from calibapp_arrays.takes import as_takes, checked_samples, require_rate, with_channels

_SOUND_FORMATS = {".wav": "WAV", ".w64": "W64", ".rf64": "RF64"}
OUTPUT_EXTENSIONS = (*_SOUND_FORMATS, *ARRAY_EXTENSIONS)


def write_corrected(
    calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
) -> None:
    """Correct one take, which may be one file per sensor."""
    first = inputs.recordings[0]
    if isinstance(first, Variables) and is_complex(first, settings) and len(inputs.recordings) == 1:
        _write_snapshots(calibration, first, settings, target)
        return
    takes = as_takes(inputs.recordings, settings)[0]
    if len({take.path for take in takes}) > 1:
        raise InputError(takes[-1].path, "several takes were given", "Correct one at a time.")
    names = channel_names(takes[0].names, takes[0].channels)
    takes = [with_channels(take, _channels(calibration, first.path, names, settings)) for take in takes]
    take = takes[0]
    if is_complex(take, settings):
        check_size(take.path, "the corrected samples", 8 * take.length * take.channels)
        corrected = (
            _at_one_frequency(calibration, take.path, settings["frequency"] or take.carrier)
            * checked_samples(take, 0, take.length).T
        )
        _write_arrays(target, {"snapshots": corrected.astype(np.complex64)})
        return
    rate = require_rate(take)
    if calibration.frequencies is None or len(calibration.frequencies) < 2 or calibration.frequencies[-1] > rate / 2:
        raise InputError(
            take.path,
            "the calibration does not cover a band that this recording holds",
            "Use one made from such waveforms.",
        )
    filters = design(calibration, rate, taps_for(calibration, rate))
    blocks = (
        block
        for index, part in enumerate(takes)
        for block in _filtered(part, filters, monitor.share(index, len(takes)))
    )
    size = 4 * take.length * len(takes) * take.channels
    if target.suffix.lower() in ARRAY_EXTENSIONS:
        check_size(take.path, "the corrected samples", size)
        write_variables(target, {"samples": np.vstack(list(blocks)), "sample_rate": np.array(rate)})
        return
    import soundfile

    kind = "RF64" if size > 2**32 - 2**16 and target.suffix.lower() == ".wav" else _SOUND_FORMATS[target.suffix.lower()]
    try:  # floats, so that a correction can never clip
        with soundfile.SoundFile(target, "w", round(rate), take.channels, "FLOAT", format=kind) as file:
            for block in blocks:
                file.write(block)
    except soundfile.LibsndfileError as error:
        raise InputError(target, f"it could not be written ({error.error_string})", "Check the free space.") from None


def _filtered(take: Waveforms, filters: Array, monitor: Monitor) -> Iterator[Array]:
    """Overlap-save, with the filters' common delay taken out so that the output lines up with the input."""
    taps = filters.shape[1]
    size = 4 * taps
    step, spectra = size - taps, scipy.fft.rfft(filters.astype(np.float32), size, axis=1).T
    for start in range(0, take.length, step):
        monitor.report(start / take.length)
        first, last = max(start - taps // 2, 0), min(start + step + taps // 2, take.length)
        block = np.zeros((size, take.channels), np.float32)
        block[first - start + taps // 2 :][: last - first] = checked_samples(take, first, last - first)
        yield scipy.fft.irfft(scipy.fft.rfft(block, axis=0) * spectra, size, axis=0)[taps:][: take.length - start]


def _write_snapshots(calibration: Calibration, file: Variables, settings: Settings, target: Path) -> None:
    name = data_variable(file, settings)
    stored = stored_snapshots(file, name)
    signed = unwrapped(stored)
    values = oriented(stored if signed is None else signed, len(calibration.sensors))
    chosen = _channels(calibration, file.path, channel_names((), values.shape[-2]), settings)
    frequencies = vector(file, FREQUENCY_NAMES)
    if (
        frequencies is not None
        and len(frequencies) > 1
        and calibration.corrections.shape[1] > 1
        and len(values) == len(frequencies)
    ):
        factors = response_at(calibration, frequencies).T[..., None]
    else:
        own = None if frequencies is None else float(frequencies[0])
        factors = _at_one_frequency(calibration, file.path, settings["frequency"] or own)
    corrected = factors * values[..., chosen, :]
    if is_cross_spectral(values):
        corrected = corrected[..., chosen] * factors.conj().swapaxes(-1, -2)
    if values.shape != stored.shape:
        corrected = (
            corrected.T
            if values.ndim == 2
            else corrected.swapaxes(1, 2)
            if len(values) == len(stored)
            else corrected.transpose(1, 2, 0)
        )
    _write_arrays(target, {name: corrected} | {key: other for key, other in file.arrays.items() if key != name})


def _write_arrays(target: Path, arrays: dict[str, Array]) -> None:
    if target.suffix.lower() not in ARRAY_EXTENSIONS:
        raise InputError(
            target, "a sound file cannot hold complex data", f"End the name in {', '.join(ARRAY_EXTENSIONS)}."
        )
    write_variables(target, arrays)


def _channels(calibration: Calibration, source: Path, names: tuple[str, ...], settings: Settings) -> Array:
    mapped = tuple(calibration.diagnostics.get("channels", ()))
    fits_as_it_is = len(names) == len(calibration.sensors) and max(mapped, default=0) > len(names)
    chosen = np.arange(len(names)) if fits_as_it_is else chosen_channels(source, names, settings["channels"], mapped)
    if len(chosen) != len(calibration.sensors):
        raise InputError(
            source,
            f"it has {len(chosen)} channels and the calibration has {len(calibration.sensors)} sensors",
            "Pick the channels with --set channels=LIST, or use this array's calibration.",
        )
    return chosen


def _at_one_frequency(calibration: Calibration, source: Path, frequency: float | None) -> Array:
    known = calibration.frequencies
    if (
        known is not None
        and (len(known) > 1 or frequency)
        and not (frequency and 0.95 * known[0] <= frequency <= 1.05 * known[-1])
    ):
        raise InputError(
            source,
            f"its frequency is not within the calibration's {known[0]:g}-{known[-1]:g} Hz",
            "Give it with --set frequency=HZ, or calibrate at this frequency.",
        )
    return (
        calibration.corrections if known is None or len(known) == 1 else response_at(calibration, np.array([frequency]))
    )
