"""The array as the user set it up: which channels, their names and positions, and the medium."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, Geometry, InputError, Wiring, distinct, find_sensors, numbered
from calibapp_arrays.anchors import Anchor
from calibapp_arrays.aperture import Aperture

FEWEST_SENSORS, MOST_SENSORS = 3, 1024


@dataclass(frozen=True, eq=False)
class Rig:
    """`field` is "auto", "near" or "far". `wiring` says which recorded channels are in use.

    `tolerance` is how far a coordinate may be off, in metres.
    """

    sensors: tuple[str, ...]
    geometry: Geometry
    speed: float
    field: str
    anchors: tuple[Anchor, ...]
    wiring: Wiring
    tolerance: float
    sample_rate: float | None = None

    @property
    def positions(self) -> Array:
        return self.geometry.positions

    def aperture(self, kept: Array, wavenumber: float) -> Aperture:
        """The aperture of the `kept` sensors."""
        if len(kept) < FEWEST_SENSORS or not np.ptp(self.positions[kept], axis=0).any():
            raise InputError(
                self.geometry.path,
                f"only {len(kept)} usable sensors are left, or they share one position",
                f"An array needs at least {FEWEST_SENSORS}; check the recording and any exclusions.",
            )
        return Aperture.of(self.positions[kept], wavenumber, self.tolerance)


def chosen_channels(source: Path, names: tuple[str, ...], wanted: str | None, mapped: tuple[int, ...] = ()) -> Array:
    """The indices of the recorded channels to use, from the option or else the geometry's own list."""
    if not wanted and mapped and max(mapped) > len(names):
        raise InputError(
            source,
            f"it has {len(names)} channels, but the geometry uses channel {max(mapped)}",
            "Use the matching geometry.",
        )
    chosen = find_sensors("channels", wanted, names) or [number - 1 for number in mapped] or list(range(len(names)))
    if len(set(chosen)) < len(chosen):
        raise InputError("option channels", "a channel is listed twice", "List each once.")
    if len(chosen) > MOST_SENSORS:
        raise InputError(
            source,
            f"it has {len(chosen)} channels, over the limit of {MOST_SENSORS}",
            "Pick some with --set channels=1-256.",
        )
    return np.array(chosen)


def match_geometry(
    source: Path, geometry: Geometry | None, names: tuple[str, ...], chosen: Array
) -> tuple[tuple[str, ...], Geometry]:
    """The sensors' names and positions, one per chosen channel."""
    if geometry is None:
        raise InputError(source, "the sensors' positions are not known", "Give a geometry file (--geometry FILE).")
    rows = len(geometry.positions)
    if rows not in (len(chosen), len(names)):
        raise InputError(
            source,
            f"it has {len(chosen)} channels but {geometry.path.name} has {rows} positions",
            f"Pick the channels with --set channels=1-{rows}, or use the matching geometry."
            if rows < len(chosen)
            else "Use the matching geometry, or pick its channels with --set channels=LIST.",
        )
    # A geometry of all the recorded channels follows them when they are picked or reordered.
    order = chosen if rows == len(names) and rows != len(chosen) else np.arange(rows)
    own = tuple(geometry.names[index] for index in order) if geometry.names else tuple(names[index] for index in chosen)
    return distinct(own), Geometry(path=geometry.path, positions=geometry.positions[order])


def channel_names(names: tuple[str, ...], count: int) -> tuple[str, ...]:
    """The recording's own names, or numbers."""
    return distinct(names) if names else numbered(count)
