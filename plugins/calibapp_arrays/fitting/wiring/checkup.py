"""The wiring tests as a command of their own, on all the recorded channels."""

from collections.abc import Sequence

import numpy as np

from calibapp.plugin import Array, Checkup, Geometry, Inputs, Monitor, Settings, Waveforms
from calibapp_arrays.fitting.wiring.channels import MEANINGS, copies, strangers
from calibapp_arrays.fitting.wiring.inspection import as_ranges, inspect
from calibapp_arrays.fitting.wiring.timing import Timing, measure
from calibapp_arrays.loading.declared import as_declared
from calibapp_arrays.loading.glitches import without_glitches
from calibapp_arrays.loading.rig import channel_names, chosen_channels, geometry_of
from calibapp_arrays.loading.takes import as_takes, require_rate, take_names, with_channels
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.medium import diameter, position_tolerance, wave_speed

_USUAL_BAND = (150.0, 7500.0)  # Hz: speech, and most loudspeakers
_USUAL_TRANSIT = 0.003  # seconds, with no geometry: an array 1 m across


def timing_of(
    takes: Sequence[Waveforms], geometry: Geometry | None, settings: Settings, monitor: Monitor
) -> tuple[Timing, float]:
    """The times of arrival, and the array's transit time. A wide band gives sharper peaks than the calibrated one."""
    top = 0.45 * require_rate(takes[0])
    low, high = settings["band"] or (min(_USUAL_BAND[0], top / 20), 0)
    transit = diameter(geometry) / wave_speed(settings) if geometry else _USUAL_TRANSIT
    return measure(takes, (min(low, top / 2), min(max(high, _USUAL_BAND[1]), top)), transit, monitor), transit


def extra_channels(timing: Timing, transit: float, expected: int | None) -> dict[int, str]:
    """The channels that are no microphones. If a geometry lists them all, a late one is a microphone all the same."""
    found = copies(timing.products)
    return found if expected == len(timing.products) else found | strangers(timing, found, transit)


def checkup(inputs: Inputs, settings: Settings, monitor: Monitor) -> Checkup:
    """Which channels are microphones, and whether those are in order and on one clock."""
    recorded, notes = as_takes(inputs.recordings, settings, len(inputs.geometry.positions) if inputs.geometry else None)
    first, geometry = recorded[0], geometry_of(inputs, recorded[0].path, recorded[0].positions)
    names = channel_names(first.names, first.channels)
    chosen = chosen_channels(first.path, names, settings["channels"], geometry.channels if geometry else ())
    settled, glitches = without_glitches([with_channels(take, chosen) for take in recorded])
    notes += glitches
    timing, transit = timing_of([as_declared(take)[0] for take in settled], geometry, settings, monitor)
    rows = len(geometry.positions) if geometry else None
    # A geometry of all the recorded channels vouches for whichever of them are chosen.
    expected = len(chosen) if rows == first.channels else rows
    extras, status = extra_channels(timing, transit, expected), np.full(first.channels, "unused", object)
    status[chosen] = [extras.get(index, "ok") for index in range(len(chosen))]
    problems = [
        f"Channel{'s' if len(some) > 1 else ''} {as_ranges(some + 1)}: {meaning}."
        for kind, meaning in MEANINGS.items()
        if len(some := np.flatnonzero(status == kind))
    ]
    left = np.array([index for index in range(len(chosen)) if index not in extras], int)
    findings, advice = {"channels": (chosen[left] + 1).tolist()}, []
    if len(left) and extras and expected != len(chosen):
        advice.append(
            f"The microphones are channels {as_ranges(chosen[left] + 1)}: set the option "
            f"channels={as_ranges(chosen[left] + 1)}."
        )
    positions = None
    if geometry and rows in (len(chosen), len(left), first.channels):
        left = np.arange(len(chosen)) if rows == len(chosen) else left
        positions = geometry.positions[np.arange(len(left)) if rows == len(left) else chosen[left]]
    elif geometry:
        problems.append(f"There are {len(left)} microphones, and {geometry.path.name} has {rows} positions.")
    else:
        notes += ("With no geometry, the channel order and short lags were not tested.",)
    if not len(left):
        return Checkup(
            tuple(problems), ("Check the device and its gain, and record again.",), notes, tuple(status), findings
        )
    rate, speed = require_rate(first), wave_speed(settings)
    aperture = _aperture(geometry, positions, settings, np.pi * rate / speed)
    timing = timing.of_channels(left) if len(left) < len(chosen) else timing
    found = inspect(timing, chosen[left] + 1, aperture, speed, rate, 0.0, take_names([take.path for take in recorded]))
    said = (*found.remarks, *((check.sentence, check.advice) for check in found.failed))
    return Checkup(
        (*problems, *(finding for finding, _ in said)),
        (*advice, *(cure for _, cure in said)),
        (*notes, *found.untested),
        tuple(status),
        {**findings, **found.findings},
    )


def _aperture(
    geometry: Geometry | None, positions: Array | None, settings: Settings, wavenumber: float
) -> Aperture | None:
    if geometry is None or positions is None:
        return None
    return Aperture.of(positions, wavenumber, position_tolerance(geometry, settings["position_tolerance"]))
