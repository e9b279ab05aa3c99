"""One sensor's sensitivity, from a take with a sound calibrator on it."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    ChoiceNeeded,
    InputError,
    Inputs,
    Option,
    Recording,
    Sensitivity,
    Settings,
    Waveforms,
    Wiring,
    conversion,
    find_sensors,
    list_names,
)
from calibapp_arrays.loading.calibrator_tone import (
    LOWEST_TONE,
    SHORTEST_TONE,
    STEADY_DB,
    Tone,
    distortion,
    reaches_full_scale,
    steady_tones,
)
from calibapp_arrays.loading.columns import as_waveforms
from calibapp_arrays.loading.takes import identities
from calibapp_arrays.loading.track_names import label_of, named_track

CALIBRATOR_OPTIONS = (
    Option(
        "calibrator",
        "path",
        None,
        "A take with a sound calibrator on one microphone; corrected data is then in pascals",
        inherited=False,
    ),
    Option(
        "calibrator_db",
        "float",
        94.0,
        "The calibrator's sound pressure level, re 20 µPa",
        "dB",
        minimum=0,
        maximum=200,
        inherited=False,
    ),
    Option(
        "calibrator_sensor",
        "text",
        None,
        "The sensor that the calibrator is on; the channel with the tone if not given",
        advanced=True,
        inherited=False,
    ),
)
_PASCALS_AT_0_DB = 20e-6
_CLEAR_DB = 10.0  # over every other channel. Microphones differ by less, and a coupler leaks far less
_MOST_DISTORTION = 0.03  # clipping that adds this much takes about 0.2 dB off the tone
_SWITCH_DB = 20.0  # between the two levels of most calibrators


def without_calibrator(inputs: Inputs, settings: Settings) -> Inputs:
    """The calibrator's take is no walk, even if it lies among them."""
    path = settings["calibrator"]
    if path is None or not path.exists():
        return inputs
    others = tuple(recording for recording in inputs.recordings if not path.samefile(recording.path))
    if not others:
        cure = "Add takes of a source at several places round the array."
        raise InputError(path, "it is the calibrator's take, and there is no other", cure)
    return replace(inputs, recordings=others)


def measure_sensitivity(
    recording: Recording, settings: Settings, sensors: tuple[str, ...], wiring: Wiring
) -> tuple[Sensitivity, str]:
    """The sensitivity of the sensor that the calibrator is on, and a note."""
    take = as_waveforms(recording, settings, wiring.count)
    take = replace(take, sample_rate=settings["sample_rate"] or take.sample_rate)
    named = find_sensors("calibrator_sensor", settings["calibrator_sensor"], sensors)
    if len(named) > 1:
        raise InputError("option calibrator_sensor", f"it names {len(named)} sensors", "Name one.")
    sensor_on = _sensors_by_channel(take, sensors, wiring, named)
    tones = {channel: tone for channel, tone in enumerate(steady_tones(take)) if tone}
    channel = _channel_with_tone(take, tones, sensor_on, sensors, named)
    sensor, tone = sensor_on[channel], tones[channel]
    _check_tone(take, channel, tone)
    pascals = _PASCALS_AT_0_DB * 10 ** (settings["calibrator_db"] / 20)
    output = tone.rms * _into_unit(take, channel, wiring.units[sensor] if wiring.units else "")
    # Sound files hold shares of full scale, even as floats. Volts and stored arrays have none.
    is_digital = isinstance(recording, Waveforms) and not any(take.units)
    note = (
        f"{take.path.name} has a steady tone of {tone.frequency:.0f} Hz on sensor {sensors[sensor]} for "
        f"{tone.seconds:.1f} s, which was taken as {settings['calibrator_db']:g} dB SPL."
    )
    return Sensitivity(sensors[sensor], output / pascals, tone.frequency, 1.0 if is_digital else None), note


