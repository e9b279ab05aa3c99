"""Takes an array's response per direction from a SOFA, MAT, NPZ or HDF5 file."""

from itertools import permutations
from pathlib import Path

import numpy as np

from calibapp.plugin import ROUNDING, Array, InputError, Recording, Variables, Waveforms, finite_numbers
from calibapp_arrays.loading.named_arrays import FREQUENCY_NAMES, RATE_NAMES, named, scalar, vector
from calibapp_arrays.physics.propagation.manifold import Manifold

_CURE = (
    "Give a SOFA file, or an array of directions x sensors x frequencies with `frequencies`, `azimuth` and "
    "`elevation` (degrees) beside it. Impulse responses need `sample_rate` instead of `frequencies`."
)
_FEWEST_DIRECTIONS = 8
_MOST_FREQUENCIES = 160
_BAND_SLACK = 0.02  # the response may stop this far short of the band


def read_manifold(
    file: Recording, positions: Array, chosen: Array, band: tuple[float, float], speed: float
) -> Manifold:
    """`chosen` are the recorded channels at `positions`; the file has all the channels, or only those."""
    if isinstance(file, Variables):
        places, frequencies, responses = _from_variables(file, (len(chosen), int(chosen.max()) + 1), band)
    elif isinstance(file, Waveforms) and file.take_length and file.sample_rate and file.path.suffix.lower() == ".sofa":
        samples = file.read(0, file.length).reshape(-1, file.take_length, file.channels)
        places, (frequencies, responses) = (
            _sofa_places(file.path),
            _spectra(samples.swapaxes(0, 1), file.sample_rate, band),
        )
    else:
        raise InputError(file.path, "it holds no responses by direction", _CURE)
    if responses.shape[2] != len(chosen):
        if responses.shape[2] <= chosen.max():
            raise InputError(file.path, f"it has {responses.shape[2]} sensors, and the array {len(chosen)}", _CURE)
        responses = responses[:, :, chosen]
    if len(places) != responses.shape[1] or len(np.unique(places[:, :-1].round(1), axis=0)) < _FEWEST_DIRECTIONS:
        raise InputError(file.path, f"it needs {_FEWEST_DIRECTIONS} or more directions, one for each response", _CURE)
    if frequencies[0] > band[0] * (1 + _BAND_SLACK) or frequencies[-1] < band[1] * (1 - _BAND_SLACK):
        cause = f"it covers {frequencies[0]:g}-{frequencies[-1]:g} Hz, and not all of {band[0]:g}-{band[1]:g} Hz"
        raise InputError(file.path, cause, "Choose a band within that.")
    return Manifold.fitted(positions, places, 2 * np.pi * frequencies / speed, responses)


def _from_variables(file: Variables, sensors: tuple[int, int], band: tuple[float, float]) -> tuple[Array, Array, Array]:
    azimuths, elevations = (
        named(file, names) for names in (("azimuth", "azimuths", "az"), ("elevation", "elevations", "el"))
    )
    frequencies, rate = vector(file, FREQUENCY_NAMES), scalar(file, RATE_NAMES)
    name = max(file.arrays, key=lambda name: file.arrays[name].size)
    values = finite_numbers(file.path, name, np.atleast_3d(file.arrays[name]), 3)
    is_spectrum = np.iscomplexobj(values) or rate is None
    if azimuths is None or (is_spectrum and frequencies is None):
        raise InputError(file.path, "it does not say for which directions and frequencies its responses are", _CURE)
    heights = np.zeros(1) if elevations is None else elevations
    if heights.size not in (1, azimuths.size):
        raise InputError(file.path, "its azimuths and elevations differ in number", _CURE)
    along = len(frequencies) if is_spectrum and frequencies is not None else None
    # Where sizes tie, the documented order comes first.
    orders = [
        (last, first, middle)
        for first, middle, last in permutations(range(3))
        if values.shape[first] == azimuths.size
        and values.shape[last] == (along or max(values.shape[last], values.shape[middle]))
        and values.shape[middle] >= min(sensors)
    ]
    if not orders:
        raise InputError(
            file.path, f"{name} has shape {values.shape}, which does not suit its directions and the array", _CURE
        )
    values, places = values.transpose(orders[0]), _places(azimuths, heights, 0.0)
    if along is None or frequencies is None:
        return places, *_spectra(values, rate or 1.0, band)
    rising = np.unique(frequencies, return_index=True)[1]
    return places, frequencies[rising], values[rising]


def _spectra(samples: Array, rate: float, band: tuple[float, float]) -> tuple[Array, Array]:
    """Of impulse responses (samples, directions, sensors)."""
    frequencies = np.unique(np.linspace(band[0], min(band[1], rate / 2), _MOST_FREQUENCIES))
    return frequencies, np.tensordot(
        np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(samples))) / rate), samples, 1
    )


def _places(azimuths: Array, elevations: Array, nearness: Array | float) -> Array:
    azimuths, elevations = np.radians(np.broadcast_arrays(azimuths, elevations))
    flat = np.cos(elevations)
    return np.column_stack([flat * np.cos(azimuths), flat * np.sin(azimuths), np.sin(elevations), nearness + 0 * flat])


def _sofa_places(path: Path) -> Array:
    import h5py

    with h5py.File(path) as file:
        if "SourcePosition" not in file:
            raise InputError(path, "it has no SourcePosition", _CURE)
        rows = finite_numbers(path, "SourcePosition", file["SourcePosition"][()], 2)
        kind = str(file["SourcePosition"].attrs.get("Type", "spherical"))
    if "cartesian" in kind.lower():
        distances = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), ROUNDING)
        return np.hstack([rows / distances, 1 / distances])
    return _places(rows[:, 0], rows[:, 1], 1 / np.where(rows[:, 2] > 0, rows[:, 2], np.inf))
