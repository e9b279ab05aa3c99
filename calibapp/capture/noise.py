"""The bursts of noise to carry round an array. The room's decay is heard in the silence after each."""

import io
from pathlib import Path

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.errors import InputError
from calibapp.files.plan import Guard, Plan

RATE = 48_000
SECONDS = 60
PERIOD = 1.0  # seconds from one burst to the next
_BURST = 0.5  # seconds
_RAMP = 0.003  # seconds: no click, and far shorter than any room's decay
_BAND = (50.0, 20_000.0)  # Hz
_PINK_FROM = 200.0  # Hz; flat below, or a phone's loudspeaker would rattle
_PEAK = 0.7


def walk_bursts() -> Array:
    """Each burst is other noise. It ends in silence, and so loops without a click."""
    frequencies = np.fft.rfftfreq(RATE * SECONDS, 1 / RATE)
    sizes = ((frequencies >= _BAND[0]) & (frequencies <= _BAND[1])) / np.sqrt(np.maximum(frequencies, _PINK_FROM))
    samples = np.fft.irfft(sizes * np.exp(2j * np.pi * np.random.default_rng(0).random(len(sizes))))
    times = np.arange(len(samples)) % round(PERIOD * RATE) / RATE
    samples *= np.sin(np.pi / 2 * np.clip(np.minimum(times, _BURST - times) / _RAMP, 0, 1)) ** 2
    return (_PEAK * samples / np.abs(samples).max()).astype(np.float32)


def save_bursts(target: Path) -> None:
    import soundfile

    if target.suffix.lower() != ".wav":
        raise InputError(target, "the bursts are saved as WAV", "End its name in .wav.")
    content = io.BytesIO()
    soundfile.write(content, walk_bursts(), RATE, "PCM_16", format="WAV")
    with Plan(Guard()) as plan:
        plan.add(target, content.getvalue())
