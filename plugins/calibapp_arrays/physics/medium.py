"""The wave speed, and which frequencies suit an array."""

import numpy as np
from scipy.spatial import KDTree

from calibapp.plugin import Geometry, InputError, Settings

_LIGHT = 299_792_458.0
_RULER = 0.003  # metres
_RADIO_FROM = 2e6  # Hz
_UNITS_CURE = "Give positions in metres or name their unit in the header, as in x (mm); or set the wave speed."
# In wavelengths. Real arrays lie well within these, and millimetres taken for metres do not.
_WIDEST_SPACING = 8
_SMALLEST = 0.01
_LARGEST = 500
FARTHEST = 1e9  # metres; a larger coordinate is a damaged file


def wave_speed(settings: Settings, frequency: float = 0.0) -> float:
    """The given speed, or the medium's at the given temperature. Radio frequencies imply light."""
    if settings["speed"]:
        return float(settings["speed"])
    celsius = settings["temperature"]
    match settings["medium"] or ("light" if frequency >= _RADIO_FROM else "air"):
        case "light":
            return _LIGHT
        case "water":  # fresh water, a quadratic good to 0.3% from 0 to 40 degrees
            return 1404.3 + 4.7 * celsius - 0.04 * celsius**2
    return 331.3 * (1 + celsius / 273.15) ** 0.5


def spacing(geometry: Geometry) -> float:
    """The typical distance from a sensor to its nearest neighbour."""
    points = np.unique(geometry.positions, axis=0)
    if len(points) < 2:
        raise InputError(geometry.path, "all its sensors are at the same position", "Give each sensor's position.")
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1]))


def diameter(geometry: Geometry) -> float:
    """Twice the distance from the centre to the farthest sensor."""
    return 2 * float(np.linalg.norm(geometry.positions - geometry.positions.mean(axis=0), axis=1).max())


def position_tolerance(geometry: Geometry, given: float | None) -> float:
    """How far a coordinate may be off, in metres: as given, or as with a ruler, unless the array is too fine."""
    return min(_RULER, spacing(geometry) / 5) if given is None else given


def choose_band(
    geometry: Geometry, speed: float, sample_rate: float, given: tuple[float, float] | None
) -> tuple[tuple[float, float], tuple[str, ...]]:
    """The band to calibrate, and what the user should know about it."""
    aliasing = speed / (2 * spacing(geometry))
    if given is None:
        high = min(aliasing, 0.45 * sample_rate)
        band = (max(min(speed / (2 * diameter(geometry)), high / 6), high / 20), high)
        if high < sample_rate / 500:
            raise _implausible(geometry, f"a sample rate of {sample_rate:g} Hz")
        check_size_suits(geometry, speed, *band)
        return band, (
            f"The fit rests on {band[0]:.0f}-{band[1]:.0f} Hz, chosen from the geometry; "
            f"the array aliases above about {aliasing:.0f} Hz.",
        )
    if given[1] > sample_rate / 2 or given[0] <= 0:
        raise InputError(
            "option band",
            f"{given[0]:g}-{given[1]:g} Hz is not within what the recording holds",
            f"Choose a band above 0 and up to {sample_rate / 2:g} Hz.",
        )
    check_size_suits(geometry, speed, *given)
    warning = f"The array aliases above about {aliasing:.0f} Hz; sources are placed with the help of lower frequencies."
    return given, (warning,) if given[1] > 1.02 * aliasing else ()


def check_size_suits(geometry: Geometry, speed: float, low: float, high: float) -> None:
    """Refuse an array that is so large or small in wavelengths that a unit must be wrong."""
    if (
        spacing(geometry) * low / speed > _WIDEST_SPACING
        or not _SMALLEST < diameter(geometry) * high / speed < _LARGEST
    ):
        raise _implausible(geometry, f"{low:g} Hz" if low == high else f"the band {low:.0f}-{high:.0f} Hz")


def _implausible(geometry: Geometry, purpose: str) -> InputError:
    return InputError(
        geometry.path, f"an array {diameter(geometry):.3g} m across is an implausible size for {purpose}", _UNITS_CURE
    )
