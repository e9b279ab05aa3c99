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
    Table,
    Variables,
    distinct,
    finite_numbers,
    list_names,
    numbered,
    pick_variable,
)
from calibapp_isar.loading.images import ImageFile, aperture_start, to_image, to_pulses
from calibapp_isar.loading.tables import as_variables
from calibapp_isar.physics.polar import Sweep

_FEWEST_PULSES = 8
_FREQUENCIES = ("freq", "freqs", "frequency", "frequencies", "f")
_PER_FREQUENCY = (*_FREQUENCIES, "range", "ranges")
_ANGLES = ("th", "theta", "az", "azimuth", "azimuths", "aspect", "angle", "angles")
_COARSEST = 10  # times the range resolution. Angles that give a coarser cross-range one as degrees are radians
_WIDEST = np.radians(60)
_OF_A_TARGET = 5  # times the spread of the pulses' power, in that of the range bins'
_UNEVEN = 1.5  # steps; a longer one is a gap


@dataclass(frozen=True, eq=False)
class Pulses:
    """`samples` is (pulses, fast time) from `file`'s array `name`, with zeros for missing pulses.

    If that is an image, `image_start` is the sample of its cross-range spectrum that is the first pulse.
    """

    file: Variables
    name: str
    axis: int
    samples: Array
    image_start: int | None
    notes: tuple[str, ...]

    def stored(self, samples: Array) -> Array:
        """Other `samples` in the file's own form and orientation."""
        values = samples if self.image_start is None else to_image(samples, self.image_start)
        return values.T if self.axis == 1 else values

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
    """All the files' `samples` (pulses, fast time), one after another. `sweep` is None unless the files give it."""

    samples: Array
    names: tuple[str, ...]
    image_start: int | None
    sweep: Sweep | None
    notes: tuple[str, ...]


def is_pulse_data(values: Array) -> bool:
    return values.ndim == 2 and min(values.shape) > 1 and np.iscomplexobj(values)


def read_pulses(file: Recording, settings: Settings, image_start: int | None = None) -> Pulses:
    """One file's pulses. A pulse that is all zero or all NaN is missing. An image's start is found unless given."""
    if isinstance(file, Table):
        file = as_variables(file)
    if not isinstance(file, Variables):
        raise InputError(
            file.path, "model isar takes complex pulses", "Give MAT, NPY, NPZ, HDF5, CSV, MSTAR or SICD files."
        )
    name = pick_variable(file, settings["variable"], is_pulse_data, "a complex array of range bins and pulses")
    values = file.arrays[name]
    if not is_pulse_data(values):
        raise InputError(
            file.path, f"{name} is not a complex two-dimensional array", "Give I/Q range profiles or frequency samples."
        )
    is_image = _is_image(file, settings)
    axis, notes = _pulse_axis(file, name, settings["pulse_axis"], is_image)
    samples = values.T if axis == 1 else values
    if is_image:
        image = finite_numbers(file.path, name, samples, 2)
        image_start = aperture_start(image) if image_start is None else image_start
        samples = to_pulses(image, image_start)
    else:
        missing = np.isnan(samples).all(axis=1, keepdims=True)
        samples, image_start = finite_numbers(file.path, name, np.where(missing, 0, samples), 2), None
    if samples.any(axis=1).sum() < _FEWEST_PULSES:
        raise InputError(
            file.path,
            f"{name} has fewer than {_FEWEST_PULSES} pulses with any signal",
            "Check pulse_axis, or record more.",
        )
    return Pulses(file, name, axis, samples, image_start, notes)


def as_profiles(samples: Array, in_frequency: bool) -> Array:
    """Range profiles (pulses, range bins)."""
    return scipy.fft.ifft(samples, axis=1) if in_frequency else samples


def read_aperture(inputs: Inputs, settings: Settings) -> Aperture:
    """Several files are one aperture, in the order of their angles if they give them."""
    parts = [read_pulses(file, settings) for file in inputs.recordings]
    first, angles = parts[0], [part.listed(_ANGLES, 0) for part in parts]
    if images := [part for part in parts if part.image_start is not None]:
        if len(parts) > 1:
            cause = "it is an image, and so a whole aperture, but other files were given with it"
            raise InputError(images[0].file.path, cause, "Calibrate each image on its own.")
        return Aperture(first.samples, numbered(len(first.samples)), first.image_start, None, first.notes)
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
    notes = first.notes + order if len(parts) > 1 else first.notes
    return Aperture(np.vstack([part.samples for part in parts]), names, None, sweep, notes)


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


def _is_image(file: Variables, settings: Settings) -> bool:
    if isinstance(file, ImageFile) and settings["domain"] == "pulses":
        raise InputError(file.path, "this format holds an image, not pulses", "Leave out the option domain.")
    is_image = isinstance(file, ImageFile) or settings["domain"] == "image"
    if is_image and settings["fast_time"] == "frequency":
        raise InputError(file.path, "an image has range bins, not frequencies", "Leave out the option fast_time.")
    return is_image


def _pulse_axis(file: Variables, name: str, given: str | None, is_image: bool) -> tuple[int, tuple[str, ...]]:
    if isinstance(file, ImageFile):
        if given == "0":
            raise InputError(file.path, "this format has cross-range along axis 1", "Leave out the option pulse_axis.")
        return 1, ()
    if given is not None:
        even = None if is_image else _even_axis(file.arrays[name])
        doubt = f"The power is far more even along axis {even}, as it usually is over pulses. Check pulse_axis."
        return int(given), () if even in (None, int(given)) else (doubt,)
    if is_image:
        cause = f"either axis of the image {name} {file.arrays[name].shape} could be cross-range"
        raise ChoiceNeeded(file.path, cause, "pulse_axis", ("0", "1"))
    return _evident_axis(file, name)


def _evident_axis(file: Variables, name: str) -> tuple[int, tuple[str, ...]]:
    values, even = file.arrays[name], _even_axis(file.arrays[name])
    if values.shape[0] != values.shape[1]:
        if (length := _vector_length(file, _PER_FREQUENCY)) in values.shape:
            axis = 1 - values.shape.index(length)
            return axis, (
                f"Pulses were taken along axis {axis}, since the file's ranges or frequencies match the other.",
            )
        if even is not None:
            return even, (
                f"Pulses were taken along axis {even}, along which the power is even; --set pulse_axis overrides this.",
            )
    cause = f"either axis of {name} {values.shape} could be the pulses"
    if even is None:
        raise ChoiceNeeded(file.path, cause, "pulse_axis", ("0", "1"))
    raise ChoiceNeeded(file.path, f"{cause}, though axis {even} is likelier", "pulse_axis", (f"{even}", f"{1 - even}"))


def _even_axis(values: Array) -> int | None:
    """The axis along which the power is far more even, if any. A target fills a few range bins, and all pulses."""
    sizes = np.abs(np.where(np.isfinite(values), values, 0) / 2)  # halved, so that none overflows
    sums = [np.sum((sizes / (sizes.max() or 1)) ** 2, axis=1 - axis) for axis in (0, 1)]
    unevenness = [total[total > 0].std() / total[total > 0].mean() if total.any() else 0.0 for total in sums]
    return int(np.argmin(unevenness)) if max(unevenness) > max(_OF_A_TARGET * min(unevenness), 1) else None


def _vector_length(file: Variables, names: tuple[str, ...]) -> int:
    return next((values.size for key, values in file.arrays.items() if key.rpartition(".")[2].lower() in names), 0)
