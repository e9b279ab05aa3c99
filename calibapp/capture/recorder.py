"""Records one take, straight to disk."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.capture.growing_wav import GrowingWav
from calibapp.capture.sound_card import Device, find_device, portaudio
from calibapp.core.arrays import TINY, Array
from calibapp.core.errors import InputError
from calibapp.files.atomic import unwritable
from calibapp.files.plan import Guard, Plan

_BLOCK = 0.05  # seconds
_LATENCY = 0.25  # seconds in the card
_BUFFERED = 10.0  # seconds that may wait for the disk
_SLOW_START = 8.0  # seconds before the first block, after which a device counts as gone
_GONE = 2.0  # the same between later blocks
_SYNC_EVERY = 10  # blocks
_MOST_RATE = 768_000
CLIPPED = 0.999  # of full scale
DEAD_DB = 40.0  # under the loudest channel; no working microphone of an array is so much quieter
SILENT_DB = -120.0  # under the noise of any converter


@dataclass(frozen=True)
class Take:
    """What was recorded. `clipped` and `dead` are channels, from 1. `is_cut_short` says that the device stopped."""

    path: Path
    seconds: float
    dropouts: int
    clipped: tuple[int, ...]
    dead: tuple[int, ...]
    is_cut_short: bool = False

    def remarks(self) -> list[str]:
        """What the user should know, as sentences."""
        said = {
            "The device stopped; all that it had given is kept.": self.is_cut_short,
            f"Sound was lost in {self.dropouts} dropout(s), which calibrating leaves out.": self.dropouts,
            f"Channel(s) {', '.join(map(str, self.clipped))} clipped: lower the level.": self.clipped,
            f"Channel(s) {', '.join(map(str, self.dead))} gave no signal.": self.dead,
        }
        return [sentence for sentence, applies in said.items() if applies]


def dead_channels(levels_db: Array) -> Array:
    return levels_db < max(levels_db.max() - DEAD_DB, SILENT_DB)


def record(
    target: Path,
    device: str | int | None,
    channels: int | None,
    rate: int | None,
    seconds: float | None,
    stop: threading.Event,
    heard: Callable[[float, int], None] = lambda seconds, dropouts: None,
) -> Take:
    """Record until `seconds` have passed, `stop` is set or the user interrupts. `heard` follows the take."""
    if target.suffix.lower() != ".wav":
        raise InputError(target, "takes are recorded as WAV", "End its name in .wav.")
    Plan(Guard()).claim(target)
    card = find_device(device)
    source = _Input(card, channels or card.channels, rate or round(card.rate))
    try:
        return _write(target, source, np.inf if seconds is None else round(seconds * source.rate), stop, heard)
    except OSError as error:
        raise unwritable(target, error) from None
    finally:
        source.close()


def _write(
    target: Path, source: _Input, length: float, stop: threading.Event, heard: Callable[[float, int], None]
) -> Take:
    # An earlier file of this name stays until the device has shown that it works.
    if (arrival := source.next_block(_SLOW_START)) is None:
        raise InputError(f"device {source.name}", "it gives no sound", "Check that it is plugged in and not in use.")
    file, peaks, powers = GrowingWav(target, source.channels, source.rate), np.zeros(source.channels), 0.0
    try:
        with suppress(KeyboardInterrupt):
            while arrival is not None:
                block, follows_loss = arrival[0][: int(min(length - file.length, len(arrival[0])))], arrival[1]
                if follows_loss and file.length > 0:
                    file.dropouts.append(file.length)
                file.append(block)
                peaks, powers = np.maximum(peaks, np.abs(block).max(axis=0)), np.maximum(powers, block.var(axis=0))
                if file.length // len(arrival[0]) % _SYNC_EVERY == 0:
                    file.sync()
                heard(file.length / source.rate, len(file.dropouts))
                if file.length >= length or stop.is_set():
                    break
                arrival = source.next_block(_GONE)
        file.sync()
    finally:
        file.close()
    flags = (peaks >= CLIPPED, dead_channels(10 * np.log10(powers + TINY + 0 * peaks)))
    clipped, dead = (tuple((np.flatnonzero(some) + 1).tolist()) for some in flags)
    return Take(target, file.length / source.rate, len(file.dropouts), clipped, dead, arrival is None)


class _Input:
    """A running stream. Its callback only queues blocks, and drops them if the disk falls far behind."""

    def __init__(self, card: Device, channels: int, rate: int) -> None:
        self.name, self.channels, self.rate = card.name, channels, rate
        if not (0 < channels <= card.channels and 1 / _BLOCK <= rate <= _MOST_RATE):
            cause = f"it cannot record {channels} channels at {rate} Hz"
            raise InputError(
                f"device {card.name}", cause, f"It has up to {card.channels}, usually at {card.rate:g} Hz."
            )
        self._blocks: queue.Queue[tuple[Array, bool]] = queue.Queue(int(_BUFFERED / _BLOCK))
        self._has_lost, library = False, portaudio()
        try:
            self._stream = library.InputStream(
                rate, int(_BLOCK * rate), card.number, channels, "float32", _LATENCY, callback=self._arrived
            )
            self._stream.start()
        except library.PortAudioError as error:
            cause = f"it will not record {channels} channels at {rate} Hz ({error})"
            raise InputError(
                f"device {card.name}", cause, f"Try {card.rate:g} Hz, and close programs that use it."
            ) from None

    def next_block(self, patience: float) -> tuple[Array, bool] | None:
        """A block, and whether sound was lost before it; or None if the device is gone."""
        try:
            return self._blocks.get(timeout=patience)
        except queue.Empty:
            return None

    def close(self) -> None:
        """Closing a device that is gone can hang, so it is not waited for."""
        closing = threading.Thread(target=self._stream.close, daemon=True)
        closing.start()
        closing.join(_GONE)

    def _arrived(self, block: Array, count: int, time: Any, status: Any) -> None:
        self._has_lost |= bool(status.input_overflow)
        try:
            self._blocks.put_nowait((block.copy(), self._has_lost))
            self._has_lost = False
        except queue.Full:
            self._has_lost = True
