"""Corrects sampled channels, real or I/Q, block by block."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft

from calibapp.plugin import (
    ARRAY_EXTENSIONS,
    Array,
    Calibration,
    ChannelChanges,
    ChoiceNeeded,
    InputError,
    Inputs,
    Monitor,
    Quantiser,
    Settings,
    Variables,
    Waveforms,
    headroom_factor,
)
from calibapp_arrays.loading.columns import as_waveforms
from calibapp_arrays.loading.complex_takes import is_complex
from calibapp_arrays.loading.takes import as_takes, checked_samples, require_rate, sensor_order, with_channels
from calibapp_arrays.loading.track_names import group_tracks, label_of, named_track
from calibapp_arrays.writing.converting import write_converted
from calibapp_arrays.writing.fir import design, held_at, lowest_rate, taps_for
from calibapp_arrays.writing.iq import multiplier
from calibapp_arrays.writing.matching import at_carrier, channels_in, check_units

_BLOCK_SAMPLES = 2**20


def write_waveforms(
    calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
) -> tuple[str, ...]:
    """Correct one take, which may be one file per sensor, or one of those files."""
    count = (calibration.wiring and calibration.wiring.count) or len(calibration.sensors)
    first, takes = inputs.recordings[0], as_takes(inputs.recordings, settings, count)[0]
    if len({take.path for take in takes}) > 1:
        raise InputError(takes[-1].path, "several takes were given", "Name a folder as the output.")
    if len(inputs.recordings) > 1:
        take = _relabelled(takes[0], _track_names(calibration))
    else:
        take = as_waveforms(first, settings, count)
    if take.channels == 1:
        sensors, notes = _sensor_of(calibration, take, inputs, settings, count)
        channels = np.zeros(len(sensors), int)
    else:
        channels, notes = channels_in(calibration, take, settings["channels"])
        sensors = np.arange(len(channels))
    check_units(calibration, take, channels, sensors)
    lowered = replace(calibration, corrections=calibration.corrections * headroom_factor(settings))
    changing = np.any(lowered.corrections[sensors] != 1, axis=1)
    channels, sensors = channels[changing], sensors[changing]
    if is_complex(take, settings):
        factors = at_carrier(lowered, take.path, settings["frequency"], take.carrier)[sensors]
        blocks = partial(_multiplied, channels, factors, monitor)
    else:
        take = replace(take, sample_rate=_rate(calibration, take, settings["sample_rate"]))
        blocks = partial(_filtered, channels, _filters(lowered, take)[sensors], monitor)
    changes = ChannelChanges(channels, blocks)
    keeps_type = settings["sample_type"] == "same"
    stays_arrays = isinstance(first, Variables) and target.suffix.lower() in ARRAY_EXTENSIONS
    if take.rewrite and (stays_arrays or (take.can_rewrite(target) and keeps_type)):
        return notes + take.rewrite(target, changes)
    return notes + write_converted(take, changes, settings["sample_type"] == "float", target)


def _sensor_of(
    calibration: Calibration, take: Waveforms, inputs: Inputs, settings: Settings, count: int
) -> tuple[Array, tuple[str, ...]]:
    """Which sensor a one-channel file is, if any: by its name, or by its place among the files of its take."""
    names, listed = _track_names(calibration), settings["channels"]
    label = _label(take.path.stem, names)
    if label in names and not listed:
        return np.array([names.index(label)]), ()
    beside = [path for path in inputs.siblings if path.parent == take.path.parent]
    if grouping := group_tracks(dict.fromkeys(beside or [take.path], take.length), count, settings):
        stems = tuple(path.stem for path in next(paths for paths in grouping.takes if take.path in paths))
    else:
        stems = tuple(dict.fromkeys(path.stem for path in sensor_order(beside))) or (take.path.stem,)
    together = replace(take, channels=len(stems), names=grouping.names if grouping else stems, labels=stems)
    channels, notes = channels_in(calibration, _relabelled(together, names), listed)
    note = "The files are named otherwise than the sensors, and were matched by their order."
    return np.flatnonzero(channels == stems.index(take.path.stem)), (note,) * len(notes)


def _track_names(calibration: Calibration) -> tuple[str, ...]:
    return (calibration.wiring.names if calibration.wiring else ()) or calibration.sensors


def _label(stem: str, names: tuple[str, ...]) -> str:
    """The one of `names` that a file's stem stands for, whichever take it is of; or else the stem."""
    found = (stem, label_of(stem, names), named_track(stem))
    return next((label for label in found if label and label in names), stem)


def _relabelled(take: Waveforms, names: tuple[str, ...]) -> Waveforms:
    return replace(take, labels=tuple(_label(stem, names) for stem in take.labels))


def _rate(calibration: Calibration, take: Waveforms, given: float | None) -> float:
    """A rate that was typed in when calibrating serves only files that do not state theirs."""
    typed = calibration.settings.get("options", {}).get("sample_rate")
    if not given and typed and take.sample_rate and not np.isclose(float(typed), take.sample_rate):
        cause = f"it states {take.sample_rate:g} Hz, but the calibration was told {float(typed):g} Hz"
        raise ChoiceNeeded(take.path, cause, "sample_rate")
    return require_rate(replace(take, sample_rate=given or take.sample_rate or (typed and float(typed))))


def _filters(calibration: Calibration, take: Waveforms) -> Array:
    rate = require_rate(take)
    if calibration.frequencies is None or len(calibration.frequencies) < 2 or rate < lowest_rate(calibration):
        cause = "the calibration does not cover a band that this recording holds"
        raise InputError(take.path, cause, "Use one made from such waveforms.")
    calibration = held_at(calibration, rate)
    return design(calibration, rate, taps_for(calibration, rate))


def _multiplied(channels: Array, factors: Array, monitor: Monitor, take: Waveforms) -> Iterator[Array]:
    step = max(_BLOCK_SAMPLES // take.channels, 1)
    with Quantiser(take.path) as quantiser:
        multiply = multiplier(checked_samples(take, 0, min(step, take.length), precise=True), quantiser)
        for start in range(0, take.length, step):
            monitor.report(start / take.length)
            block = checked_samples(with_channels(take, channels), start, min(step, take.length - start), precise=True)
            yield multiply(block, factors)


def _filtered(channels: Array, filters: Array, monitor: Monitor, take: Waveforms) -> Iterator[Array]:
    """Overlap-save, with the filters' common delay taken out so that the output lines up with the input."""
    taps, take = filters.shape[1], with_channels(take, channels)
    size = scipy.fft.next_fast_len(taps + min(take.length, max(3 * taps, _BLOCK_SAMPLES // 16)), real=True)
    step, spectra = size - taps, scipy.fft.rfft(filters, size, axis=1).T
    for start in range(0, take.length, step):
        monitor.report(start / take.length)
        first, last = max(start - taps // 2, 0), min(start + step + taps // 2, take.length)
        block = np.zeros((size, take.channels))
        block[first - start + taps // 2 :][: last - first] = checked_samples(take, first, last - first, precise=True)
        yield scipy.fft.irfft(scipy.fft.rfft(block, axis=0) * spectra, size, axis=0)[taps:][: take.length - start]
