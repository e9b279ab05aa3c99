"""Corrects complex snapshots or cross-spectral matrices in a file of named arrays."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Calibration, Quantiser, Settings, Variables, headroom_factor, numbered, write_changed
from calibapp_arrays.fitting.narrowband.snapshots import is_cross_spectral
from calibapp_arrays.loading.complex_takes import oriented, stored_snapshots
from calibapp_arrays.loading.named_arrays import FREQUENCY_NAMES, data_variable, vector
from calibapp_arrays.writing.fir import response_at
from calibapp_arrays.writing.iq import multiplier
from calibapp_arrays.writing.matching import at_carrier, by_position


def write_snapshots(calibration: Calibration, file: Variables, settings: Settings, target: Path) -> tuple[str, ...]:
    """The array keeps its shape, its type and any channels that are not sensors."""
    name = data_variable(file, settings)
    stored, original = stored_snapshots(file, name).copy(), file.arrays[name]
    count = calibration.wiring.count if calibration.wiring else 0
    values = oriented(stored, count if count in stored.shape else len(calibration.sensors))  # a view
    chosen = by_position(calibration, file.path, numbered(values.shape[-2]), settings["channels"])
    frequencies = vector(file, FREQUENCY_NAMES)
    factors = np.ones((*values.shape[:-1], 1), complex)
    is_spectrum = frequencies is not None and values.ndim == 3 and len(values) == len(frequencies) > 1
    if frequencies is not None and is_spectrum and calibration.corrections.shape[1] > 1:
        factors[:, chosen, 0] = response_at(calibration, frequencies).T
    else:
        for declared in [None] if frequencies is None else frequencies[: None if is_spectrum else 1].tolist():
            factors[..., chosen, 0] = at_carrier(calibration, file.path, settings["frequency"], declared)
    factors[..., chosen, :] *= headroom_factor(settings)
    with Quantiser(file.path) as quantiser:
        if is_cross_spectral(values):
            values *= factors * factors.conj().swapaxes(-1, -2)
        else:
            values[...] = multiplier(values, quantiser)(values, factors)
    new = stored if np.iscomplexobj(original) else np.stack([stored.real, stored.imag], axis=-1)
    return write_changed(
        file, {name: new.astype(original.dtype) if original.dtype.kind in "fc" else new}, settings, target
    )
