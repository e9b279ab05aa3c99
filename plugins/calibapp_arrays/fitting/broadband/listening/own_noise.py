"""Each channel's own noise, so that hiss is not read as gain.

Pauses show it. Without pauses, the neighbours do: sound reaches close sensors alike, so the others predict all of a
channel but its own noise and a share that the geometry implies. Neither share depends on the gains.
"""

from collections.abc import Sequence

import numpy as np

from calibapp.plugin import TINIEST, Array
from calibapp_arrays.fitting.broadband.listening.background import Background
from calibapp_arrays.fitting.wiring.inspection import Inspection
from calibapp_arrays.physics.aperture import Aperture

_FEWEST_SENSORS = 3  # two predict each other equally well, whichever hisses
_BINS = 16  # the lowest part of the band, where neighbours are most alike
_ROUNDS = 12
_RIDGE = 1e-4  # of a channel's power; a duplicate channel would make the covariance singular
_OF_FIELD = 0.35  # a room is not quite diffuse, so what the geometry implies is known to this share
_SIGMAS = 3.5
_LEAST_SHARE = 0.02  # of a channel's power, which is 0.09 dB
_NOISY = 8.0  # times the others' noise, 9 dB; healthy microphones differ by 2 or 3 dB


def own_noise(background: Background, aperture: Aperture, wavenumbers: Array, wiring: Inspection) -> Array:
    """The power (frequencies, sensors) that does not follow the source."""
    if background.has_pauses:
        return background.in_pauses
    noise, covariance = np.zeros(background.powers.shape), background.covariance
    heard = np.setdiff1d(np.flatnonzero(background.powers.all(axis=0)), list(wiring.faults)).astype(int)
    if covariance is None or len(heard) < 2:
        return noise
    bins, covariance = (
        np.unique(np.linspace(0, len(wavenumbers) // 3, _BINS).astype(int)),
        covariance[:, heard][..., heard],
    )
    field = _unit_diagonal(aperture.of_sensors(heard).coherence(wavenumbers[bins]))
    noise += _common_floor(covariance, field, bins)
    if len(heard) < _FEWEST_SENSORS or wiring.failed:
        return noise
    shares, sigmas = _noise_shares(_unit_diagonal(covariance[bins]), field)
    powers, weights = background.powers[:, heard], sigmas**-2 / np.sum(sigmas**-2, axis=0)
    excess = np.sum(weights * (shares - np.median(shares, axis=1, keepdims=True)), axis=0)
    is_noisy = excess > np.maximum(_SIGMAS * sigmas.min(axis=0), _LEAST_SHARE)
    # Where its noise cannot be told from the room, a noisy channel is taken to have the level that it has where it can.
    usual = np.median((powers - noise[:, heard])[:, ~is_noisy].clip(TINIEST), axis=1, keepdims=True)
    gains = np.sum(weights * (1 - shares) * powers[bins], axis=0) / np.sum(weights * usual[bins], axis=0)
    noise[:, heard[is_noisy]] = np.maximum(powers - gains * usual, noise[:, heard])[:, is_noisy]
    return noise


def noisy_channels(noise: Array, background: Background, sensors: Sequence[str]) -> tuple[str, ...]:
    """A note on the channels whose own noise stands out, if any does."""
    own, sound = np.median(noise, axis=0), np.median(background.powers, axis=0) + TINIEST
    # A channel with more gain has more noise, and one with less has a larger share of it. Neither is at fault.
    times = np.minimum(*(one / (np.quantile(one, 0.5, method="lower") + TINIEST) for one in (own, own / sound)))
    noisy = np.flatnonzero((times > _NOISY) & (own > _LEAST_SHARE / 10 * sound)).tolist()
    if not noisy:
        return ()
    said = [
        f"Sensor {sensors[index]} is noisy: {own[index] / sound[index]:.1%} of its power is its own hiss."
        for index in noisy
    ]
    return (f"{' '.join(said)} That was allowed for and changes no gain. Check the preamplifier and its cable.",)


def _common_floor(covariance: Array, field: Array, bins: Array) -> float:
    """A flat noise at all sensors is what their weakest pattern holds, less what a diffuse `field` puts there."""
    rank = min(covariance.shape[1] // 8, 4)  # not the very least of many, which chance or one faulty channel sets
    roots = np.sqrt(np.diagonal(covariance[bins], axis1=1, axis2=2).real)
    weakest, of_field = (
        np.linalg.eigvalsh(one)[:, rank] for one in (covariance, field * roots[:, :, None] * roots[:, None])
    )
    return max(float(min(weakest.min(), np.max(weakest[bins] - of_field))), 0.0)


def _unit_diagonal(matrices: Array) -> Array:
    roots = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2).real)
    return matrices / roots[:, :, None] / roots[:, None]


def _unpredictable(coherence: Array) -> Array:
    """The share (frequencies, sensors) of each sensor that the best mix of the others leaves."""
    inverse = np.linalg.inv(coherence + _RIDGE * np.eye(coherence.shape[1]))
    return 1 / np.diagonal(inverse, axis1=1, axis2=2).real


def _noise_shares(coherence: Array, field: Array) -> tuple[Array, Array]:
    """The shares (frequencies, sensors) of noise that make a diffuse `field` as unpredictable, and their sigmas."""
    seen = _unpredictable(coherence)
    shares = np.zeros(seen.shape) + seen.min(axis=1, keepdims=True) / 2
    for _ in range(_ROUNDS):
        roots = np.sqrt(1 - shares)
        of_field = _unpredictable(field * roots[:, :, None] * roots[:, None] + shares[:, None] * np.eye(len(seen.T)))
        of_field -= shares
        # Direct sound makes all sensors more predictable than a diffuse field does.
        of_field *= np.median(np.minimum(seen / (of_field + shares), 1), axis=1, keepdims=True)
        shares = (shares + np.clip(seen - of_field, 0, 0.99)) / 2
    return shares, _OF_FIELD * np.maximum(of_field, np.median(seen, axis=1, keepdims=True))
