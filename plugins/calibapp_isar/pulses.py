"""Finds the pulses in a file, asking when the variable or the axes are ambiguous."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from calibapp.plugin import (
    Array,
    ChoiceNeeded,
    InputError,
    Inputs,
    Settings,
    Variables,
    finite_numbers,
    pick_variable,
    power,
)

_FEWEST_PULSES = 8
_PER_FREQUENCY = ("freq", "freqs", "frequency", "frequencies", "f", "range", "ranges")


@dataclass(frozen=True, eq=False)
class Pulses:
    """`samples` is (pulses, fast time) as stored in `file` under `name`, with zeros for missing pulses."""

    file: Variables
    name: str
    axis: int
    samples: Array
    in_frequency: bool
    notes: tuple[str, ...]

    def profiles(self) -> Array:
        """Range profiles (pulses, range bins)."""
        return scipy.fft.ifft(self.samples, axis=1) if self.in_frequency else self.samples

    def stored(self, profiles: Array) -> Array:
        """`profiles` in the file's own domain and orientation."""
        samples = scipy.fft.fft(profiles, axis=1) if self.in_frequency else profiles
        return samples.T if self.axis == 1 else samples


def is_pulse_data(values: Array) -> bool:
    return values.ndim == 2 and min(values.shape) > 1 and np.iscomplexobj(values)


def read_pulses(inputs: Inputs, settings: Settings) -> Pulses:
    """The one file's pulses. A pulse that is all zero or all NaN is missing."""
    file = inputs.recordings[-1]
    if len(inputs.recordings) > 1 or not isinstance(file, Variables):
        raise InputError(
            file.path, "model isar takes one file of complex pulses", "Give one MAT, NPY, NPZ or HDF5 file."
        )
    name = pick_variable(file, settings["variable"], is_pulse_data, "a complex array of range bins and pulses")
    values = file.arrays[name]
    if not is_pulse_data(values):
        raise InputError(
            file.path, f"{name} is not a complex two-dimensional array", "Give I/Q range profiles or frequency samples."
        )
    axis, notes = (int(settings["pulse_axis"]), ()) if settings["pulse_axis"] is not None else _evident_axis(file, name)
    samples = values.T if axis == 1 else values
    missing = np.isnan(samples).all(axis=1, keepdims=True)
    samples = finite_numbers(file.path, name, np.where(missing, 0, samples), 2)
    if samples.any(axis=1).sum() < _FEWEST_PULSES:
        raise InputError(
            file.path,
            f"{name} has fewer than {_FEWEST_PULSES} pulses with any signal",
            "Check pulse_axis, or record more.",
        )
    if settings["fast_time"] == "range" and _vector_length(file, _PER_FREQUENCY[:5]) == samples.shape[1]:
        notes += (
            "The file lists frequencies; if its samples are those, not range bins, use --set fast_time=frequency.",
        )
    return Pulses(file, name, axis, samples, settings["fast_time"] == "frequency", notes)


def _evident_axis(file: Variables, name: str) -> tuple[int, tuple[str, ...]]:
    values = file.arrays[name]
    if values.shape[0] != values.shape[1]:
        if (length := _vector_length(file, _PER_FREQUENCY)) in values.shape:
            axis = 1 - values.shape.index(length)
            return axis, (
                f"Pulses were taken along axis {axis}, since the file's ranges or frequencies match the other.",
            )
        # A target fills a few range bins, and every pulse alike.
        sums = [np.nansum(power(values), axis=1 - axis) for axis in (0, 1)]
        unevenness = [total[total > 0].std() / total[total > 0].mean() if total.any() else 0.0 for total in sums]
        if max(unevenness) > max(5 * min(unevenness), 1):
            axis = int(np.argmin(unevenness))
            return axis, (
                f"Pulses were taken along axis {axis}, along which the power is even; --set pulse_axis overrides this.",
            )
    raise ChoiceNeeded(file.path, f"either axis of {name} {values.shape} could be the pulses", "pulse_axis", ("0", "1"))


def _vector_length(file: Variables, names: tuple[str, ...]) -> int:
    return next((values.size for key, values in file.arrays.items() if key.rpartition(".")[2].lower() in names), 0)
