"""Levels from all that each sensor hears. Reverberation has the same power everywhere, so it is evidence.

For group g of places, frequency f and sensor m, with P the power less the sensor's noise:

    log P[g, f, m] / 2  =  level[f, m] + source[g, f] + trends[g, m] . b
                           + log((1 - d) diffuse[f, m] + d direct[g, f, m]) / 2

d is the share of direct sound, and `direct` and `diffuse` are the powers that the propagation gives, with a mean of 1.
The two trends, towards the source and off its axis, take up what is not known of its distance, its beam and the
array's body. Unlike a fit to the direct sound, this does not favour the sensors that are most coherent with the rest.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINIEST, TINY, Array, power, rms
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.refining.fine import FineFit
from calibapp_arrays.fitting.broadband.shared.reverberation import diffuse_shares
from calibapp_arrays.fitting.groups import studentised
from calibapp_arrays.physics.aperture import Aperture

_NOISE_MARGIN = 10.0  # a band counts a quarter at this signal-to-noise ratio, since the noise is only roughly known
# Prior spreads of the trends. Towards the source: of 1 / distance per metre if that is not measured, else as a share
# of it. Off its axis: a pattern ((1 + cos) / 2)^n gives -n / 4, and loudspeakers reach n = 4 within the band.
_UNKNOWN_NEARNESS = 0.8
_KNOWN_NEARNESS = 0.25
_BEAM = 0.4
_DIRECT_SHARE = 0.3  # the prior spread of the error in d, as a share of it
_MOST_DIRECT = 0.98  # no real pattern's null is deeper than 17 dB
# A trend this many spreads from its prior shows a body. Its effect is not quite linear, so a share stays unknown.
_UNFORESEEN = 3.5
_NONLINEAR = 0.35
_LEAST_SHADOW = 0.04  # nepers; a loudspeaker's beam can mimic less
_NOISE_ERROR = 0.07  # sensors' own noise differs by about 0.3 dB from what is taken off
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class LevelFit:
    """`raw` (frequencies, sensors) are log corrections, with `influences` and `leverages` per group of places.

    `trust` is each frequency's freedom from noise. `covariance` is what the trends' uncertainty adds to the mean
    level's. `shadow` is the RMS level, in nepers, of any plain effect of the direction that the propagation lacks.
    `scene_errors` (scenes, sensors) are the levels that the fit leaves in each scene.
    """

    raw: Array
    influences: Array
    leverages: Array
    trust: Array
    covariance: Array
    shadow: float
    scene_errors: Array


def fit_levels(aperture: Aperture, scenes: Scenes, wavenumbers: Array, near: bool, fit: FineFit) -> LevelFit:
    """`near` says whether the sources' distances were fitted."""
    # Powers can be summed only over scenes in which the same sensors work.
    keys = np.column_stack([fit.groups, scenes.reverberant, scenes.missing])
    first, cells = np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]
    members = (cells.ravel() == np.arange(len(first))[:, None]) * (fit.weights + 1e-6 * fit.weights.max())
    counts, heard = members.sum(axis=1), ~scenes.missing[first]
    members = members / counts[:, None]
    places = members @ fit.places
    steering, diffuse = aperture.steering_over(places, wavenumbers), aperture.coherence(wavenumbers)
    direct = _direct_shares(steering, diffuse, members, scenes, fit) * ~scenes.reverberant[first]

    total, floor = (members @ scenes.powers).swapaxes(0, 1), scenes.noise
    signal = np.maximum(total - floor, 0.05 * total) + TINIEST
    noisiness = np.sum(floor / signal * heard[:, None], axis=2) / heard.sum(axis=1, keepdims=True)
    clean = 1 / (1 + _NOISE_MARGIN * noisiness) ** 2
    weights = (counts[:, None] * clean)[..., None] * heard[:, None]
    all_round = np.diagonal(diffuse, axis1=1, axis2=2).real
    excess = (power(steering) / power(steering).mean(axis=2, keepdims=True)).swapaxes(0, 1) - all_round
    expected = all_round + np.minimum(direct, _MOST_DIRECT)[:, None, None] * excess
    seen = np.log(signal / expected) / 2

    trends, priors = _trends(aperture, places, direct, near)
    if not aperture.is_free:  # what is least known is then the share of direct sound
        trends[..., 0], priors[0] = direct[:, None] * np.mean(excess / expected, axis=1) / 2, _DIRECT_SHARE
        trends -= trends.mean(axis=1, keepdims=True)
    sizes, covariance, unforeseen = _fit_trends(_two_way(seen, weights)[1], weights, trends, priors)
    levels, residuals = _two_way(seen - (trends @ sizes)[:, None], weights)
    shares, groups = weights / weights.sum(axis=0), fit.groups[first] == np.arange(fit.groups.max() + 1)[:, None]
    leverages = np.tensordot(groups, shares, 1)
    influences = studentised(-np.tensordot(groups, shares * residuals, 1), leverages)
    effect = np.einsum("cm,cmt->mt", shares.mean(axis=1), trends)
    shadow = unforeseen * rms(trends[..., 0])
    unsure_noise = _NOISE_ERROR / 2 * np.sum(weights * floor / signal, axis=(0, 1)) / weights.sum(axis=(0, 1))
    own = np.log((scenes.powers + TINIEST) / (total + TINIEST)[cells.ravel()].swapaxes(0, 1)).swapaxes(0, 1) / 2
    own = np.average(own + residuals[cells.ravel()], 1, np.broadcast_to(scenes.audible.T[..., None] ** 2, own.shape))
    own -= np.sum(own * ~scenes.missing, axis=1, keepdims=True) / np.sum(~scenes.missing, axis=1, keepdims=True).clip(1)
    return LevelFit(
        -levels,
        influences - influences.mean(axis=2, keepdims=True),
        leverages.mean(axis=(1, 2)),
        counts @ clean / counts.sum(),
        effect @ covariance @ effect.T + np.diag(unsure_noise**2),
        shadow if shadow > _LEAST_SHADOW else 0.0,
        own * ~scenes.missing,
    )


