"""The array as the user set it up: which channels, their names and positions, and the medium."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from calibapp.plugin import Array, Geometry, InputError, Inputs, Settings, Wiring, distinct, find_sensors, numbered
from calibapp_arrays.loading.anchors import Anchor, read_anchors
from calibapp_arrays.loading.propagation_choice import choose_propagation
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.medium import position_tolerance, wave_speed
from calibapp_arrays.physics.position_fit import PositionFit
from calibapp_arrays.physics.propagation.base import Propagation
from calibapp_arrays.physics.propagation.free import FREE_FIELD

MOST_SENSORS = 1024
_FEWEST_SENSORS = 3  # at one frequency. A band of sound also serves a pair
FASTEST_SOUND = 2e4  # m/s
_BY_TAPE = 0.5  # degrees: a centimetre at arm's length


class Described(Protocol):
    """What a take says of its channels."""

    @property
    def path(self) -> Path: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def labels(self) -> tuple[str, ...]: ...
    @property
    def units(self) -> tuple[str, ...]: ...
    @property
    def positions(self) -> Array | None: ...


@dataclass(frozen=True, eq=False)
class Rig:
    """`field` is "auto", "near" or "far". `wiring` says which recorded channels are in use.

    `tolerance` is how far a coordinate may be off, in metres. Positions that were found from the sound are not
    `is_measured`. `rival` is a propagation to try beside `propagation`. `placed` are positions found before the fit.
    `elevation` is that of all sources, in degrees, if known. A listed source may be `source_tolerance` degrees off.
    """

    sensors: tuple[str, ...]
    geometry: Geometry
    speed: float
    field: str
    anchors: tuple[Anchor, ...]
    wiring: Wiring
    tolerance: float
    sample_rate: float | None = None
    propagation: Propagation = FREE_FIELD
    rival: Propagation | None = None
    is_measured: bool = True
    placed: PositionFit | None = None
    elevation: float | None = None
    source_tolerance: float = 0.0

    @property
    def positions(self) -> Array:
        return self.geometry.positions

    def aperture(self, kept: Array, wavenumber: float) -> Aperture:
        """The aperture of the `kept` sensors."""
        fewest = 2 if self.sample_rate else _FEWEST_SENSORS
        if len(kept) < fewest or not np.ptp(self.positions[kept], axis=0).any():
            raise InputError(
                self.geometry.path,
                f"only {len(kept)} usable sensors are left, or they share one position",
                f"An array needs at least {fewest}; check the recording and any exclusions.",
            )
        positions = self.placed.positions if self.placed else self.positions
        return Aperture.of(positions[kept], wavenumber, self.tolerance, self.propagation.of_sensors(kept))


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
    facing = None if geometry.orientations is None else geometry.orientations[order]
    return distinct(own), replace(geometry, positions=geometry.positions[order], orientations=facing)


def geometry_of(inputs: Inputs, source: Path, stored: Array | None) -> Geometry | None:
    """The geometry that the user gave, or else the positions stored in the recording."""
    return inputs.geometry or (None if stored is None else Geometry(path=source, positions=stored))


def build_rig(inputs: Inputs, settings: Settings, take: Described, count: int, frequency: float) -> tuple[Rig, Array]:
    """The rig for a take of `count` channels, and the indices of those that are used."""
    names, stored = channel_names(take.names, count), take.positions
    geometry = geometry_of(inputs, take.path, stored)
    chosen = chosen_channels(take.path, names, settings["channels"], geometry.channels if geometry else ())
    sensors, matched = match_geometry(take.path, geometry, names, chosen)
    if inputs.geometry is None and stored is not None:  # the file's own positions follow its channels
        matched = replace(matched, positions=stored[chosen])
    speed, anchors = wave_speed(settings, frequency), read_anchors(settings["sources"])
    labels, units = (
        tuple(texts[index] for index in chosen) if any(texts) else ()
        for texts in (distinct(take.labels or take.names), take.units)
    )
    tolerance = position_tolerance(matched, settings["position_tolerance"])
    wiring = Wiring(tuple((chosen + 1).tolist()), count, labels, units)
    listed = settings["source_tolerance"]
    if listed is None:
        listed = _BY_TAPE if speed < FASTEST_SOUND else 0.0
    return Rig(
        sensors,
        matched,
        speed,
        settings["field"],
        anchors,
        wiring,
        tolerance,
        elevation=settings["elevation"],
        source_tolerance=listed,
    ), chosen


def with_propagation(rig: Rig, inputs: Inputs, settings: Settings, band: tuple[float, float]) -> Rig:
    """With the body, directivity or manifold that the options ask for."""
    manifold, chosen = inputs.attached.get("manifold"), np.array(rig.wiring.channels) - 1
    propagation, rival = choose_propagation(settings, rig.geometry, manifold, chosen, band, rig.speed, rig.tolerance)
    return replace(rig, propagation=propagation, rival=rival if rig.is_measured else None)


def channel_names(names: tuple[str, ...], count: int) -> tuple[str, ...]:
    """The recording's own names, or numbers."""
    return distinct(names) if names else numbered(count)
