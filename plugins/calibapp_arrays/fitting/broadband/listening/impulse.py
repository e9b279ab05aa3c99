"""Recognises impulse responses and keeps their direct sound for the phases and their reverberation for the levels."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import TINY, Array, power
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes, silent_entries

_BEFORE = 1.0  # the gate, in periods of the lowest frequency
_AFTER = 2.5
_MOST_TAIL_FRAMES = 200
_ABOVE_THE_FLOOR = 30.0  # 15 dB over the end of the file, so that noise is 3% of the last moments used
_DEEPEST = 1e-5  # a simulated tail has no floor, and its last reflections are too few to be diffuse
_TRIMMED = 0.6  # of the energy; the largest tenth of the samples of one noise holds 0.44
_LEAST_TAIL = 0.01  # of the direct sound's energy; less is the loudspeaker's ringing
# An arrival starts at this share of its peak. Speech and noise have more of their energy before it, and later bursts
# that are a larger share of it.
_ONSET = 0.3
_MOST_BEFORE = 0.2
_MOST_LATE = 0.25


def is_impulse_response(samples: Array, rate: float, lowest: float, transit: float) -> bool:
    """Whether there is one sharp arrival, with next to nothing before it and a decay after it."""
    energy = power(samples - samples.mean(axis=0))
    energy = (energy / np.maximum(energy.sum(axis=0), TINY)).sum(axis=1)
    width = int(rate * (transit + 2 / lowest)) + 1
    if not energy.any():
        return False
    if len(energy) < 4 * width:  # too short for anything but a trimmed response, in which a tenth holds the most
        return bool(np.sort(energy)[-len(energy) // 10 :].sum() > _TRIMMED * energy.sum())
    burst = uniform_filter1d(energy.astype(float), width, mode="constant") * width / energy.sum()
    onset = int(np.argmax(burst > _ONSET * burst.max()))
    late = burst[onset + 20 * width :]
    before = energy[: max(onset - width, 0)].sum() / energy.sum()
    sharp = burst.max() > max(0.05, min(8 * width / len(energy), 0.6))
    return bool(
        sharp
        and before < _MOST_BEFORE
        and burst.argmax() < onset + 4 * width
        and late.max(initial=0) < _MOST_LATE * burst.max()
    )


def direct_sound(samples: Array, rate: float, frequencies: Array, transit: float, take: int) -> Scenes:
    """One scene: each channel's spectrum within a short gate round its first strong arrival."""
    sizes = np.abs(samples)
    peaks = sizes.max(axis=0)
    arrivals = np.argmax(sizes >= 0.5 * peaks, axis=0)
    before, after = (rate * periods / frequencies[0] for periods in (_BEFORE, _AFTER))
    middle, reach = int(np.median(arrivals)), int(rate * transit + before)
    arrivals = np.where(np.abs(arrivals - middle) <= reach, arrivals, middle)
    span = np.arange(max(middle - reach - int(before), 0), min(middle + reach + int(after), len(samples)))
    lags = span[:, None] - arrivals
    outwards = np.clip(2 * np.where(lags < 0, -lags / before, lags / after) - 1, 0, 1)
    gated = samples[span] * np.cos(np.pi / 2 * outwards) ** 2
    spectra = np.exp(-2j * np.pi * np.outer(frequencies, span - middle) / rate) @ gated
    levels = power(spectra).mean(axis=0)[None]
    # A channel that holds only noise has no more power in the gate than anywhere else.
    contrast = power(gated).sum(axis=0) / (after * np.maximum(power(samples).mean(axis=0), TINY))
    coherence = np.clip(contrast / max(np.median(contrast), TINY), 0, 0.25)[None] * 4
    clipped = (np.count_nonzero(sizes >= 0.9999 * peaks, axis=0) >= 4) & (peaks > 0)
    signatures = spectra / (np.sqrt(np.median(power(spectra), axis=1, keepdims=True)) + TINY)
    tail = _reverberation(samples[span[-1] :], rate, frequencies, power(gated).sum())
    return Scenes(
        frequencies,
        signatures[:, None].astype(np.complex64),
        (power(spectra) if tail is None else tail)[:, None],
        np.zeros((len(frequencies), 1, len(peaks)), np.float32),
        levels,
        coherence,
        clipped[None],
        silent_entries(levels),
        np.array([take]),
        np.array([middle / rate]),
        np.array([tail is not None]),
    )


def _reverberation(samples: Array, rate: float, frequencies: Array, direct_energy: float) -> Array | None:
    """The tail's power (frequencies, sensors), each moment counting alike, or None if there is next to none."""
    frame = int(rate / np.median(np.diff(frequencies)))
    count = min(len(samples) // (frame // 2) - 1, _MOST_TAIL_FRAMES)
    if count < 3:
        return None
    frames = np.lib.stride_tricks.sliding_window_view(samples, frame, axis=0)[:: frame // 2][:count] * np.hanning(frame)
    turns = 2 * np.pi * np.outer(np.arange(frame), frequencies) / rate
    powers = (frames @ np.cos(turns)) ** 2 + (frames @ np.sin(turns)) ** 2
    energies = np.median(powers.sum(axis=2), axis=1)
    heard = energies > _ABOVE_THE_FLOOR * max(energies[-max(count // 8, 1) :].mean(), _DEEPEST * energies.max())
    if heard.sum() < 2 or power(samples).sum() < _LEAST_TAIL * direct_energy:
        return None
    return np.tensordot(1 / energies[heard], powers[heard], 1).T
