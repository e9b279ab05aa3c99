"""Writes a file of pulses, or an image, again: focused."""

from pathlib import Path

import numpy as np
import scipy.fft

from calibapp.plugin import Array, Calibration, InputError, Inputs, Monitor, Settings, headroom_factor, write_changed
from calibapp_isar.fitting.fast_time import is_frequency
from calibapp_isar.loading.pulses import Pulses, as_profiles, read_pulses
from calibapp_isar.physics.alignment import band_centre, shifted_back


def write_pulses(
    calibration: Calibration, inputs: Inputs, settings: Settings, target: Path, monitor: Monitor
) -> tuple[str, ...]:
    """A file that was one of several finds its own pulses by name."""
    if len(inputs.recordings) > 1:
        raise InputError(inputs.recordings[-1].path, "several files were given", "Name a folder as the output.")
    image_start = calibration.diagnostics.get("aperture_start")
    if image_start is not None:
        settings = {**settings, "domain": settings["domain"] or "image"}
    pulses = read_pulses(inputs.recordings[0], settings, image_start)
    rows = {name: row for row, name in enumerate(calibration.sensors)}
    own = [rows[name] for name in pulses.names() if name in rows] or list(rows.values())
    if len(own) != len(pulses.samples) or calibration.corrections.shape[1] != 1:
        raise InputError(
            pulses.file.path,
            f"it has {len(pulses.samples)} pulses and the calibration has {len(calibration.sensors)}",
            "Use the calibration that was made from it.",
        )
    samples, notes = pulses.samples, []
    if settings["remove_background"]:
        present = samples.any(axis=1)
        samples = samples - np.outer(present, samples[present].mean(axis=0))
    elif calibration.diagnostics.get("background_share"):
        notes.append("The still background is left in, and is now smeared. --set remove_background=true takes it out.")
    shifts = np.nan_to_num(calibration.summary.get("range_shift", np.zeros(len(rows)))[own])
    if shifts.any():
        in_frequency = _in_frequency(calibration, pulses, settings, monitor)
        profiles = as_profiles(samples, in_frequency)
        # Results of earlier releases do not say where they took the band to be.
        centre = calibration.diagnostics.get("band_centre")
        profiles = shifted_back(profiles, shifts, band_centre(profiles) if centre is None else centre)
        samples = scipy.fft.fft(profiles, axis=1) if in_frequency else profiles
    stored = pulses.file.arrays[pulses.name]
    focused: Array = pulses.stored(samples * calibration.corrections[own] * headroom_factor(settings))
    focused = np.where(np.isnan(stored), stored, focused).astype(stored.dtype)
    return (*notes, *write_changed(pulses.file, {pulses.name: focused}, settings, target))


def _in_frequency(calibration: Calibration, pulses: Pulses, settings: Settings, monitor: Monitor) -> bool:
    if pulses.image_start is not None:
        return False
    if known := settings["fast_time"] or calibration.diagnostics.get("fast_time"):
        return known == "frequency"
    return bool(is_frequency(pulses.file.path, pulses.samples, monitor))
