"""Follows a walk round the array as it is recorded: which directions have been heard, and which is missing most.

Each block's direction is the peak of its steered response with the phase transform, which needs no calibration.
Only frames in which the source is on count: not the pauses between bursts or words, nor the room's decay in them.
"""

from pathlib import Path

import numpy as np

from calibapp.plugin import Array, Coverage, Geometry, Guide, Settings, numbered, power, unit
from calibapp_arrays.loading.propagation_choice import choose_propagation
from calibapp_arrays.loading.rig import chosen_channels, match_geometry
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.medium import choose_band, position_tolerance, wave_speed

_FRAME = 0.016  # seconds
_BINS = 16  # as many as a live search affords
_MOST_ATOMS = 1500  # directions, likewise
_LEAST_COHERENCE = 0.3  # of the way from chance to a perfect plane wave
_APART = 0.15  # in direction cosines, about 9 degrees: nearer places hear the same reflections
# `benchmarks recording` gains little beyond these. A walk on one side only would confuse positions with delays.
_ENOUGH_PLACES = 16
_ENOUGH_ON_A_LINE = 8
_ENOUGH_SECONDS = 12.0
_MOST_LOPSIDED = 0.4
_REMEMBERED = 1.5  # seconds of levels: over a pause, so that they include the last burst
_USUAL_TOP = 0.9  # the quantile of those that is the source's level; a knock is over it
_STEP = 4.0  # 6 dB: a frame this far under the source's level is a pause, and this far over those before it an onset
_ONSET_FRAMES = 6  # about 0.1 s, as a syllable takes to rise
_FEWEST_LOUD = 7  # frames in a block; a room's decay stays within the step for fewer
_FEWEST_RISING = 3  # frames in a block; the direct sound leads in these, so fewer will do
_REACHABLE = 0.9  # sources in a flat array's own plane are of least use


class WalkGuide(Guide):
    def __init__(self, geometry: Geometry, settings: Settings, rate: float, channels: int) -> None:
        source, names, speed = Path("the device"), numbered(channels), wave_speed(settings)
        self._chosen = chosen_channels(source, names, settings["channels"], geometry.channels)
        geometry = match_geometry(source, geometry, names, self._chosen)[1]
        band, tolerance = choose_band(geometry, speed, rate, settings["band"])[0], position_tolerance(geometry, None)
        self._rate, self._frame = rate, int(_FRAME * rate)
        self._bins = np.unique(np.round(np.linspace(band[1] / 3, band[1], _BINS) * self._frame / rate).astype(int))
        wavenumbers = 2 * np.pi * self._bins * rate / self._frame / speed
        propagation = choose_propagation(settings, geometry, None, self._chosen, band, speed, tolerance)[0]
        aperture = Aperture.of(geometry.positions, wavenumbers[-1], tolerance, propagation)
        fineness = min(2, (_MOST_ATOMS / aperture.grid_size(wavenumbers[-1], near=False)) ** 0.5)
        places = aperture.grid(
            wavenumbers[-1] * max(fineness, 0.5), near=False, fineness=min(max(fineness, 0.5) * 2, 2)
        )
        self._atoms = unit(aperture.steering_over(places, wavenumbers)).conj()
        self._directions, self._axes = places[:, :-1], aperture.axes
        self._needed = _ENOUGH_ON_A_LINE if aperture.dimensions == 1 else _ENOUGH_PLACES
        self._heard, self._seconds = np.zeros((0, aperture.dimensions)), 0.0
        self._levels = np.zeros(0)

    def hear(self, samples: Array) -> Coverage:
        spectra, seconds = self._while_on(samples[:, self._chosen])
        if seconds and (direction := self._direction(spectra)) is not None:
            self._seconds += seconds
            if np.linalg.norm(self._heard - direction, axis=1).min(initial=np.inf) > _APART:
                self._heard = np.vstack([self._heard, direction])
        shown = np.pad(self._heard, ((0, 0), (0, 1)))[:, :2]
        if not len(self._heard):
            return Coverage(shown, None, 0.0, "No source is heard yet. Play the bursts about 1 m from the array.")
        mean = self._heard.mean(axis=0)
        is_even = np.linalg.norm(mean[:2]) < _MOST_LOPSIDED
        progress = min(len(self._heard) / self._needed, self._seconds / _ENOUGH_SECONDS, 1 if is_even else 0.9)
        if progress >= 1:
            return Coverage(shown, None, 1.0, f"That is enough: {len(self._heard)} directions.")
        wanted = self._most_missed(mean)
        x, y, z = wanted @ self._axes
        height = np.degrees(
            np.arcsin(min(abs(z), 1)) if len(wanted) == 3 else np.arccos(np.minimum(np.linalg.norm(wanted), 1))
        )
        side = "below" if len(wanted) == 3 and z < 0 else "above" if len(wanted) == 3 else "off"
        where = f"azimuth {np.degrees(np.arctan2(y, x)) % 360:.0f}°, {height:.0f}° {side} the array"
        advice = f"{len(self._heard)} directions in {self._seconds:.0f} s of sound."
        advice += f" Take the source to {where}, which the ring marks."
        return Coverage(shown, np.append(wanted, 0)[:2], progress, advice)

    def _while_on(self, samples: Array) -> tuple[Array, float]:
        """The spectra (frames, bins, sensors) in which the source is on, and the seconds from the first to the last."""
        frames = samples[: len(samples) // self._frame * self._frame].reshape(-1, self._frame, samples.shape[1])
        if not len(frames):
            return frames, 0.0
        spectra = np.fft.rfft(frames * np.hanning(self._frame)[:, None], axis=1)
        levels = np.median(power(spectra[:, self._bins[0] : self._bins[-1] + 1]).sum(axis=1), axis=1)
        on = np.flatnonzero(self._is_on(levels))
        share = (on[-1] - on[0] + 1) / len(frames) if len(on) else 0.0
        return spectra[on][:, self._bins], float(share * len(samples) / self._rate)

    def _direction(self, spectra: Array) -> Array | None:
        phases, sensors = (unit(spectra) * (spectra != 0)).astype(np.complex64).transpose(1, 2, 0), spectra.shape[2]
        response = power(self._atoms @ phases).mean(axis=(0, 2)) / sensors**2
        is_clear = response.max() - 1 / sensors > _LEAST_COHERENCE * (1 - 1 / sensors)
        return self._directions[response.argmax()] if is_clear else None

    def _is_on(self, levels: Array) -> Array:
        """A mask of the new frames, of these `levels`, in which the source is on; none if they are too few."""
        self._levels = np.append(self._levels[-int(_REMEMBERED / _FRAME) :], levels)
        is_loud = _STEP * levels > np.quantile(self._levels, _USUAL_TOP)
        padded = np.pad(self._levels, (_ONSET_FRAMES, 0), constant_values=np.inf)
        before = np.lib.stride_tricks.sliding_window_view(padded[:-1], _ONSET_FRAMES)[-len(levels) :]
        is_rising = (levels > _STEP * before.min(axis=1)) & (levels > np.median(before, axis=1))
        return (is_loud | is_rising) & (is_loud.sum() >= _FEWEST_LOUD or is_rising.sum() >= _FEWEST_RISING)

    def _most_missed(self, mean: Array) -> Array:
        """Far from all that were heard, and on the side that was heard least."""
        is_open = (np.linalg.norm(self._directions, axis=1) <= _REACHABLE) | (len(mean) == 3)
        candidates = self._directions[is_open]
        gaps = np.linalg.norm(candidates[:, None] - self._heard, axis=2).min(axis=1)
        return candidates[np.argmax(gaps - candidates @ mean)]
