"""Finds a frame's echoes as peaks in range and Doppler, and undoes the transmitters' turn-taking.

Transmitter t of T fires t / T of a chirp period late, so an echo at d cycles per period has an extra phase of
2 pi d t / T there, which is no gain.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter

from calibapp.plugin import ROUNDING, TINY, Array, power

_ABOVE_NOISE = 30.0  # 15 dB
_SIDELOBES = 3e-3  # of a peak: Hann's first sidelobe is 31 dB down, and a real radar's spurs are higher
_LEAKAGE_BINS = 2  # the transmitters are heard directly there
_STILL_BINS = 1.5
_MOST_PER_FRAME = 24


@dataclass(frozen=True, eq=False)
class Echo:
    """`pattern` (antennas,) is as if all were sampled at once.

    `noise` is its entries' variance, relative to their power.

    `beat` is in cycles per sample, and `doppler` in cycles per chirp period.
    """

    frame: int
    pattern: Array
    beat: float
    doppler: float
    noise: float
    is_still: bool


def turn_delays(antennas: int, transmitters: int) -> Array:
    """How late each virtual antenna is sampled, in chirp periods."""
    return np.arange(antennas) // (antennas // transmitters) / transmitters


def find_echoes(frame: Array, number: int, transmitters: int) -> tuple[list[Echo], Array]:
    """The echoes in `frame` (chirps, antennas, samples), strongest first, and its power by Doppler and range."""
    chirps, antennas, samples = frame.shape
    windows = [np.hanning(size + 2)[1:-1].astype(np.float32) for size in (chirps, samples)]
    profiles = scipy.fft.fft(frame.astype(np.complex64) * windows[1], axis=2) * windows[0][:, None, None]
    cells = power(scipy.fft.fft(profiles, axis=0)).sum(axis=1, dtype=float) + TINY
    floor = np.maximum(np.median(cells), np.median(cells, axis=0))
    is_peak = (cells == maximum_filter(cells, 3, mode="wrap")) & (cells > _ABOVE_NOISE * floor)
    is_peak &= cells > _SIDELOBES * np.maximum(cells.max(axis=0), maximum_filter(cells, (1, 9), mode="wrap"))
    is_peak[:, :_LEAKAGE_BINS] = is_peak[:, -_LEAKAGE_BINS:] = False
    echoes, logs = [], np.log(cells)
    for row, column in np.argwhere(is_peak)[np.argsort(-cells[is_peak])][: 4 * _MOST_PER_FRAME]:
        bins = (row + _between(logs[:, column], row) + chirps / 2) % chirps - chirps / 2
        pattern = np.exp(-2j * np.pi * bins * np.arange(chirps) / chirps) @ profiles[:, :, column]
        pattern = pattern * np.exp(-2j * np.pi * bins / chirps * turn_delays(antennas, transmitters))
        beat = (column + _between(logs[row], column)) / samples
        echoes.append(
            Echo(
                number, pattern, beat, bins / chirps, floor[column] / cells[row, column], bool(abs(bins) < _STILL_BINS)
            )
        )
    kinds = [[echo for echo in echoes if echo.is_still == still][:_MOST_PER_FRAME] for still in (False, True)]
    return [echo for echo in echoes if echo in kinds[echo.is_still]], cells


def _between(logs: Array, peak: int) -> float:
    """Where the top of a parabola through three cells lies, from the middle one."""
    before, top, after = np.take(logs, [peak - 1, peak, peak + 1], mode="wrap")
    return float((before - after) / min(2 * (before - 2 * top + after), -ROUNDING))
