"""Times of arrival in a few blocks of sound, by cross-correlation with the phase transform. Needs no geometry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from calibapp.plugin import TINY, Array, Monitor, Waveforms, power
from calibapp_arrays.loading.takes import checked_samples

LONGEST_LAG = 0.1  # seconds
_BLOCK = 0.32  # seconds: three times the longest lag, and less than a stay at one place
_MOST_BLOCKS = 64
_MOST_SAMPLES = 2**25
_FEWEST_BLOCKS = 12
_RAMP = 0.01  # of a block; long enough to hide its edges, and too short to hide an impulse
_QUIET = 1e-3  # of the loudest block's power
_REFERENCES = 4  # channels that are tried as the reference
_OVERSAMPLING = 2  # of the correlation, for a parabola through its peak to be true
CLEAR = 6.0  # times the correlation's RMS. The largest of 10,000 chance values is about 4


@dataclass(frozen=True, eq=False)
class Timing:
    """`delays` (blocks, channels) are in seconds, each block's about any common time.

    `heights` are their peaks over chance.

    Each block's middle is `times` into `takes`. `products` (channels, channels) are those of the differenced samples.
    """

    delays: Array
    heights: Array
    times: Array
    takes: Array
    products: Array

    def of_channels(self, channels: Array) -> Timing:
        """Only these channels, and the blocks in which most of them have a clear peak."""
        heights = self.heights[:, channels]
        clear = np.quantile(heights, 0.25, axis=1) > CLEAR
        delays = self.delays[clear][:, channels]
        # The median is that of the largest group of channels, wherever the others are.
        delays = delays - np.quantile(delays, 0.5, axis=1, keepdims=True, method="lower")
        return Timing(
            delays, heights[clear], self.times[clear], self.takes[clear], self.products[np.ix_(channels, channels)]
        )

    def of_blocks(self, blocks: Array) -> Timing:
        per_block = {name: getattr(self, name)[blocks] for name in ("delays", "heights", "times", "takes")}
        return replace(self, **per_block)


def measure(takes: Sequence[Waveforms], band: tuple[float, float], transit: float, monitor: Monitor) -> Timing:
    """`transit` is the time in which a wave crosses the array."""
    rate, channels = takes[0].sample_rate or 1.0, takes[0].channels
    length = min(int(rate * max(_BLOCK, 8 * transit)), _MOST_SAMPLES // (_FEWEST_BLOCKS * channels))
    starts = [
        (index, start)
        for index, take in enumerate(takes)
        for start in range(0, max(take.length - length, 0) + 1, length)
    ]
    most = min(_MOST_BLOCKS, _MOST_SAMPLES // (length * channels))
    starts = [starts[index] for index in np.unique(np.linspace(0, len(starts) - 1, most).round().astype(int))]
    length = min(length, max(take.length for take in takes))
    size = 2 * scipy.fft.next_fast_len(int(0.7 * length) + 1, real=True)
    first, last = int(band[0] * size / rate), int(band[1] * size / rate) + 1
    products, energies, phases = np.zeros((channels, channels)), [], []
    for number, (index, start) in enumerate(starts):
        monitor.report(0.3 * number / len(starts))
        block = np.diff(checked_samples(takes[index], start, min(length, takes[index].length)), axis=0).T
        products += (precise := block.astype(float)) @ precise.T
        energies.append(np.median(power(precise).sum(axis=1)))
        edges = np.minimum(np.arange(block.shape[1]), np.arange(block.shape[1])[::-1]) / (_RAMP * length + 1)
        spectra = scipy.fft.rfft(block * np.minimum(edges, 1).astype(np.float32), size, axis=1)[:, :last]
        spectra[:, :first] = 0
        phases.append(spectra / (np.abs(spectra) + TINY))
    owners = np.array([index for index, _ in starts])
    loud = np.flatnonzero(
        np.array(energies) >= _QUIET * np.array([np.max(energies, where=owners == own, initial=0) for own in owners])
    )
    correlate = _Correlator(phases[0].shape[1], size / rate, min(LONGEST_LAG + 2 * transit, length / rate / 2.5))
    some = loud[:: len(loud) // 3 + 1]
    tried = np.unique(np.linspace(0, channels - 1, _REFERENCES + 2)[1:-1].round().astype(int))
    reference = max(tried, key=lambda one: sum(np.median(correlate(phases[row], phases[row][one])[1]) for row in some))
    found = []
    for number, row in enumerate(loud):
        monitor.report(0.3 + 0.7 * number / len(loud))
        found.append(correlate.with_beam(phases[row], reference))
    delays, heights = np.array(found).transpose(1, 0, 2)
    return Timing(
        delays, heights, np.array([starts[row][1] + length / 2 for row in loud]) / rate, owners[loud], products
    )


class _Correlator:
    """For spectra of `bins` bins, from blocks padded to `seconds`. It looks `reach` seconds either way."""

    def __init__(self, bins: int, seconds: float, reach: float) -> None:
        self._size = scipy.fft.next_fast_len(2 * _OVERSAMPLING * bins, real=True)
        self._step = seconds / self._size
        self._reach = max(int(reach / self._step), 1)
        self._turns = (2 * np.pi * np.arange(bins) / seconds).astype(np.float32)

    def __call__(self, phases: Array, reference: Array) -> tuple[Array, Array, Array]:
        """Each channel's delay behind the reference, its peak's height over chance, and its sign."""
        whole = scipy.fft.irfft(phases * reference.conj(), self._size, axis=1)
        near = np.hstack([whole[:, -self._reach - 1 :], whole[:, : self._reach + 2]])
        rows, peaks = np.arange(len(near)), np.abs(near[:, 1:-1]).argmax(axis=1) + 1
        before, top, after = (near[rows, peaks + offset].astype(float) for offset in (-1, 0, 1))
        bend = before - 2 * top + after
        between = np.clip(np.divide(before - after, 2 * bend, out=np.zeros(len(top)), where=bend != 0), -1, 1)
        chance = np.sqrt(np.einsum("ij,ij->i", whole, whole) / self._size) + TINY
        return (peaks - self._reach - 1 + between) * self._step, np.abs(top) / chance, np.sign(top)

    def with_beam(self, phases: Array, reference: int) -> tuple[Array, Array]:
        """Delays and heights against a beam of the other channels, which hears less of the room than one does."""
        delays, heights, signs = self(phases, phases[reference])
        weights = (signs * np.minimum(heights / np.median(heights + 1), 1) * (heights > CLEAR)).astype(np.float32)
        angles = delays.astype(np.float32)[:, None] * self._turns
        aligned = phases * (np.cos(angles) + 1j * np.sin(angles)) * weights[:, None]
        return self(phases, aligned.sum(axis=0) - aligned)[:2]
