"""A calibration laid out by physical channel, for the formats that address hardware."""

from dataclasses import replace

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.calibration import Calibration, Wiring
from calibapp.core.errors import ChoiceNeeded, InputError
from calibapp.core.options import Option, Settings
from calibapp.core.recording import numbered
from calibapp.core.sensors import find_sensors, list_names

UNUSED = "unused"
_MOST_CHANNELS = 4096
# Sensors are named after their channels unless the geometry names them. Larger numbers are serial numbers.
_HIGHEST_LIKELY_CHANNEL = 128

CHANNEL_OPTIONS = (
    Option(
        "channels",
        "text",
        None,
        "Each row's physical channel, such as 4,2,3,5, if the result was read from a table",
        advanced=True,
    ),
    Option(
        "device_channels",
        "int",
        None,
        "How many channels the device has; as many as the recording if not given",
        minimum=1,
        maximum=_MOST_CHANNELS,
        advanced=True,
    ),
)


def named_like_channels(sensors: tuple[str, ...], highest: int = _HIGHEST_LIKELY_CHANNEL) -> bool:
    """Whether a table's sensor names may be channel numbers that differ from the order of its rows."""
    numbers = [int(name) for name in sensors if name.isdecimal() and 1 <= int(name) <= highest]
    return len(numbers) == len(sensors) and numbers != list(range(1, len(sensors) + 1))


def by_channel(calibration: Calibration, settings: Settings) -> tuple[Calibration, tuple[str, ...]]:
    """The calibration with one row per physical channel, and notes. `settings` are for `CHANNEL_OPTIONS`.

    A channel with no sensor gets correction 1 and the status "unused".
    """
    wiring = calibration.wiring
    if wiring is None or not wiring.channels:
        wiring = _given_wiring(calibration.sensors, settings.get("channels"))
    count = settings.get("device_channels") or max(wiring.count, *wiring.channels)
    if count < max(wiring.channels):
        raise InputError("option device_channels", f"a sensor is on channel {max(wiring.channels)}", "Give more.")
    rows = np.flatnonzero(wiring.channels)
    places = np.array(wiring.channels)[rows] - 1

    def spread(values: Array, fill: object) -> Array:
        whole = np.full((count, *values.shape[1:]), fill, values.dtype)
        whole[places] = values[rows]
        return whole

    status = tuple(spread(np.array(calibration.status or ["ok"] * len(wiring.channels), object), UNUSED))
    laid_out = replace(
        calibration,
        sensors=tuple(spread(np.array(calibration.sensors, object), UNUSED)),
        corrections=spread(calibration.corrections, 1),
        offsets=None if calibration.offsets is None else spread(calibration.offsets, 0),
        sigma_db=None if calibration.sigma_db is None else spread(calibration.sigma_db, np.nan),
        sigma_deg=None if calibration.sigma_deg is None else spread(calibration.sigma_deg, np.nan),
        status=status,
        positions=None,
        summary={name: spread(values, np.nan) for name, values in calibration.summary.items() if name == "range_shift"},
        wiring=Wiring(tuple(range(1, count + 1)), count),
    )
    notes = []
    if unused := [number for number, flag in zip(numbered(count), status, strict=True) if flag == UNUSED]:
        notes.append(f"Channel(s) {list_names(unused)}, counting from 1, hold no sensor and pass through.")
    if omitted := [name for name, channel in zip(calibration.sensors, wiring.channels, strict=True) if not channel]:
        notes.append(f"{list_names(omitted)} take(s) no channel of the array, and so no place in this file.")
    return laid_out, tuple(notes)


def wiring_lost(calibration: Calibration) -> tuple[str, ...]:
    """A note for the correction table, which has no column for channels."""
    wiring = calibration.wiring
    if not wiring or calibration.frequencies is None or wiring.channels == tuple(range(1, len(wiring.channels) + 1)):
        return ()
    listed = ",".join(map(str, wiring.channels))
    return (f"The table's sensors are on channels {listed}. To apply or export it, give --set channels={listed}.",)


def _given_wiring(sensors: tuple[str, ...], listed: str | None) -> Wiring:
    if not listed and named_like_channels(sensors):
        choices = (",".join(sensors), f"1-{len(sensors)}")
        raise ChoiceNeeded("the table", "its sensors' names may or may not be their channels", "channels", choices)
    places = find_sensors("channels", listed, numbered(_MOST_CHANNELS)) or range(len(sensors))
    if not len(set(places)) == len(places) == len(sensors):
        raise InputError("option channels", f"it does not list {len(sensors)} different channels", "List one per row.")
    return Wiring(tuple(place + 1 for place in places))
