"""Finds the steady tone of a sound calibrator in each channel, while the calibrator is put on and taken off."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINY, Array, Waveforms, power
from calibapp_arrays.loading.takes import checked_samples, require_rate

LOWEST_TONE = 200.0  # Hz: under a pistonphone's 250, and over mains hum and the rumble of handling
SHORTEST_TONE = 0.5  # seconds
STEADY_DB = 0.3  # the most that a seated calibrator's level moves, noise included
_BLOCK = 0.1  # seconds
_LOBE = 3  # bins either side of a tone; with a Hann window they hold all but 0.001 dB of it
_LEAST_PURITY = 0.5  # of a block's power must be the tone's
_LEAKED_DB = 21.0  # under the loudest tone; beyond a calibrator's own lower level, a tone is only leakage
_NEAR_DB = 6.0  # a tone this near its highest level is no leakage from a calibrator in the hand
_LEAST_STEADY_SHARE = 0.25  # of the time near that level; a tone that wavers pauses at its crest for less
_FULL = 0.999  # of full scale
_BLOCKS_AVERAGED = 10  # for the harmonics
_HARMONICS = (2, 3, 4, 5)
_FLOOR_BINS = 15  # either side of a harmonic, whose median is the noise under it


@dataclass(frozen=True, eq=False)
class Tone:
    """One channel's loudest steady tone. `blocks` are those that hold it, and `others_db` are further steady levels."""

    rms: float
    frequency: float
    blocks: Array
    others_db: Array

    @property
    def seconds(self) -> float:
        return len(self.blocks) * _BLOCK


def steady_tones(take: Waveforms) -> list[Tone | None]:
    """Each channel's tone, if it has one."""
    size = _block_size(take)
    lowest = int(LOWEST_TONE * size / require_rate(take))
    if take.length < size * round(SHORTEST_TONE / _BLOCK) or size // 2 <= lowest + 2 * _LOBE:
        return [None] * take.channels
    peaks = np.array([_strongest(_spectrum(take, block), lowest) for block in range(take.length // size)])
    powers, bins, purities = peaks.transpose(1, 2, 0)
    levels = np.where(purities >= _LEAST_PURITY, 10 * np.log10(powers + TINY), np.nan)
    held = np.nan_to_num(np.minimum(levels[:, 1:], levels[:, :-1]), nan=-np.inf).max()  # for longer than a knock
    levels[levels < held - _LEAKED_DB] = np.nan
    return list(map(_steady, levels, bins * require_rate(take) / size, strict=True))


def distortion(take: Waveforms, channel: int, tone: Tone) -> float:
    """The RMS of the tone's harmonics, as a share of its own."""
    spectrum = np.mean([_spectrum(take, block)[:, channel] for block in _some(tone.blocks)], axis=0)
    total = 0.0
    for harmonic in _HARMONICS:
        place = round(harmonic * tone.frequency * _block_size(take) / require_rate(take))
        floor = spectrum[place - _FLOOR_BINS : place + _FLOOR_BINS + 1]
        if place + _LOBE < len(spectrum):
            total += float(np.sum(spectrum[place - _LOBE : place + _LOBE + 1] - np.median(floor)))
    return float(np.sqrt(max(total, 0)) / tone.rms)


def reaches_full_scale(take: Waveforms, channel: int, tone: Tone) -> bool:
    """Whether it does so in most blocks, and not just at a knock."""
    peaks = [np.abs(_samples(take, block)[:, channel]).max() for block in _some(tone.blocks)]
    return bool(take.full_scale and np.median(peaks) >= _FULL * take.full_scale)


def _steady(levels: Array, frequencies: Array) -> Tone | None:
    """From each block's strongest line. A calibrator that is half on is quieter, so the loudest plateau counts."""
    span = round(SHORTEST_TONE / _BLOCK)
    runs, pitches = (np.lib.stride_tricks.sliding_window_view(values, span) for values in (levels, frequencies))
    is_flat = (np.ptp(runs, axis=1) <= STEADY_DB) & (np.ptp(pitches, axis=1) <= 1 / _BLOCK)
    if not is_flat.any():
        return None
    plateaus = runs[is_flat].mean(axis=1)
    top, pitch = plateaus.max(), pitches[is_flat][plateaus.argmax()].mean()
    is_same = np.abs(frequencies - pitch) <= 1 / _BLOCK
    blocks = np.flatnonzero(is_same & (np.abs(levels - top) <= STEADY_DB))
    if len(blocks) < _LEAST_STEADY_SHARE * np.count_nonzero(is_same & (levels > top - _NEAR_DB)):
        return None
    rms = float(10 ** (np.median(levels[blocks]) / 20))
    return Tone(rms, float(np.median(frequencies[blocks])), blocks, plateaus[plateaus < top - _NEAR_DB] - top)


def _strongest(spectrum: Array, lowest: int) -> Array:
    """The power, the bin and the share of all power of each channel's strongest line; (3, channels)."""
    peaks = lowest + spectrum[lowest:-_LOBE].argmax(axis=0)
    bins = peaks + np.arange(-_LOBE, _LOBE + 1)[:, None]
    lobe = np.take_along_axis(spectrum, bins, axis=0)
    powers = lobe.sum(axis=0)
    centres = (bins * lobe).sum(axis=0) / (powers + TINY)
    return np.array([powers, centres, powers / (spectrum[lowest - _LOBE :].sum(axis=0) + TINY)])


def _spectrum(take: Waveforms, block: int) -> Array:
    """(bins, channels), summing to the mean square."""
    samples = _samples(take, block)
    window = np.hanning(len(samples) + 1)[:-1, None]
    spectrum = power(np.fft.rfft((samples - samples.mean(axis=0)) * window, axis=0))
    return 2 * spectrum / (len(samples) * np.sum(window**2))


def _samples(take: Waveforms, block: int) -> Array:
    return checked_samples(take, int(block) * _block_size(take), _block_size(take), precise=True)


def _block_size(take: Waveforms) -> int:
    return max(round(_BLOCK * require_rate(take)), 1)


def _some(blocks: Array) -> Array:
    return blocks[:: len(blocks) // _BLOCKS_AVERAGED + 1]
