"""Recognises impulse responses and keeps their direct sound."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import Array, power
from calibapp_arrays.broadband.scenes import Scenes, silent_entries

_BEFORE, _AFTER = 1.0, 2.5  # the gate, in periods of the lowest frequency


def is_impulse_response(samples: Array, rate: float, lowest: float, transit: float) -> bool:
    """Whether there is one sharp arrival, with next to nothing before it and a decay after it."""
    energy = power(samples - samples.mean(axis=0))
    energy = (energy / np.maximum(energy.sum(axis=0), 1e-30)).sum(axis=1)
    width = int(rate * (transit + 2 / lowest)) + 1
    if len(energy) < 2 * width or not energy.any():
        return False
    burst = uniform_filter1d(energy.astype(float), width, mode="constant") * width / energy.sum()
    onset = int(np.argmax(burst > 0.3 * burst.max()))
    late = burst[onset + 20 * width :]
    before = energy[: max(onset - width, 0)].sum() / energy.sum()
    sharp = burst.max() > max(0.05, min(8 * width / len(energy), 0.6))
    return bool(
        sharp and before < 0.2 and burst.argmax() < onset + 4 * width and late.max(initial=0) < 0.25 * burst.max()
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
    contrast = power(gated).sum(axis=0) / (after * np.maximum(power(samples).mean(axis=0), 1e-30))
    coherence = np.clip(contrast / max(np.median(contrast), 1e-30), 0, 0.25)[None] * 4
    clipped = (np.count_nonzero(sizes >= 0.9999 * peaks, axis=0) >= 4) & (peaks > 0)
    signatures = spectra / (np.sqrt(np.median(power(spectra), axis=1, keepdims=True)) + 1e-30)
    return Scenes(
        frequencies,
        signatures[:, None].astype(np.complex64),
        levels,
        coherence,
        clipped[None],
        silent_entries(levels),
        np.array([take]),
        np.array([middle / rate]),
    )