def _direct_shares(steering: Array, diffuse: Array, members: Array, scenes: Scenes, fit: FineFit) -> Array:
    """From the share of the power that a beam on the source takes, less what it would take of diffuse sound."""
    room = 1 - diffuse_shares(steering, diffuse)
    unexplained, audible = (
        1 - (fit.matches * np.median(scenes.coherence, axis=1)) @ members.T,
        scenes.audible @ members.T,
    )
    return np.clip(
        1 - np.sum(audible * unexplained, axis=0) / np.maximum(np.sum(audible * room, axis=0), 1e-6), 0.05, 1
    )


def _trends(aperture: Aperture, places: Array, direct: Array, near: bool) -> tuple[Array, Array]:
    """(cells, sensors, 2), and the prior spread of their sizes."""
    along, nearness = places[:, :-1] @ aperture.points.T, np.maximum(places[:, -1:], 0)
    across = np.maximum(aperture.squares - along**2, 0) * nearness**2
    trends = np.stack([along, across], axis=2) * direct[:, None, None]
    # An array that is small beside the distance measures it poorly, even if it has sensors enough.
    spread = _KNOWN_NEARNESS * nearness.mean()
    if near:
        spread += _UNKNOWN_NEARNESS * np.exp(-aperture.radius / 0.1)
    elif nearness.any():
        spread += _UNKNOWN_NEARNESS
    return trends - trends.mean(axis=1, keepdims=True), np.array([max(spread, 0.02), _BEAM])


def _two_way(seen: Array, weights: Array) -> tuple[Array, Array]:
    """Each sensor's mean (frequencies, sensors) once each cell's own is taken out, and the residuals."""
    levels = np.zeros(seen.shape[1:])
    for _ in range(1 if weights.all() else _ROUNDS):
        own = np.sum(weights * (seen - levels), axis=2, keepdims=True) / weights.sum(axis=2, keepdims=True)
        levels = np.sum(weights * (seen - own), axis=0) / weights.sum(axis=0)
    return levels - levels.mean(axis=1, keepdims=True), seen - own - levels


def _fit_trends(residuals: Array, weights: Array, trends: Array, priors: Array) -> tuple[Array, Array, float]:
    """The trends' sizes and covariance, from the differences between places, and the first if it is unforeseen."""
    totals = weights.sum(axis=1)
    roots = np.sqrt(totals / totals.mean())
    seen = np.sum(weights * residuals, axis=1) / np.maximum(totals, TINIEST) * roots
    design = (trends - np.einsum("cm,cmt->mt", totals / totals.sum(axis=0), trends)) * roots[..., None]
    gram, projections = np.einsum("cmt,cmu->ctu", design, design), np.einsum("cmt,cm->ct", design, seen)
    lengths = gram.sum(axis=0).diagonal() + TINY
    alone = np.linalg.lstsq(gram.sum(axis=0) + 1e-6 * np.diag(lengths), projections.sum(axis=0))[0]
    spare = len(seen) - 2
    if spare < 1:
        return np.zeros(2), np.diag(priors**2), 0.0
    # A room's errors are smooth, as the trends are, so the noise is taken along each trend and not per sensor.
    scatter = np.sum((projections - gram @ alone) ** 2, axis=0) / lengths * len(seen) / spare * (1 + 2 / spare)
    noise = np.sqrt(scatter + np.mean(seen**2) * 1e-3 + TINY)
    is_unforeseen = abs(alone[0]) > _UNFORESEEN * np.hypot(priors[0], noise[0] / np.sqrt(lengths[0]))
    unforeseen = abs(alone[0]) if is_unforeseen else 0.0
    priors = np.hypot(priors, [unforeseen, 0])
    covariance = np.linalg.inv(gram.sum(axis=0) / np.outer(noise, noise) + np.diag(priors**-2))
    sizes = covariance @ (gram.sum(axis=0) / np.outer(noise, noise) @ alone)
    return sizes, covariance + np.diag([_NONLINEAR * unforeseen, 0]) ** 2, float(unforeseen)
