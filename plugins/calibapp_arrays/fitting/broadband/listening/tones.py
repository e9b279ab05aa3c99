"""Finds steady tones, such as mains hum, and takes them out. A tone shows no direction and is often not sound at all.

The same filter acts on every channel, so it changes no gain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, percentile_filter, uniform_filter1d

from calibapp.plugin import TINIEST, Array, Waveforms, list_names, power
from calibapp_arrays.loading.takes import checked_samples

_BLOCK = 2.0  # seconds, which resolves half a hertz
_SHORTEST_BLOCK = 0.4  # seconds; in less, the harmonics of the mains run together
_BLOCKS = 5
_MOST_SAMPLES = 2**24  # in a block, over all channels
_NEIGHBOURS = 41  # bins, whose upper quartile is the background
_PLAIN_TONE = 30.0  # times the background, in most blocks. A room's own peaks reach about 8
_MAINS = (50.0, 60.0)  # Hz
_MAINS_WANDER = 0.006  # as a share; public grids stay well within it
_LOW_HARMONICS = 40
_HUM = 4.0  # times the background, on average over the mains' clearest harmonics
_CLEAREST = 8
_FAINT_HUM = 1.4  # times what chance gives, on average over neighbouring harmonics; higher ones are left in
_DENSEST = 25.0  # Hz between tones, on average. A denser comb is a periodic test signal, and is the sound
_HALF_WIDTH = 1.5  # of a notch, in bins


@dataclass(frozen=True, eq=False)
class Tones:
    """`frequencies` are in Hz, found in blocks of `block` samples. `notes` name them."""

    frequencies: Array
    block: int
    rate: float
    notes: tuple[str, ...]

    def removed(self, take: Waveforms, start: int, count: int) -> Array:
        """Samples (count, channels) of `take`, less the tones."""
        from scipy.signal import fftconvolve

        reach, (envelope, kernel) = self.block // 2, self._kernels
        first, last = max(start - reach, 0), min(start + count + reach, take.length)
        samples, wanted = checked_samples(take, first, last - first), slice(start - first, start - first + count)
        tones = fftconvolve(samples - samples.mean(axis=0), kernel[:, None], "same", axes=0)[wanted]
        # Near a take's ends only part of the kernel lies on samples.
        covered = fftconvolve(np.ones(len(samples), np.float32), envelope, "same")[wanted]
        return samples[wanted] - tones / covered[:, None]

    @cached_property
    def _kernels(self) -> tuple[Array, Array]:
        """A narrow low-pass filter, and the same moved to every tone."""
        lags = np.arange(-(self.block // 2), self.block // 2 + 1)
        envelope = np.sinc(2 * _HALF_WIDTH * lags / self.block) * np.hanning(len(lags))
        envelope /= envelope.sum()
        waves = sum(2 * np.cos(2 * np.pi * frequency / self.rate * lags) for frequency in self.frequencies)
        return envelope.astype(np.float32), (envelope * waves).astype(np.float32)


def find_tones(takes: Sequence[Waveforms], band: tuple[float, float], sensors: Sequence[str]) -> Tones | None:
    """The tones that matter within `band`, if there are any."""
    rate, longest = takes[0].sample_rate or 1.0, max(take.length for take in takes)
    block = min(int(_BLOCK * rate), longest, _MOST_SAMPLES // takes[0].channels)
    if block < _SHORTEST_BLOCK * rate or band[1] * block / rate < 4 * _NEIGHBOURS:
        return None
    step, powers = rate / block, _steady_powers(takes, block, band[1])
    pooled = (powers / (np.median(powers, axis=0) + TINIEST)).mean(axis=1)
    heights = pooled / (percentile_filter(pooled, 75, _NEIGHBOURS) + TINIEST)
    mains, harmonics = _hum(heights, step)
    is_peak = (heights > _PLAIN_TONE) & (pooled == maximum_filter1d(pooled, 9))
    others = step * np.array([_between_bins(pooled, int(peak)) for peak in np.flatnonzero(is_peak[2:-1]) + 2])
    others = others[np.abs(others[:, None] - harmonics).min(axis=1, initial=np.inf) > 4 * step]
    harmonics, others = harmonics[harmonics > band[0] / 2], others[others > band[0] / 2]
    found = np.append(harmonics, others)
    if not len(found) or len(found) > (band[1] - band[0] / 2) / _DENSEST:
        return None

    notes = []
    if len(harmonics):
        worst = sensors[int(powers[np.round(harmonics / step).astype(int)].sum(axis=0).argmax())]
        notes.append(
            f"There is mains hum at {mains:.0f} Hz, with harmonics up to {harmonics[-1]:.0f} Hz, most of all on sensor "
            f"{worst}. It was filtered out and changes no gain. Check the earthing and the cables' screens."
        )
    if len(others):
        notes.append(f"Steady tones at {list_names([f'{hz:.0f}' for hz in others])} Hz were filtered out.")
    return Tones(found, block, rate, tuple(notes))


def _steady_powers(takes: Sequence[Waveforms], block: int, highest: float) -> Array:
    """The spectrum (bins, channels) that most blocks reach. Notes of speech or music come and go."""
    starts = [(take, start) for take in takes for start in range(0, take.length - block + 1, block)]
    chosen = np.unique(np.linspace(0, len(starts) - 1, _BLOCKS).round().astype(int))
    window, top = np.hanning(block).astype(np.float32), int(1.1 * highest * block / (takes[0].sample_rate or 1))
    spectra = []
    for take, start in (starts[index] for index in chosen):
        samples = checked_samples(take, start, block).T
        spectra.append(power(scipy.fft.rfft((samples - samples.mean(axis=1, keepdims=True)) * window)[:, :top]))
    return np.sort(spectra, axis=0)[(len(spectra) - 1) // 2].T.astype(float)


def _hum(heights: Array, step: float) -> tuple[float, Array]:
    """The mains' frequency and those of its harmonics that show, which may be none."""
    bins = np.arange(len(heights))
    orders = np.arange(1, int(len(heights) * step / max(_MAINS) / (1 + _MAINS_WANDER)))
    if len(orders) < _CLEAREST:
        return 0.0, np.zeros(0)
    tried = np.outer(_MAINS, 1 + _MAINS_WANDER * np.linspace(-1, 1, 601)).ravel()
    combs = np.interp(np.outer(tried, orders[:_LOW_HARMONICS]) / step, bins, np.minimum(heights, _PLAIN_TONE))
    best = int(np.log1p(combs).sum(axis=1).argmax())
    if np.exp(np.log(np.sort(combs[best])[-_CLEAREST:] + TINIEST).mean()) < _HUM:
        return 0.0, np.zeros(0)
    harmonics = tried[best] * np.arange(1, int((len(heights) - 1) * step / tried[best]))
    nearby = uniform_filter1d(np.interp(harmonics / step, bins, heights), _CLEAREST)
    return float(tried[best]), harmonics[
        : np.flatnonzero(nearby > _FAINT_HUM * heights.mean(where=heights < _HUM)).max(initial=0) + 1
    ]


def _between_bins(powers: Array, peak: int) -> float:
    """Where a parabola through the peak's logarithms has its top."""
    before, top, after = np.log(powers[peak - 1 : peak + 2] + TINIEST)
    return float(peak + (before - after) / (2 * min(before - 2 * top + after, -1e-9)))
