"""Finds the pulses in the files, asking when the variable or the axes are ambiguous."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from calibapp.plugin import (
    Array,
    ChoiceNeeded,
    InputError,
    Inputs,
    Recording,
    Settings,
    Variables,
    distinct,
    finite_numbers,
    list_names,
    numbered,
    pick_variable,
    power,
)
from calibapp_isar.physics.imaging import contrast
from calibapp_isar.physics.polar import Sweep

_FEWEST_PULSES = 8
_FREQUENCIES = ("freq", "freqs", "frequency", "frequencies", "f")
_PER_FREQUENCY = (*_FREQUENCIES, "range", "ranges")
_ANGLES = ("th", "theta", "az", "azimuth", "azimuths", "aspect", "angle", "angles")
_COARSEST = 10  # times the range resolution. Angles that give a coarser cross-range one as degrees are radians
_PEAKIER = 1.5  # times, for samples to be taken as frequencies when the file lists none
_WIDEST = np.radians(60)
_UNEVEN = 1.5  # steps; a longer one is a gap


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

    def names(self) -> tuple[str, ...]:
        """Of the pulses, where they come from one of several files."""
        return tuple(f"{self.file.path.name}:{number}" for number in range(1, len(self.samples) + 1))

    def listed(self, names: tuple[str, ...], axis: int) -> Array | None:
        """The file's vector of one of `names`, with a value for each place along `axis` of the samples."""
        for key, values in self.file.arrays.items():
            if (
                key.rpartition(".")[2].lower() in names
                and values.size == self.samples.shape[axis]
                and values.dtype.kind in "fiu"
            ):
                return values.astype(float).ravel() if np.isfinite(values).all() else None
        return None


@dataclass(frozen=True, eq=False)
class Aperture:
    """All the files' `profiles` (pulses, range bins), one after another. `sweep` is None unless the files give it."""

    profiles: Array
    names: tuple[str, ...]
    in_frequency: bool
    sweep: Sweep | None
    notes: tuple[str, ...]


def is_pulse_data(values: Array) -> bool:
    return values.ndim == 2 and min(values.shape) > 1 and np.iscomplexobj(values)


def read_pulses(file: Recording, settings: Settings) -> Pulses:
    """One file's pulses. A pulse that is all zero or all NaN is missing."""
    if not isinstance(file, Variables):
        raise InputError(file.path, "model isar takes complex pulses", "Give MAT, NPY, NPZ or HDF5 files.")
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
    in_frequency = settings["fast_time"] == "frequency"
    if settings["fast_time"] is None:
        # Scatterers are peaks in range, and spread over all frequencies.
        is_listed = _vector_length(file, _FREQUENCIES) == samples.shape[1]
        in_frequency = contrast(scipy.fft.ifft(samples, axis=1)) > (1 if is_listed else _PEAKIER) * contrast(samples)
        kind = "frequency samples" if in_frequency else "range bins"
        notes += (f"The samples look like {kind}; the option fast_time overrides that.",) * (is_listed or in_frequency)
    return Pulses(file, name, axis, samples, in_frequency, notes)


def read_aperture(inputs: Inputs, settings: Settings) -> Aperture:
    """Several files are one aperture, in the order of their angles if they give them."""
    parts = [read_pulses(file, settings) for file in inputs.recordings]
    first, angles = parts[0], [part.listed(_ANGLES, 0) for part in parts]
    hertz = first.listed(_FREQUENCIES, 1)
    for part in parts:
        own = part.listed(_FREQUENCIES, 1)
        is_alike = hertz is None or own is None or (len(own) == len(hertz) and np.allclose(own, hertz, rtol=1e-5))
        if part.samples.shape[1] != first.samples.shape[1] or not is_alike:
            cause = f"its range bins or frequencies are not those of {first.file.path.name}"
            raise InputError(part.file.path, cause, "Give the files of one pass.")
    sweep = None
    if len(known := [own for own in angles if own is not None and np.ptp(own)]) == len(parts):
        starts = np.unwrap([own[0] for own in known], period=360) * np.sign(known[0][1] - known[0][0])
        ranks = np.argsort(starts).tolist()
        parts, known = [parts[rank] for rank in ranks], [known[rank] for rank in ranks]
        sweep = _sweep(hertz, _joined_angles(parts, known))
    names = (
        numbered(len(first.samples)) if len(parts) == 1 else distinct([name for part in parts for name in part.names()])
    )
    order = (f"The files are one aperture, in this order: {list_names([part.file.path.name for part in parts])}.",)
    notes = first.notes + order * (len(parts) > 1)
    return Aperture(np.vstack([part.profiles() for part in parts]), names, first.in_frequency, sweep, notes)


def _joined_angles(parts: list[Pulses], angles: list[Array]) -> Array:
    joined = np.unwrap(np.concatenate(angles), period=360)
    steps = np.diff(joined) / np.median(np.diff(joined))
    for part, seam in zip(parts[1:], np.cumsum([len(own) for own in angles]), strict=False):
        if not 0 < steps[seam - 1] < _UNEVEN:
            cause = "its angles do not continue those of the file before it"
            raise InputError(part.file.path, cause, "Give consecutive files of one pass and one polarisation.")
    return joined


def _sweep(hertz: Array | None, angles: Array) -> Sweep | None:
    if (
        hertz is None
        or hertz.min() <= 0
        or any(np.ptp(np.sign(np.diff(values))) for values in (hertz, angles))
        or not np.ptp(hertz)
    ):
        return None
    in_degrees = np.radians(np.ptp(angles)) * hertz.mean() * _COARSEST > np.ptp(hertz)
    angles = np.radians(angles) if in_degrees else angles
    return Sweep(hertz, angles) if np.ptp(angles) < _WIDEST else None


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
