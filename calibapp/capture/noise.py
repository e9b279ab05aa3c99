"""The noise to carry round an array."""

import io
from pathlib import Path

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.errors import InputError
from calibapp.files.plan import Guard, Plan

RATE, SECONDS = 48_000, 60
_BAND = (200.0, 16_000.0)  # Hz: what a phone's loudspeaker can play without rattling
_PEAK = 0.7


def walk_noise() -> Array:
    """Pink noise that loops without a click."""
    frequencies = np.fft.rfftfreq(RATE * SECONDS, 1 / RATE)
    sizes = ((frequencies >= _BAND[0]) & (frequencies <= _BAND[1])) / np.sqrt(np.maximum(frequencies, _BAND[0]))
    samples = np.fft.irfft(sizes * np.exp(2j * np.pi * np.random.default_rng(0).random(len(sizes))))
    return (_PEAK * samples / np.abs(samples).max()).astype(np.float32)


def save_noise(target: Path) -> None:
    import soundfile

    if target.suffix.lower() != ".wav":
        raise InputError(target, "the noise is saved as WAV", "End its name in .wav.")
    content = io.BytesIO()
    soundfile.write(content, walk_noise(), RATE, "PCM_16", format="WAV")
    with Plan(Guard()) as plan:
        plan.add(target, content.getvalue())
