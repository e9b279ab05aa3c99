"""The sound cards that can record, through PortAudio."""

from dataclasses import dataclass
from typing import Any

from calibapp.core import platform
from calibapp.core.errors import InputError
from calibapp.core.sensors import list_names

_SHORTEST_NAME = 31  # characters, to which the oldest of Windows' interfaces cuts a name


@dataclass(frozen=True)
class Device:
    """An input. `channels` is the most that it has, and `rate` its usual sample rate in Hz."""

    number: int
    name: str
    channels: int
    rate: float


def portaudio() -> Any:
    """The `sounddevice` module."""
    try:
        import sounddevice
    except ImportError, OSError:
        cure = "On Debian or Ubuntu run: sudo apt-get install libportaudio2. Elsewhere run: pip install sounddevice."
        raise InputError("recording", "it needs the PortAudio library, which is not installed", cure) from None
    return sounddevice


def devices() -> list[Device]:
    """The inputs that can be recorded from."""
    return [
        Device(number, found["name"], found["max_input_channels"], found["default_samplerate"])
        for number, found in enumerate(portaudio().query_devices())
        if found["max_input_channels"]
    ]


def find_device(wanted: str | int | None) -> Device:
    """By its name, its number or a part of its name. None is the system's own choice."""
    inputs = devices()
    text = str(portaudio().default.device[0] if wanted is None else wanted)
    exact = [device for device in inputs if text in (device.name, str(device.number))]
    found = exact or [device for device in inputs if text.lower() in device.name.lower()]
    # Windows lists a card once for each of its sound interfaces, and the oldest often offers only two channels.
    if exact or len({device.name[:_SHORTEST_NAME] for device in found} if platform.is_windows() else found) == 1:
        return max(found, key=lambda device: device.channels)
    if not inputs:
        raise InputError("recording", "no input was found", "Plug the array in, and allow the use of microphones.")
    names = list_names([f"{device.number} ({device.name})" for device in found or inputs])
    raise InputError(
        f"device {text}", f"{'several inputs match' if found else 'no input matches'}", f"Choose from: {names}."
    )
