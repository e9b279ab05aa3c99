"""The window's sound card work, in a process of its own: a driver that hangs or crashes then takes nothing with it.

It takes a command and its JSON arguments, prints JSON lines, and stops when its input closes.
"""

import json
import os
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

from calibapp.capture import noise
from calibapp.capture.recorder import record
from calibapp.capture.sound_card import devices, portaudio
from calibapp.core import platform
from calibapp.core.errors import InputError

_LOOK_EVERY = 0.05  # seconds


def _say(**message: Any) -> None:
    print(json.dumps(message), flush=True)


def _play(stop: threading.Event) -> None:
    library = portaudio()
    try:
        library.play(noise.walk_bursts(), noise.RATE, loop=True)
    except library.PortAudioError as error:
        raise InputError("the bursts", f"they cannot be played ({error})", "Save them, and use a phone.") from None
    stop.wait()


def _wait_for_the_end(stop: threading.Event) -> None:
    """On Windows it must not block on the pipe: a compiled module that loads meanwhile would hang."""
    if platform.is_windows():
        pipe = import_module("msvcrt").get_osfhandle(sys.stdin.fileno())
        with suppress(OSError):  # it is raised once the other end has closed
            while not import_module("_winapi").PeekNamedPipe(pipe, 0)[0]:
                time.sleep(_LOOK_EVERY)
    else:
        os.read(sys.stdin.fileno(), 1)
    stop.set()


def main(command: str, arguments: dict[str, Any]) -> None:
    stop = threading.Event()
    threading.Thread(target=_wait_for_the_end, args=(stop,), daemon=True).start()
    try:
        if command == "devices":
            _say(devices=[asdict(device) for device in devices()])
        elif command == "play":
            _play(stop)
        else:
            target = Path(arguments.pop("target"))
            take = record(
                target, **arguments, seconds=None, stop=stop, heard=lambda at, lost: _say(seconds=at, dropouts=lost)
            )
            _say(remarks=take.remarks())
    except InputError as error:
        _say(error=str(error))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
    os._exit(0)  # PortAudio's own clean-up can hang on a device that is gone
