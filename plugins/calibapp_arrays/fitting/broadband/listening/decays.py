"""Keeps the room's late decay after each sound that stops. It comes from all round, so it shows the tilt."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from calibapp.plugin import TINIEST, Array, power

# In seconds after the stop. Before the first, single reflections still stand out. A dry room has little after 0.06.
_LATE_FROM = 0.03
_LATE_UNTIL = 0.32
_SHORTEST_SILENCE = 0.2  # seconds; gaps between syllables are shorter
_RECENT = 0.2  # seconds over which a sound's level is remembered
_STEADY_DB = 3.0  # a sound is still on within this of its recent peak, and on again this far above its low
_LEAST_FALL_DB = 8.0
_OVER_FLOOR = 1.3  # times the level at which a decay ends: a fan's steady noise does not come from all round
_FLOOR_FRAMES = 3
_SMOOTHED_BINS = 7
_MOST_KEPT = 32  # more add little, since all share the room


@dataclass(frozen=True, eq=False)
class Decay:
    """`spectra` (frequencies, sensors, frames) are scaled so that each moment counts alike.

    `clear` (frequencies, frames) runs from 0 for the room's steady noise to 1 for the decay well above it. The sound
    stopped `time` seconds into `take`.
    """

    spectra: Array
    clear: Array
    take: int
    time: float


class DecayFinder:
    """Follows a recording's frames, `hop` seconds apart, in bounded memory."""

    def __init__(self, hop: float) -> None:
        self._hop = hop
        self._recent, self._silence, self._last = (
            max(round(seconds / hop), 1) for seconds in (_RECENT, _SHORTEST_SILENCE, _LATE_UNTIL)
        )
        self._first = int(np.ceil(_LATE_FROM / hop)) + 1
        self._held: Array | None = None
        self._dropped = self._searched = self._count = 0
        self._stride = 1
        self.found: list[Decay] = []

    def add(self, spectra: Array, take: int, is_last: bool) -> None:
        """The next frames (frequencies, sensors, frames) of `take`."""
        held = spectra if self._held is None else np.concatenate([self._held, spectra], axis=2)
        powers = power(held)
        # The mean of the logarithm, so that all frequencies count whatever the sound's colour.
        levels = 10 * np.log10(powers.mean(axis=1, dtype=float) + TINIEST).mean(axis=0)
        end = max(len(levels) - (self._silence if is_last else self._last), self._searched)
        for stop in range(self._searched, end):
            if (quiet := self._quiet_frames(levels, stop)) > self._first + _FLOOR_FRAMES:
                late = slice(stop + self._first, stop + quiet)
                self._keep(_decay(held[..., late], powers[..., late], take, (self._dropped + stop + 1) * self._hop))
        spent = max(end - self._recent, 0)
        self._held, self._dropped, self._searched = held[..., spent:], self._dropped + spent, end - spent
        if is_last:
            self._held, self._dropped, self._searched = None, 0, 0

    def _quiet_frames(self, levels: Array, stop: int) -> int:
        """For how many frames the level only falls, if frame `stop` is the last of a sound; else 0."""
        still_on = levels[max(stop - self._recent, 0) : stop + 1].max() - _STEADY_DB
        after = levels[stop + 1 : stop + 1 + self._last]
        if levels[stop] < still_on or after.max() >= still_on:
            return 0
        is_on_again = after > np.minimum.accumulate(after) + _STEADY_DB
        quiet = int(is_on_again.argmax()) if is_on_again.any() else len(after)
        return quiet if quiet >= self._silence and after[:quiet].min() < levels[stop] - _LEAST_FALL_DB else 0

    def _keep(self, decay: Decay) -> None:
        """Evenly from the whole recording."""
        if self._count % self._stride == 0:
            self.found.append(decay)
        self._count += 1
        if len(self.found) > _MOST_KEPT:
            self.found, self._stride = self.found[::2], 2 * self._stride


def _decay(spectra: Array, powers: Array, take: int, time: float) -> Decay:
    levels = uniform_filter(np.median(powers, axis=1).astype(float), (_SMOOTHED_BINS, _FLOOR_FRAMES)) + TINIEST
    clear = np.maximum(1 - _OVER_FLOOR * levels[:, -2:-1] / levels, 0)
    return Decay((spectra / np.sqrt(levels[:, None])).astype(np.complex64), clear.astype(np.float32), take, time)