def _sensors_by_channel(take: Waveforms, sensors: tuple[str, ...], wiring: Wiring, named: list[int]) -> dict[int, int]:
    """The index of the sensor on each of the take's channels that has one."""
    own, stem = identities(take), take.path.stem
    if take.channels == 1:
        by_file = [wiring.names.index(name) for name in (*own, label_of(stem, wiring.names)) if name in wiring.names]
        by_word = [sensors.index(name) for name in (named_track(stem),) if name and name in sensors]
        if not (found := named or by_file or by_word):
            cause = "it has one channel, and does not say which sensor that is"
            raise ChoiceNeeded(take.path, cause, "calibrator_sensor", sensors)
        return {0: found[0]}
    if wiring.names and set(wiring.names) <= set(own):
        return {own.index(name): sensor for sensor, name in enumerate(wiring.names)}
    if take.channels != wiring.count:
        cause = f"it has {take.channels} channels and the other takes have {wiring.count}"
        raise InputError(take.path, cause, "Record the calibrator with the same channels, or give its channel alone.")
    return {channel - 1: sensor for sensor, channel in enumerate(wiring.channels)}


def _channel_with_tone(
    take: Waveforms, tones: dict[int, Tone], sensor_on: dict[int, int], sensors: tuple[str, ...], named: list[int]
) -> int:
    """The loudest, if the others hear only leakage. A named sensor need only be the loudest while it has its tone."""
    own = [channel for channel in tones if not named or sensor_on.get(channel) == named[0]]
    if not own:
        where = f"sensor {sensors[named[0]]}" if named else "any channel"
        cause = f"there is no tone over {LOWEST_TONE:g} Hz on {where} that is steady for {SHORTEST_TONE:g} s"
        raise InputError(take.path, cause, "Record it again, with the calibrator seated and still for a few seconds.")
    best = max(own, key=lambda channel: tones[channel].rms)
    if best not in sensor_on:
        cause = f"its tone is on channel {best + 1}, which is not one of the sensors"
        raise InputError(take.path, cause, "Add that channel, or put the calibrator on one of the sensors.")
    rivals = [
        channel
        for channel, tone in tones.items()
        if channel != best and channel in sensor_on and 20 * np.log10(tones[best].rms / tone.rms) < _CLEAR_DB
    ]
    together = [channel for channel in rivals if np.intersect1d(tones[best].blocks, tones[channel].blocks).size]
    if together:
        others = list_names([sensors[sensor_on[channel]] for channel in together])
        cause = f"its tone is not {_CLEAR_DB:g} dB louder on sensor {sensors[sensor_on[best]]} than on {others}"
        raise InputError(take.path, cause, "Seat the calibrator tightly on one microphone, and check which that is.")
    if rivals and not named:
        choices = [sensors[sensor_on[channel]] for channel in sorted([best, *rivals])]
        raise ChoiceNeeded(take.path, "the calibrator is on several sensors in turn", "calibrator_sensor", choices)
    return best


def _check_tone(take: Waveforms, channel: int, tone: Tone) -> None:
    harmonics = distortion(take, channel, tone)
    if harmonics > _MOST_DISTORTION or reaches_full_scale(take, channel, tone):
        cause = f"its tone is clipped, with {harmonics:.1%} distortion"
        raise InputError(take.path, cause, "Use the calibrator's lower level, or record all takes at a lower gain.")
    if np.any(np.abs(tone.others_db + _SWITCH_DB) < STEADY_DB):
        cause = f"its tone has two levels, {_SWITCH_DB:g} dB apart, so it is unclear which is calibrator_db"
        raise InputError(take.path, cause, "Cut it to one of them.")


def _into_unit(take: Waveforms, channel: int, wanted: str) -> float:
    """The factor into the unit that the other takes have."""
    unit = take.units[channel] if take.units else ""
    change = conversion(unit, wanted) if unit and wanted else (1.0, 0.0)
    if change is None:
        raise InputError(take.path, f"it is in {unit}, and the other takes are in {wanted}", f"Save it in {wanted}.")
    return change[0]
