"""The tilt and curvature from the direct sound, where a turn is not quite a shift of the sources.

With a body or a directivity the levels show a source's direction too; near a large array a wavefront is no parabola;
and a 3-D array sees the whole direction, whose length is 1. One Gauss-Newton step of the full fit takes up all three:

    signature - a c  =  c (da/dplace x step[scene] - j k a x turn + nuisances)

with each scene's step eliminated. The nuisances are the sensors' levels along the tilt, how strongly levels follow the
direction, and the length of all directions. Reverberation changes the last two.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINY, Array, power
from calibapp_arrays.fitting.groups import studentised
from calibapp_arrays.fitting.tilt.clues import Clue, Shifts, jackknife_covariance

_NEAR = 0.2  # the array's radius over the sources' distance, from which wavefronts are plainly not parabolas
_OVERLAP = 10.0  # so many frequencies and scenes count as one, since they share their reflections
_OWN_LENGTH = 0.03  # the spread of one direction's length
# Prior spreads: of the length that all directions share, and of the strength of a pattern as a share of it. In free air
# the pattern is that of spreading, which a body or a loudspeaker's beam can swamp.
_SHARED_LENGTH = 0.04
_PATTERN_STRENGTH = 0.2
_SPREADING_STRENGTH = 3.0
_SHARED_ERROR = 0.1  # the correlation between places' errors. Tuned on `benchmarks ordinary`, seeds under 1000


@dataclass(frozen=True, eq=False)
class DirectSound:
    """The fit's corrected `signatures` (frequencies, scenes, sensors), `places`, and `groups` of places.

    `weights` (frequencies, scenes) times `precision` (frequencies, sensors, sensors) inverts their covariance.
    """

    signatures: Array
    places: Array
    groups: Array
    weights: Array
    precision: Array
    wavenumbers: Array


def shows_tilt(shifts: Shifts, places: Array) -> bool:
    """Whether there is anything to find. A small flat array in free air fits any tilt exactly."""
    aperture = shifts.aperture
    return not aperture.is_free or aperture.dimensions == 3 or aperture.radius * np.median(places[:, -1]) > _NEAR


def direct_sound_clue(sound: DirectSound, shifts: Shifts, is_ranged: bool) -> Clue:
    """`is_ranged` says that each source's distance was fitted."""
    aperture, count = shifts.aperture, int(shifts.is_open.sum())
    own = aperture.dimensions + is_ranged
    grams = _with_lengths(_grams(sound, shifts, is_ranged), sound, aperture.dimensions)
    ridge = 1e-6 * np.eye(own) * (np.diagonal(grams, axis1=1, axis2=2)[:, None, :own] + TINY)
    reduced = grams[:, own:, own:] - grams[:, own:, :own] @ np.linalg.solve(
        grams[:, :own, :own] + ridge, grams[:, :own, own:]
    )
    members = np.unique(sound.groups)[:, None] == sound.groups
    reduced = np.tensordot(members, reduced, 1)
    informations, gradients = reduced[:, :-1, :-1], reduced[:, :-1, -1]

    strength = _SPREADING_STRENGTH if aperture.is_free else _PATTERN_STRENGTH
    information = informations.sum(axis=0)
    prior = np.diag([*1e-9 * information.diagonal()[:-2] + TINY, strength**-2, _SHARED_LENGTH**-2])
    inverse = np.linalg.inv(information + prior)
    found = inverse @ gradients.sum(axis=0)
    leverages = np.einsum("pq,gqp->g", inverse, informations).clip(TINY)
    influences = (gradients - informations @ found) @ inverse[:count].T
    influences = studentised(influences, np.minimum(leverages, 0.8)[:, None])
    scatter = jackknife_covariance(influences, leverages, inverse[:count] @ information @ inverse[:count].T)
    covariance = scatter * (1 + _SHARED_ERROR * len(members)) + inverse[:count] @ prior @ inverse[:count].T
    kind = "response" if not aperture.is_free else "sphere" if aperture.dimensions == 3 else "wavefront"
    return Clue.of(kind, found[:count], covariance, shifts.is_open)


def _grams(sound: DirectSound, shifts: Shifts, is_ranged: bool) -> Array:
    """Per scene, the products of these with each other: its own step, the turn, the nuisances and the residual."""
    aperture, wavenumbers = shifts.aperture, sound.wavenumbers
    steering = aperture.steering_over(sound.places, wavenumbers)[:, :, None]
    filters = steering @ sound.precision[:, None].conj()
    lengths = np.sum(filters.conj() * steering, axis=3, keepdims=True).real
    amplitudes = np.sum(filters.conj() * sound.signatures[:, :, None], axis=3, keepdims=True) / lengths
    turns, sizes = shifts.turns.T[shifts.is_open], np.sqrt(power(steering).mean(axis=3, keepdims=True))
    slopes = [
        aperture.derivatives(sound.places, wavenumbers, is_ranged),
        -1j * wavenumbers[:, None, None, None] * turns * steering,
        turns * steering,
        steering * (np.abs(steering) / sizes - 1),
        np.zeros_like(steering),  # the shared length, which only the prior knows
    ]
    columns = np.concatenate([*(amplitudes * one for one in slopes), sound.signatures[:, :, None]], axis=2)
    columns = columns.astype(np.complex64)
    columns -= steering * np.sum(filters.conj() * columns, axis=3, keepdims=True) / lengths
    whitened = columns @ sound.precision[:, None].conj() * sound.weights[..., None, None]
    return 2 / _OVERLAP * (columns.conj() @ whitened.swapaxes(2, 3)).real.sum(axis=0, dtype=float)


def _with_lengths(grams: Array, sound: DirectSound, axes: int) -> Array:
    """In three dimensions, with one more equation for each scene: its direction has the shared length."""
    if axes < 3:
        return grams
    lengths, rows = np.linalg.norm(sound.places[:, :-1], axis=1), np.zeros(grams.shape[:2])
    rows[:, :axes], rows[:, -2], rows[:, -1] = sound.places[:, :-1] / (lengths[:, None] + TINY), -1, 1 - lengths
    # A scene that is mostly reverberation has a short direction, and a low weight.
    quality = np.trace(grams[:, :axes, :axes], axis1=1, axis2=2)
    weights = np.minimum(quality / np.quantile(quality, 0.75), 1) ** 2 / _OWN_LENGTH**2
    weights /= np.bincount(sound.groups, weights * _OWN_LENGTH**2).clip(1)[sound.groups]
    return grams + weights[:, None, None] * rows[:, :, None] * rows[:, None]
