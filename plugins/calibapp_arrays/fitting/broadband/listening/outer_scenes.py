"""The same scenes again, at the frequencies below and above the fitted band.

Each scene is one long spectrum, so that the lowest frequencies are resolved. Neighbouring bins stand in for frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.fft

from calibapp.plugin import Array, Monitor, Waveforms, power
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.listening.survey import FRAMES, Survey, dominant
from calibapp_arrays.fitting.broadband.listening.tones import Tones
from calibapp_arrays.loading.takes import checked_samples

POINTS = 8  # frequencies in a zone
_LOWEST = 40.0  # Hz: below most microphones' corners, and what a stay of a quarter of a second resolves
_HIGHEST = 0.45  # of the sample rate; converters' filters cut in above it
_CYCLES = 10  # of the lowest frequency, in a spectrum
_FEWEST_CYCLES = 2  # in a take; a response that was trimmed shorter says nothing there
_ZONE = 2**0.5  # half an octave
_NARROWEST_ZONES = 8  # up to the highest frequency, as a resonance near it bends the response quickly


@dataclass(frozen=True, eq=False)
class OuterScenes:
    """`zones` (count, 2) are bands in Hz, in rising order, and each has `POINTS` of the `scenes`' frequencies."""

    scenes: Scenes
    zones: Array
    has_pauses: bool

    def like(self, fitted: Scenes, sensors: Array) -> OuterScenes:
        """Only the scenes that were `fitted`, with the same entries missing, and only the given `sensors`."""
        own = self.scenes
        rows = np.flatnonzero(np.isin(own.takes + 1j * own.times, fitted.takes + 1j * fitted.times))
        scenes = replace(own.pick(rows).of_sensors(sensors), clipped=fitted.clipped, silent=fitted.silent)
        return replace(self, scenes=scenes)


def outer_scenes(
    takes: Sequence[Waveforms], survey: Survey, tones: Tones | None, monitor: Monitor
) -> OuterScenes | None:
    """None if the fitted band is already all that the recording holds."""
    scenes, rate, background = survey.scenes, takes[0].sample_rate or 1.0, survey.background
    assert background is not None
    low, high, longest = scenes.frequencies[0], scenes.frequencies[-1], max(take.length for take in takes)
    zones = _zones(max(min(_LOWEST, low / 2), _FEWEST_CYCLES * rate / longest), low, high, _HIGHEST * rate)
    if not len(zones):
        return None
    size = scipy.fft.next_fast_len(int(rate * max(_CYCLES / zones[0, 0], survey.seconds)), real=True)
    edges = np.linspace(zones[:, 0], zones[:, 1], POINTS + 1, axis=1) * size / rate
    firsts = np.clip(np.round((edges[:, 1:] + edges[:, :-1] - FRAMES + 1) / 2), 1, size // 2 - FRAMES).astype(int)
    bins = firsts.reshape(-1, 1) + np.arange(FRAMES)
    # Levels need no common phase across the bins, so they take all that lie near.
    starts = np.minimum(edges[:, :-1].ravel().astype(int), bins[:, 0])
    ends = np.maximum(edges[:, 1:].ravel().astype(int), bins[:, -1] + 1)

    def heard(take: int, time: float, length: int) -> tuple[Array, Array]:
        samples = _windowed(takes[take], int(time * rate), length, survey.is_response[take], tones)
        spectrum = scipy.fft.rfft(samples, size, axis=0)
        powers = power(spectrum)
        return spectrum[bins].swapaxes(1, 2), np.array(
            [powers[a:b].mean(axis=0) for a, b in zip(starts, ends, strict=True)], float
        )

    found = []
    for index, (take, time) in enumerate(zip(scenes.takes, scenes.times, strict=True)):
        monitor.report(index / len(scenes))
        found.append(heard(take, time, size))
    spectra, powers = (np.stack(values, axis=1) for values in zip(*found, strict=True))
    signatures, incoherence = dominant(spectra)[:2]
    # Without pauses the noise is taken as flat, as it is within the band.
    noise = np.tile(np.median(scenes.noise, axis=0), (len(bins), 1))
    if background.has_pauses:
        noise = np.mean([heard(int(take), time, int(survey.seconds * rate))[1] for take, time in background.pauses], 0)
    outer = replace(
        scenes,
        frequencies=bins.mean(axis=1) * rate / size,
        signatures=signatures,
        powers=powers,
        incoherence=incoherence,
        reverberant=np.zeros(len(scenes), bool),
        noise=noise,
    )
    return OuterScenes(outer, zones, background.has_pauses)


def _zones(lowest: float, low: float, high: float, highest: float) -> Array:
    """From `lowest` to `low`, and from `high` to `highest`."""
    below = np.geomspace(lowest, low, max(round(np.log(low / lowest) / np.log(_ZONE)), 0) + 1)
    above = [high]
    while (above[-1] + (step := min(above[-1] * (_ZONE - 1), highest / _NARROWEST_ZONES)) / 2) < highest:
        above.append(above[-1] + step)
    stretched = high + (np.array(above) - high) * (highest - high) / max(above[-1] - high, 1e-9)
    return np.array([zone for edges in (below, stretched) for zone in pairwise(edges)])


def _windowed(take: Waveforms, middle: int, length: int, is_response: bool, tones: Tones | None) -> Array:
    """About sample `middle`. A response is silent outside its file; other sound is taken from where there is some."""
    if not is_response:
        length = min(length, take.length)
        middle = int(np.clip(middle, length // 2, take.length - length + length // 2))
    start = middle - length // 2
    first, last = max(start, 0), min(start + length, take.length)
    if is_response:
        samples = checked_samples(take, first, last - first)
    else:
        samples = (tones.removed if tones else checked_samples)(take, first, last - first)
        samples = samples - samples.mean(axis=0)
    window = np.hanning(length)
    return samples * (window / np.linalg.norm(window)).astype(np.float32)[first - start : last - start, None]
