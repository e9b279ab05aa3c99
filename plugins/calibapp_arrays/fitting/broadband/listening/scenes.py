"""Short scenes with one source each, reduced to what the fit needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibapp.plugin import ROUNDING, TINY, Array, power, unit

_SPECTRAL = ("signatures", "powers", "incoherence")
_PER_SENSOR = ("levels", "coherence", "clipped", "silent")
_PER_SCENE = (*_PER_SENSOR, "takes", "times", "reverberant")
_CHANCE_EXCESS = 1.5  # a short stretch of noise alone often has this many times the noise's mean power
_FAINTEST = 0.03  # of the weight's root, so that no frequency is left without any
MANY_MISSING = 0.25  # of a scene's sensors; with more, the rest cannot fill them in
_SILENT = 1e-5  # of the usual sensor's power, 50 dB down
_CLEAN = 0.8  # of the cleanest scenes' coherence
_PAUSE = 0.01  # of their power


@dataclass(frozen=True, eq=False)
class Scenes:
    """`signatures` (frequencies, scenes, sensors) is each scene's dominant pattern across the array.

    `powers`, shaped alike, is all that each sensor hears; in `reverberant` scenes it is the room's sound alone.
    `incoherence`, also alike, is the share of a sensor's power that the pattern leaves.
    Per scene and sensor: `levels` is the in-band power, `coherence` the share of it that the pattern
    explains, and `clipped` and `silent` mark unusable entries. `times` are seconds into `takes`.
    `noise` (frequencies, sensors) is the power that does not follow the source.
    """

    frequencies: Array
    signatures: Array
    powers: Array
    incoherence: Array
    levels: Array
    coherence: Array
    clipped: Array
    silent: Array
    takes: Array
    times: Array
    reverberant: Array
    noise: Array | float = 0.0

    @cached_property
    def audible(self) -> Array:
        """A weight (frequencies, scenes) that falls from 1 to almost 0 as the sound sinks into the noise."""
        noise = np.broadcast_to(self.noise, self.powers.shape[::2])[:, None]
        shares = np.median(noise / (self.powers + TINY), axis=2)
        return (np.maximum(1 - _CHANCE_EXCESS * shares, _FAINTEST) ** 2).astype(np.float32)

    def mean(self, shares: Array, first: int = 0) -> Array:
        """Each scene's mean of `shares` (frequencies, scenes) where it can be heard, from frequency number `first`."""
        return np.average(shares[first:], axis=0, weights=self.audible[first:])

    def overall(self, shares: Array) -> float:
        """The same mean over all scenes."""
        return float(np.average(shares, weights=self.audible))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def missing(self) -> Array:
        return self.clipped | self.silent

    def pick(self, scenes: Array) -> Scenes:
        """Only the given scenes."""
        spectral = {name: getattr(self, name)[:, scenes] for name in _SPECTRAL}
        return replace(self, **spectral, **{name: getattr(self, name)[scenes] for name in _PER_SCENE})

    def at_bins(self, bins: Array) -> Scenes:
        """Only the given frequencies."""
        noise = self.noise[bins] if isinstance(self.noise, np.ndarray) else self.noise
        return replace(self, noise=noise, **{name: getattr(self, name)[bins] for name in ("frequencies", *_SPECTRAL)})

    def of_sensors(self, sensors: Array) -> Scenes:
        """Only the given sensors."""
        noise = self.noise[:, sensors] if isinstance(self.noise, np.ndarray) else self.noise
        own = {name: getattr(self, name)[..., sensors] for name in (*_SPECTRAL, *_PER_SENSOR)}
        return replace(self, noise=noise, **own)

    @staticmethod
    def join(parts: list[Scenes]) -> Scenes:
        """The parts, one after another."""
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=int(name in _SPECTRAL))
            for name in (*_SPECTRAL, *_PER_SCENE)
        }
        return replace(parts[0], **joined)


def silent_entries(levels: Array) -> Array:
    """Where a sensor is more than 50 dB under the others."""
    return levels <= _SILENT * np.quantile(levels, 0.75, axis=1, keepdims=True)


def most_useful(scenes: Scenes, count: int) -> Array:
    """The indices, in order, of up to `count` scenes that are loud, clean, and unlike each other."""
    loudness = np.median(scenes.levels, axis=1)
    quality = np.median(scenes.coherence, axis=1) * np.where(scenes.clipped.mean(axis=1) > MANY_MISSING, 0.01, 1)
    clean = quality >= _CLEAN * np.quantile(quality, 0.95)
    # Pauses hold only noise and the room's decay.
    heard = np.flatnonzero((loudness > _PAUSE * np.quantile(loudness[clean], 0.9)) & (loudness > 0))
    if len(heard) <= count:
        return heard
    bins = np.linspace(0, len(scenes.frequencies) - 1, 12).astype(int)
    patterns = unit(scenes.signatures[bins][:, heard])
    likeness = np.mean(power(patterns @ patterns.conj().swapaxes(1, 2)), axis=0) / patterns.shape[2] ** 2
    likeness = np.maximum(likeness - np.median(likeness), 0) / max(1 - np.median(likeness), 1e-6)
    crowding, merit, chosen = np.ones(len(heard)), quality[heard] ** 4 + ROUNDING, []
    for _ in range(count):
        chosen.append(best := int(np.argmax(merit / crowding)))
        crowding += likeness[best] ** 2
        merit[best] = 0
    return heard[np.sort(chosen)]
