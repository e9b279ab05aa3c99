"""The tilt and curvature from the direct sound, where a turn is not quite a shift of the sources.

With a body or a directivity the levels show a source's direction too, and near an array so does its spreading. A 3-D
array sees the whole direction, whose length is 1. And sources are between an arm's length and the walls, which leaves a
small array next to no curvature. One Gauss-Newton step of the full fit takes up all of these:

    signature - a c  =  c (da/dplace x step[scene] - j k a x turn + nuisances)

with each scene's step eliminated. The nuisances are the sensors' levels along the tilt, how strongly levels follow the
direction, the length of all directions, which reverberation shortens, and the sources' mean nearness.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINY, Array, power
from calibapp_arrays.fitting.groups import studentised
from calibapp_arrays.fitting.tilt.clues import NEARNESS_SPREAD, USUAL_NEARNESS, Clue, Shifts, jackknife_covariance

_OVERLAP = 5.0  # so many frequencies and scenes count as one, since they share their reflections
_OWN_LENGTH = 0.03  # the spread of one direction's length
# Prior spreads: of the length that all directions share, and of the strength of a pattern as a share of it. In free air
# the pattern is that of spreading, which a body or a loudspeaker's beam can swamp.
_SHARED_LENGTH = 0.04
_PATTERN_STRENGTH = 0.2
_SPREADING_STRENGTH = 3.0
_LEAST_ERROR = 0.01  # in direction cosines, as no body or pattern is ideal. In free air the positions set the limit
_LONGEST_TURN = 1.5  # radians RMS at the top of the band, as far as one linear step can be believed
# Reverberation that scatters a direction by e pulls all by the first times e over the directions' variance, and
# shortens them by the second times e. Tuned on `benchmarks ordinary`, seeds under 1000.
_PULL = 0.25
_SHORTENING = 4.0

_LEAST_SPREAD = 0.02  # in direction cosines, for a source that stands still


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
    direction_error: float  # the usual one of a scene, in direction cosines


def direct_sound_clue(
    sound: DirectSound,
    shifts: Shifts,
) -> Clue | None:
    """None for a few sensors in one plane in free air, which fit any tilt."""
    aperture, count, is_ranged = shifts.aperture, int(shifts.is_open.sum()), shifts.has_nearness
    if aperture.is_free and aperture.dimensions < 3 and not is_ranged:
        return None
    own = aperture.dimensions + is_ranged
    grams = _with_priors(_grams(sound, shifts), sound, shifts)
    ridge = 1e-6 * np.eye(own) * (np.diagonal(grams, axis1=1, axis2=2)[:, None, :own] + TINY)
    reduced = grams[:, own:, own:] - grams[:, own:, :own] @ np.linalg.solve(
        grams[:, :own, :own] + ridge, grams[:, :own, own:]
    )
    members = np.unique(sound.groups)[:, None] == sound.groups
    reduced = np.tensordot(members, reduced, 1)
    informations, gradients = reduced[:, :-1, :-1], reduced[:, :-1, -1]

    strength = _SPREADING_STRENGTH if aperture.is_free else _PATTERN_STRENGTH
    length = np.hypot(_SHARED_LENGTH, _SHORTENING * sound.direction_error)
    information = informations.sum(axis=0)
    prior = np.diag([*1e-9 * information.diagonal()[:-3] + TINY, *np.array([strength, length, NEARNESS_SPREAD]) ** -2])
    inverse = np.linalg.inv(information + prior)
    found = inverse @ gradients.sum(axis=0)
    leverages = np.einsum("pq,gqp->g", inverse, informations).clip(TINY)
    influences = (gradients - informations @ found) @ inverse[:count].T
    influences = studentised(influences, np.minimum(leverages, 0.8)[:, None])
    scatter = jackknife_covariance(influences, leverages, inverse[:count] @ information @ inverse[:count].T)
    covariance = scatter + inverse[:count] @ prior @ inverse[:count].T
    # Nuisances far beyond their priors show a wrong model, and a long step a fit that has not found its way.
    turn = sound.wavenumbers[-1] * np.std(shifts.turns[:, shifts.is_open] @ found[:count])
    covariance = (covariance + _floor(sound, shifts)) * max(found @ prior @ found / 3, 1) ** 2
    covariance += (turn / _LONGEST_TURN) ** 8 * np.outer(found[:count], found[:count])
    kind = "response" if not aperture.is_free else "sphere" if aperture.dimensions == 3 else "wavefront"
    return Clue.of(kind, found[:count], covariance, shifts.is_open)


def _floor(sound: DirectSound, shifts: Shifts) -> Array:
    """The covariance of what all places share: errors of the positions or of the pattern, and the room's pull."""
    aperture = shifts.aperture
    of_model = aperture.tolerance / aperture.radius if aperture.is_free else _LEAST_ERROR
    floor = np.diag(np.append(np.full(aperture.dimensions, of_model), of_model / aperture.radius) ** 2)
    # Along an axis on which the sources hardly move, their scatter would pass for a walk round the array.
    spread = np.atleast_2d(np.cov(sound.places[:, :-1].T, ddof=0)) + _LEAST_SPREAD**2 * np.eye(aperture.dimensions)
    floor[:-1, :-1] += (_PULL * sound.direction_error) ** 2 * np.linalg.inv(spread @ spread)
    return floor[np.ix_(shifts.is_open, shifts.is_open)]


