"""A first fit of one level, delay and polarity per sensor. It is robust enough to show faulty sensors.

    sign[m] exp(level[m] + j k path[m]) s[f, scene, m]  =  a(place[scene], f)[m] c[f, scene]

for wavenumber k, `signatures` s and steering vectors a. Each path is the peak of a cross-correlation with the right
side, which needs no start, and the places are refitted in turn.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import ROUNDING, TINIEST, TINY, Array, Monitor, power
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.shared.locate import improve, locate, project
from calibapp_arrays.physics.ambiguity import unknowable
from calibapp_arrays.physics.aperture import Aperture

_ROUNDS = 4
_REVERSED = 0.95  # the odds on a reversal: enough to settle a tie
_PER_RADIAN = 0.003  # the odds against a longer delay, likewise


@dataclass(frozen=True, eq=False)
class CoarseFit:
    """Corrections signs x exp(logs), with `logs` (frequencies, sensors) continuous in frequency."""

    logs: Array
    signs: Array
    places: Array
    explained: float

    @property
    def corrections(self) -> Array:
        return self.signs * np.exp(self.logs)


def corrected(scenes: Scenes, corrections: Array) -> Array:
    """The signatures after correction, with 0 for unusable entries."""
    return scenes.signatures * corrections.astype(np.complex64)[:, None] * ~scenes.missing


def starting_point(aperture: Aperture, scenes: Scenes, wavenumbers: Array, near: bool, monitor: Monitor) -> CoarseFit:
    """Equalised levels and the places that they give, with no phase correction."""
    usable = ~scenes.missing
    ratios = scenes.levels / (np.median(scenes.levels, axis=1, keepdims=True) + TINIEST)
    levels = -0.5 * np.sum(np.log(ratios + ROUNDING) * usable, axis=0) / np.maximum(usable.sum(axis=0), 1)
    logs, signs = np.tile(levels + 0j, (len(wavenumbers), 1)), np.ones(len(levels))
    signatures = corrected(scenes, signs * np.exp(logs))
    places = locate(aperture, signatures, scenes.audible, wavenumbers, near, monitor)
    return CoarseFit(
        logs, signs, places, scenes.overall(project(aperture.steering_over(places, wavenumbers), signatures)[1])
    )


def coarse_fit(
    aperture: Aperture, scenes: Scenes, wavenumbers: Array, near: bool, start: CoarseFit, monitor: Monitor
) -> CoarseFit:
    """Alternate between the places and each sensor's level, delay and polarity."""
    logs, signs, places = start.logs, start.signs, start.places
    for index in range(_ROUNDS):
        monitor.report(index / _ROUNDS)
        signatures = corrected(scenes, signs * np.exp(logs))
        fitted, explained = project(aperture.steering_over(places, wavenumbers), signatures)
        weights = (scenes.audible / ((1.1 - explained) * power(signatures).sum(axis=2) + TINY))[
            ..., None
        ] * ~scenes.missing
        paths, signs = delays_and_signs(np.sum(weights * fitted.conj() * scenes.signatures, axis=1), wavenumbers)
        # Levels come from powers, which stay sensible for a sensor that fits nothing.
        expected = np.sum(weights * power(fitted) / (explained[..., None] + 0.01), axis=(0, 1))
        levels = 0.5 * np.log((expected + TINY) / (np.sum(weights * power(scenes.signatures), axis=(0, 1)) + TINY))
        delays = unknowable(aperture, near).without(1j * paths[:, None], robust=True)
        logs = levels - levels.mean() + wavenumbers[:, None] * delays.T
        signatures = corrected(scenes, signs * np.exp(logs))
        for _ in range(2):
            places = improve(aperture, places, signatures, scenes.audible, wavenumbers, near)
    explained = project(aperture.steering_over(places, wavenumbers), signatures)[1]
    return CoarseFit(logs, signs, places, scenes.overall(explained))


def delays_and_signs(responses: Array, wavenumbers: Array) -> tuple[Array, Array]:
    """The lag (metres) and the sign that best explain each column of `responses`; most signs are +1."""
    reach = 0.8 * np.pi / np.median(np.diff(wavenumbers))
    step = 0.15 / wavenumbers[-1]
    lags = np.arange(-min(int(reach / step), 4000), min(int(reach / step), 4000) + 1) * step
    matches = (np.exp(1j * np.outer(lags, wavenumbers)) @ responses).real
    # Over a narrow band half a period of delay looks like a reversal; favour the plainer reading.
    best = np.argmax(
        np.where(matches < 0, -_REVERSED * matches, matches)
        / (1 + _PER_RADIAN * np.abs(lags * wavenumbers[-1]))[:, None],
        axis=0,
    )
    signs = np.where(matches[best, np.arange(len(best))] < 0, -1.0, 1.0)
    left = signs * responses * np.exp(1j * np.outer(wavenumbers, lags[best]))
    finer = np.clip(-(wavenumbers @ left.imag) / (np.abs(wavenumbers**2 @ left.real) + TINY), -step, step)
    return lags[best] + finer, signs if signs.sum() >= 0 else -signs
