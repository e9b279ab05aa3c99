"""A look at a broadband recording: levels, the first take's waveform and its spectrogram."""

from collections.abc import Sequence

import numpy as np

from calibapp.plugin import TINY, Inputs, Outline, Preview, Settings, Waveforms, power
from calibapp_arrays.fitting.broadband.starting import probes
from calibapp_arrays.fitting.broadband.starting.start import FIRST_BINS
from calibapp_arrays.loading.rig import build_rig
from calibapp_arrays.loading.takes import as_takes, checked_samples, require_rate, with_channels
from calibapp_arrays.physics.medium import choose_band

_COLUMNS = 300
_FRAME = 512  # samples behind each column
_SLOW_TO_PREPARE = 2**24  # samples over all channels, which take about two seconds
_TYPICAL_SCENES = 12


def outline(inputs: Inputs, settings: Settings) -> Outline | None:
    """For a large recording of sources whose geometry is given, and fits it."""
    if inputs.geometry is None or settings["scene"] == "diffuse":
        return None
    takes, notes = as_takes(inputs.recordings, settings, len(inputs.geometry.positions))
    first = takes[0]
    has_extras = len(inputs.geometry.positions) < first.channels and not settings["channels"]
    if has_extras or sum(take.length * take.channels for take in takes) < _SLOW_TO_PREPARE:
        return None
    rig, chosen = build_rig(inputs, settings, first, first.channels, 0.0)
    band, band_notes = choose_band(rig.geometry, rig.speed, require_rate(first), settings["band"])
    stand_in = np.exp(1j * np.outer(np.arange(_TYPICAL_SCENES), np.arange(len(chosen))))
    return Outline(
        rig.sensors,
        (probes.problem(stand_in, stand_in, FIRST_BINS),),
        preview([with_channels(take, chosen) for take in takes], band),
        rig.positions,
        notes + band_notes,
    )


def preview(takes: Sequence[Waveforms], band: tuple[float, float]) -> Preview:
    """Evenly spread frames of the first take, so that the cost does not grow with the length."""
    take, rate = takes[0], require_rate(takes[0])
    frame = min(_FRAME, take.length)
    starts = np.linspace(0, take.length - frame, _COLUMNS).astype(int)
    levels = np.mean([checked_samples(take, int(start), frame).var(axis=0) for start in starts], axis=0, dtype=float)
    channel = int(np.argsort(levels)[len(levels) // 2])
    frames = np.stack([checked_samples(take, int(start), frame)[:, channel].copy() for start in starts])
    seconds = sum(part.length for part in takes) / rate
    return Preview(
        description=f"{take.channels} channels at {rate:g} Hz, {seconds:.3g} s in {len(takes)} take(s); "
        f"{band[0]:.0f}-{band[1]:.0f} Hz is used",
        levels_db=10 * np.log10(levels + TINY),
        x=(starts + frame / 2) / rate,
        x_label="Time in the first take (s)",
        traces=np.stack([frames.min(axis=1), frames.max(axis=1)]),
        trace_label=f"Channel {channel + 1} ({(take.units and take.units[channel]) or 'as recorded'})",
        image=10 * np.log10(power(np.fft.rfft(frames * np.hanning(frame), axis=1)).T / frame + TINY),
        y=np.fft.rfftfreq(frame, 1 / rate),
        y_label="Frequency (Hz)",
        x_option="time",
        y_option="band",
        y_used=band,
    )
