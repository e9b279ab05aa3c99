"""Finds each calibrated sensor in another file: by name where there are names, else by physical channel."""

from pathlib import Path

import numpy as np

from calibapp.plugin import (
    Array,
    Calibration,
    ChoiceNeeded,
    InputError,
    Waveforms,
    Wiring,
    conversion,
    list_names,
    named_like_channels,
    numbered,
)
from calibapp_arrays.loading.rig import channel_names, chosen_channels
from calibapp_arrays.loading.takes import CARRIER_TOLERANCE, identities
from calibapp_arrays.writing.fir import response_at

_PICK = "Give each sensor's channel with --set channels=LIST, or use this array's calibration."


def channels_in(calibration: Calibration, take: Waveforms, listed: str | None) -> tuple[Array, tuple[str, ...]]:
    """The index in `take` of each sensor, and notes."""
    own, wiring = identities(take), calibration.wiring
    recorded = wiring.names if wiring else ()
    for wanted, present in (
        (recorded or calibration.sensors, own),
        (calibration.sensors, channel_names(take.names, 0)),
    ):
        if not listed and present and set(wanted) <= set(present):
            return np.array([present.index(name) for name in wanted]), ()
    missing = [name for name in recorded or calibration.sensors if name not in own]
    # Labels come from file names and the like, which may all change from one take to the next.
    if not listed and own and (len(missing) < len(calibration.sensors) or (recorded and not take.labels)):
        raise InputError(take.path, f"it has no channel called {list_names(missing)}", _PICK)
    chosen = by_position(calibration, take.path, channel_names(take.names, take.channels), listed)
    note = f"The channels of {take.path.name} are named otherwise than the sensors, and were matched by position."
    return chosen, ((note,) if own and not listed else ())


def by_position(calibration: Calibration, source: Path, names: tuple[str, ...], listed: str | None) -> Array:
    """The index of each sensor among channels that are told apart only by their order."""
    sensors, wiring = len(calibration.sensors), calibration.wiring or Wiring(())
    if listed:
        chosen = chosen_channels(source, names, listed)
    elif wiring.channels and max(wiring.channels) <= len(names) and wiring.count in (0, len(names)):
        chosen = np.array(wiring.channels) - 1
    elif not wiring.channels and named_like_channels(calibration.sensors, len(names)):
        choices = (",".join(calibration.sensors), ",".join(numbered(sensors)))
        raise ChoiceNeeded(source, "the table's sensor names may or may not be its channels", "channels", choices)
    elif len(names) == sensors and list(wiring.channels) != sorted(wiring.channels):
        cause = f"it has only the {sensors} sensors, which may be in the geometry's order or the device's"
        raise InputError(source, cause, _PICK)
    else:
        chosen = np.arange(len(names))
    if len(chosen) != sensors:
        made_on = f", from a file of {wiring.count} channels" if wiring.count > sensors and not listed else ""
        raise InputError(
            source, f"it has {len(chosen)} channels and the calibration has {sensors} sensors{made_on}", _PICK
        )
    return chosen


def is_absolute(calibration: Calibration) -> bool:
    """Whether the corrections include a sensitivity. Older results show that only in their options."""
    return any(told.get("sensitivity") for told in (calibration.diagnostics, calibration.settings.get("options", {})))


def check_units(calibration: Calibration, take: Waveforms, channels: Array, sensors: Array) -> None:
    """Refuse readings of another kind. A gain holds in any multiple of its unit, unless it includes a sensitivity."""
    if not (calibration.wiring and calibration.wiring.units and take.units):
        return
    for channel, sensor in zip(channels, sensors, strict=True):
        unit, wanted = take.units[channel], calibration.wiring.units[sensor]
        change = conversion(unit, wanted) if unit and wanted else (1.0, 0.0)
        if change is None or (is_absolute(calibration) and change != (1.0, 0.0)):
            cause = f"sensor {calibration.sensors[sensor]} is in {unit} here, and was calibrated in {wanted}"
            raise InputError(take.path, cause, f"Save it in {wanted}, or calibrate from files like this one.")


def at_carrier(calibration: Calibration, source: Path, given: float | None, declared: float | None) -> Array:
    """The corrections (sensors,) for data at the frequency that the user gives, or else that its file declares."""
    known, frequency = calibration.frequencies, given or declared
    if known is None or (len(known) == 1 and not frequency):
        return calibration.corrections[:, 0]
    if not frequency:
        raise ChoiceNeeded(source, "it does not state its frequency in Hz", "frequency")
    if not known[0] * (1 - CARRIER_TOLERANCE) <= frequency <= known[-1] * (1 + CARRIER_TOLERANCE):
        span = "-".join(f"{hertz:.10g}" for hertz in np.unique(known[[0, -1]]))
        raise InputError(
            source,
            f"its carrier frequency is {frequency:.10g} Hz, and the calibration is for {span} Hz",
            "Calibrate at this frequency. If the file is wrong, give the true one with --set frequency=HZ.",
        )
    return (calibration.corrections if len(known) == 1 else response_at(calibration, np.array([frequency])))[:, 0]
