"""Reads recordings in blocks and keeps a bounded number of their most useful stretches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from calibapp.plugin import TINY, Array, InputError, Monitor, Waveforms, power
from calibapp_arrays.fitting.broadband.listening.background import MOST_SENSORS, Background
from calibapp_arrays.fitting.broadband.listening.decays import Decay, DecayFinder
from calibapp_arrays.fitting.broadband.listening.impulse import direct_sound, is_impulse_response
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes, most_useful, silent_entries
from calibapp_arrays.fitting.broadband.listening.tones import Tones
from calibapp_arrays.loading.takes import checked_samples

FRAMES = 8  # per stretch, half overlapped: short enough for a source that is carried about
_TRANSITS = 16  # a frame must be much longer than a wave takes to cross the array
_LONGEST_TAIL = 0.5  # seconds of an impulse response in which its late decay is sought
_LEAST_CLIPPED = 0.04  # of full scale, from trough to peak; in less, coarse steps repeat the peak by chance
_BLOCK_SAMPLES = 2**21
_LONGEST_IMPULSE_RESPONSE = 2**25  # samples over all channels


@dataclass(frozen=True, eq=False)
class Survey:
    """The chosen scenes, each `seconds` long. `is_response` says of each take whether it is an impulse response."""

    scenes: Scenes
    seconds: float = 0.0
    is_response: Sequence[bool] = ()
    silent_in_take: tuple[Array, ...] = ()
    background: Background | None = None
    decays: Sequence[Decay] = ()


def survey(
    takes: Sequence[Waveforms],
    band: tuple[float, float],
    transit: float,
    tones: Tones | None,
    monitor: Monitor,
    parts: int = 1,
) -> Survey:
    """Go through `takes`. `transit` is the time in which a wave crosses the array.

    The long-term covariance is kept in as many `parts` of the time.
    """
    rate, sensors = takes[0].sample_rate or 1.0, takes[0].channels
    seconds = max(_TRANSITS * transit, 10 / band[0], 16 / (band[1] - band[0]))
    frame = 2 * scipy.fft.next_fast_len(int(np.ceil(seconds * rate / 2)), real=True)
    most_bins, most_scenes = (128, 320) if sensors <= 32 else (96, 240) if sensors <= 96 else (64, 120)
    first, last = (int(np.ceil(band[0] * frame / rate - 1e-9)), min(int(band[1] * frame / rate + 1e-9), frame // 2 - 1))
    bins = np.unique(np.linspace(first, last, min(most_bins, last - first + 1)).round().astype(int))

    pool: list[Scenes] = []
    background, decays = Background(len(bins), sensors, parts), DecayFinder(frame / 2 / rate)
    silent_in_take, is_response = [], []
    for index, take in enumerate(takes):
        share = monitor.share(index, len(takes))
        whole = checked_samples(take, 0, take.length) if take.length * sensors <= _LONGEST_IMPULSE_RESPONSE else None
        found: Iterator[Scenes]
        is_response.append(whole is not None and is_impulse_response(whole, rate, band[0], transit))
        if whole is not None and is_response[-1]:
            found = iter([direct_sound(whole, rate, bins * rate / frame, transit, index)])
            if sensors <= MOST_SENSORS:
                start = max(int(np.abs(whole).max(axis=1).argmax()) - frame // 2, 0)
                tail = np.pad(whole[start : start + int(_LONGEST_TAIL * rate)].T, ((0, 0), (frame // 2, frame // 2)))
                decays.add(_spectra(tail, frame, bins), index, is_last=True)
        else:
            found = _stretches(take, index, frame, bins, tones, background, decays, share)
        del whole
        levels = np.zeros((1, sensors))
        for part in found:
            levels += part.levels.sum(axis=0)
            pool.append(part)
            if sum(map(len, pool)) >= 3 * most_scenes:
                pool = [(joined := Scenes.join(pool)).pick(most_useful(joined, most_scenes))]
        silent_in_take.append(silent_entries(levels)[0])
        share.report(1)
    scenes = Scenes.join(pool)
    if not len(scenes) or not len(useful := most_useful(scenes, most_scenes)):
        raise InputError(
            takes[0].path, "it is silent in the chosen band on most channels", "Record again with a source playing."
        )
    seconds = (FRAMES + 1) * frame / 2 / rate
    return Survey(scenes.pick(useful), seconds, is_response, tuple(silent_in_take), background, decays.found)


def _stretches(
    take: Waveforms,
    index: int,
    frame: int,
    bins: Array,
    tones: Tones | None,
    background: Background,
    decays: DecayFinder,
    monitor: Monitor,
) -> Iterator[Scenes]:
    rate, hop = take.sample_rate or 1.0, frame // 2
    frames = min(FRAMES, take.length // hop - 1)
    if frames < 1:
        raise InputError(
            take.path,
            f"it lasts {take.length / rate:.3g} s, too short for this array and band",
            f"Record at least {(FRAMES + 1) * hop / rate:.2g} s, or raise the band's lower edge.",
        )
    step = frames * hop
    total = (take.length - hop) // step
    per_block = max(1, _BLOCK_SAMPLES // (step * take.channels))
    for start in range(0, total, per_block):
        monitor.report(start / total)
        count = min(per_block, total - start)
        samples = np.ascontiguousarray(checked_samples(take, start * step, count * step + hop).T)
        sound = np.ascontiguousarray(tones.removed(take, start * step, count * step + hop).T) if tones else samples
        spectra = _spectra(sound, frame, bins)
        if take.channels <= MOST_SENSORS:
            decays.add(spectra, index, is_last=start + count == total)
        spectra = spectra.reshape(len(bins), take.channels, count, frames).swapaxes(1, 2)
        signatures, incoherence, levels, coherence = dominant(spectra)
        clipped = _clipped(samples[:, : count * step].reshape(take.channels, count, step), take.full_scale).T
        times = (start + np.arange(count) + 0.5) * step / rate
        powers = power(spectra).mean(axis=3, dtype=float)
        background.add(spectra, powers, index, times)
        yield Scenes(
            bins * rate / frame,
            signatures,
            powers,
            incoherence,
            levels,
            coherence,
            clipped,
            silent_entries(levels),
            np.full(count, index),
            times,
            np.zeros(count, bool),
        )


def _spectra(samples: Array, frame: int, bins: Array) -> Array:
    """(frequencies, sensors, frames) of `samples` (sensors, samples). White noise keeps its power."""
    window = np.hanning(frame + 1)[:-1]
    framed = np.lib.stride_tricks.sliding_window_view(samples, frame, axis=1)[:, :: frame // 2]
    spectra = scipy.fft.rfft(framed * (window / np.linalg.norm(window)).astype(np.float32), axis=2)
    return spectra[:, :, bins].transpose(2, 0, 1)


def dominant(spectra: Array) -> tuple[Array, Array, Array, Array]:
    """The leading pattern of each (sensors, frames) matrix, what it leaves, and levels and coherence per sensor."""
    peak = float(np.abs(spectra).max()) or 1.0
    spectra = np.ascontiguousarray(spectra / peak)
    energies = power(spectra).sum(axis=3)
    # Equal say for every sensor, so that one that is loud or broken cannot choose the pattern.
    even = spectra / np.sqrt(energies + TINY)[..., None]
    gram = even.conj().swapaxes(2, 3) @ even
    for _ in range(5):
        gram = gram @ gram
        gram /= np.trace(gram, axis1=2, axis2=3).real[..., None, None] + TINY
    strongest = np.argmax(np.diagonal(gram, axis1=2, axis2=3).real, axis=2)
    mix = np.take_along_axis(gram, strongest[:, :, None, None], axis=3)
    signatures = (spectra @ mix)[..., 0] / (np.linalg.norm(mix, axis=2) + TINY)
    coherence = power(signatures).sum(axis=0) / (energies.sum(axis=0) + TINY)
    levels = energies.mean(axis=0, dtype=float) * peak**2 / spectra.shape[3]
    incoherence = np.clip(1 - power(signatures) / (energies + TINY), 0, 1)
    sizes = np.sqrt(np.median(power(signatures), axis=2, keepdims=True) + TINY)
    return signatures / sizes, incoherence, levels, coherence


def _clipped(stretches: Array, full_scale: float | None) -> Array:
    """Where many samples sit at a stretch's very peak, at whatever level the clipping happened."""
    sizes = np.abs(stretches)
    peaks = sizes.max(axis=2)
    at_peak = np.count_nonzero(sizes >= 0.9999 * peaks[..., None], axis=2)
    return (at_peak >= 5) & (np.ptp(stretches, axis=2) > _LEAST_CLIPPED * (full_scale or 0.0))
