"""A look at a broadband recording: levels, the first take's waveform and its spectrogram."""

from collections.abc import Sequence

import numpy as np

from calibapp.plugin import TINY, Preview, Waveforms, power
from calibapp_arrays.fitting.broadband.scenes import Scenes
from calibapp_arrays.loading.takes import checked_samples, require_rate

_COLUMNS, _FRAME = 300, 512


def preview(takes: Sequence[Waveforms], scenes: Scenes) -> Preview:
    """Evenly spread frames of one typical channel, so that the cost does not grow with the length."""
    take, rate = takes[0], require_rate(takes[0])
    levels = scenes.levels.mean(axis=0)
    channel = int(np.argsort(levels)[len(levels) // 2])
    frame = min(_FRAME, take.length)
    starts = np.linspace(0, take.length - frame, _COLUMNS).astype(int)
    frames = np.stack([checked_samples(take, int(start), frame)[:, channel] for start in starts])
    seconds = sum(part.length for part in takes) / rate
    return Preview(
        description=f"{take.channels} channels at {rate:g} Hz, {seconds:.3g} s in {len(takes)} take(s); "
        f"{scenes.frequencies[0]:.0f}-{scenes.frequencies[-1]:.0f} Hz is used",
        levels_db=10 * np.log10(levels + TINY),
        x=(starts + frame / 2) / rate,
        x_label="Time in the first take (s)",
        traces=np.stack([frames.min(axis=1), frames.max(axis=1)]),
        trace_label=f"Channel {channel + 1}",
        image=10 * np.log10(power(np.fft.rfft(frames * np.hanning(frame), axis=1)).T / frame + TINY),
        y=np.fft.rfftfreq(frame, 1 / rate),
        y_label="Frequency (Hz)",
        x_option="time",
        y_option="band",
        y_used=(scenes.frequencies[0], scenes.frequencies[-1]),
    )
