"""Scenes with several sources at once: where the others are, and each scene without them."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import TINY, Array, Monitor, power
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.shared.locate import improve, locate
from calibapp_arrays.fitting.broadband.shared.reverberation import diffuse_shares
from calibapp_arrays.fitting.broadband.starting.coarse import CoarseFit, corrected
from calibapp_arrays.physics.aperture import Aperture

_SENSORS_PER_SOURCE = 4  # with fewer, a further source explains much of anything
_LEAST_SHARE = 0.04  # of a scene, for a further source to be worth an atom
_OVER_CHANCE = 3.0  # times what a beam takes of the rest, if that is noise or reverberation
_CROWDED = 0.2  # of the usual scene, in further sources. A second machine has 0.3, and an echo off the floor 0.1
_SEARCH_BINS = 32
_RIDGE = 1e-2  # of a steering vector's power: at low frequencies two sources look alike


@dataclass(frozen=True, eq=False)
class Crowd:
    """`places` (sources, scenes, coordinates), of which the mask `present` marks the real ones. All have a first."""

    places: Array
    present: Array
    further_share: float

    @property
    def is_crowded(self) -> bool:
        return self.further_share > _CROWDED


def find_crowd(
    aperture: Aperture, scenes: Scenes, wavenumbers: Array, fit: CoarseFit, near: bool, monitor: Monitor
) -> Crowd:
    """Adds sources to the `fit`'s places one by one. The lowest frequencies cannot tell them apart."""
    bins = np.unique(np.linspace(len(wavenumbers) // 4, len(wavenumbers) - 1, _SEARCH_BINS).round().astype(int))
    some, wavenumbers, sensors = scenes.at_bins(bins), wavenumbers[bins], len(aperture.points)
    signatures = corrected(some, fit.corrections[bins])
    signatures = signatures / np.sqrt(power(signatures).sum(axis=2, keepdims=True) + TINY)
    places, present = fit.places[None], np.ones((1, len(scenes)), bool)
    residual = signatures - _parts(aperture, places, present, signatures, wavenumbers).sum(axis=0)
    coherence = aperture.coherence(wavenumbers).astype(np.complex64)
    alone = left = some.mean(power(residual).sum(axis=2))
    while len(places) < (most := sensors // _SENSORS_PER_SOURCE):
        added = locate(aperture, residual, some.audible, wavenumbers, near, monitor.share(len(places), most))
        tried, is_tried = np.vstack([places, added[None]]), np.vstack([present, present[-1:]])
        parts = _parts(aperture, tried, is_tried, signatures, wavenumbers)
        gained = left - some.mean(power(signatures - parts.sum(axis=0)).sum(axis=2))
        of_diffuse = some.mean(diffuse_shares(aperture.steering_over(added, wavenumbers), coherence))
        by_chance = left * np.maximum(of_diffuse, 1 / (sensors - len(places)))
        is_tried[-1] &= gained > np.maximum(_LEAST_SHARE, _OVER_CHANCE * by_chance)
        if is_tried[-1].mean() < 1 / 2:
            break
        residual = signatures - parts.sum(axis=0)
        moved = [
            improve(aperture, one, residual + part, some.audible, wavenumbers, near)
            for one, part in zip(tried, parts, strict=True)
        ]
        places, present = np.array(moved), is_tried
        residual = signatures - _parts(aperture, places, present, signatures, wavenumbers).sum(axis=0)
        left = some.mean(power(residual).sum(axis=2))
    return Crowd(places, present, float(np.median(alone - left)))


def separated(aperture: Aperture, scenes: Scenes, wavenumbers: Array, corrections: Array, crowd: Crowd) -> Scenes:
    """With each scene's further sources taken out of its signatures, as well as the `corrections` let that be done."""
    parts = _parts(aperture, crowd.places, crowd.present, corrected(scenes, corrections), wavenumbers)
    signatures = scenes.signatures - parts[1:].sum(axis=0) / corrections.astype(np.complex64)[:, None]
    return replace(scenes, signatures=signatures)


def _parts(aperture: Aperture, places: Array, present: Array, signatures: Array, wavenumbers: Array) -> Array:
    """What each source adds to the signatures, by least squares: (sources, frequencies, scenes, sensors)."""
    steering = np.stack([aperture.steering_over(one, wavenumbers) for one in places], axis=2) * present.T[..., None]
    gram = steering.conj() @ steering.swapaxes(2, 3)
    ridge = (_RIDGE * steering.shape[3] * np.eye(len(places))).astype(np.float32)
    amplitudes = np.linalg.solve(gram + ridge, steering.conj() @ signatures[..., None])
    return np.moveaxis(amplitudes * steering, 2, 0)