def _grams(sound: DirectSound, shifts: Shifts) -> Array:
    """Per scene, the products of these with each other: its own step, the turn, the nuisances and the residual."""
    aperture, wavenumbers = shifts.aperture, sound.wavenumbers
    steering = aperture.steering_over(sound.places, wavenumbers)[:, :, None]
    filters = steering @ sound.precision[:, None].conj()
    lengths = np.sum(filters.conj() * steering, axis=3, keepdims=True).real
    amplitudes = np.sum(filters.conj() * sound.signatures[:, :, None], axis=3, keepdims=True) / lengths
    turns, sizes = shifts.turns.T[shifts.is_open], np.sqrt(power(steering).mean(axis=3, keepdims=True))
    slopes = [
        aperture.derivatives(sound.places, wavenumbers, shifts.has_nearness),
        -1j * wavenumbers[:, None, None, None] * turns * steering,
        turns * steering,
        steering * (np.abs(steering) / sizes - 1),
    ]
    columns = np.concatenate([*(amplitudes * one for one in slopes), sound.signatures[:, :, None]], axis=2)
    columns = columns.astype(np.complex64)
    columns -= steering * np.sum(filters.conj() * columns, axis=3, keepdims=True) / lengths
    whitened = columns @ sound.precision[:, None].conj() * sound.weights[..., None, None]
    grams = 2 / _OVERLAP * (columns.conj() @ whitened.swapaxes(2, 3)).real.sum(axis=0, dtype=float)
    # The shared length and nearness come before the residual. Only the priors know of them.
    return np.insert(np.insert(grams, [-1, -1], 0, axis=1), [-1, -1], 0, axis=2)


def _with_priors(grams: Array, sound: DirectSound, shifts: Shifts) -> Array:
    """With two more equations for each scene: its nearness, and in 3-D its direction's length, are the shared ones."""
    axes, lengths = shifts.aperture.dimensions, np.linalg.norm(sound.places[:, :-1], axis=1)
    rows = np.zeros((len(grams), 2, grams.shape[1]))
    if axes == 3:
        rows[:, 0, :axes] = sound.places[:, :-1] / (lengths[:, None] + TINY)
        rows[:, 0, -3], rows[:, 0, -1] = -1, 1 - lengths
    if shifts.has_nearness:
        rows[:, 1, axes], rows[:, 1, -2], rows[:, 1, -1] = 1, -1, USUAL_NEARNESS - sound.places[:, -1]
    rows /= np.array([[_OWN_LENGTH], [NEARNESS_SPREAD]])
    # A scene that is mostly reverberation has a short direction, and a low weight. One place counts once.
    quality = np.trace(grams[:, :axes, :axes], axis1=1, axis2=2)
    weights = np.minimum(quality / (np.quantile(quality, 0.75) + TINY), 1) ** 2
    weights /= np.bincount(sound.groups, weights).clip(1)[sound.groups]
    return grams + weights[:, None, None] * rows.swapaxes(1, 2) @ rows
