"""Levels from all that each sensor hears. Reverberation has the same power everywhere, so it is evidence.

For group g of places, frequency f and sensor m, with P the power less the sensor's noise:

    log P[g, f, m] / 2  =  level[f, m] + source[g, f] + log(1 - d + d / ratio[m]^2) / 2 + trends[g, m] . b

d is the share of direct sound and `ratio` the sensor's distance from the source over the centre's. The two trends,
towards the source and off its axis, take up what is not known of its distance and its beam. Unlike a fit to the
direct sound, this does not favour the sensors that are most coherent with the rest.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, power
from calibapp_arrays.aperture import Aperture
from calibapp_arrays.broadband.fine import FineFit
from calibapp_arrays.broadband.scenes import Scenes

_NOISE_MARGIN = 10.0  # a band counts a quarter at this signal-to-noise ratio, since the noise is only roughly known
# Prior spreads of the trends. Towards the source: of 1 / distance per metre if that is not measured, else as a share
# of it. Off its axis: a pattern ((1 + cos) / 2)^n gives -n / 4, and loudspeakers reach n = 4 within the band.
_UNKNOWN_NEARNESS, _KNOWN_NEARNESS, _BEAM = 0.8, 0.25, 0.4
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class LevelFit:
    """`raw` (frequencies, sensors) are log corrections, with `influences` and `leverages` per group of places.

    `trust` is each frequency's freedom from noise. `covariance` is what the trends' uncertainty adds to the mean
    level's. `facing` is how much louder a sensor gets per metre towards the source, beyond what its distance explains,
    with its standard error.
    """

    raw: Array
    influences: Array
    leverages: Array
    trust: Array
    covariance: Array
    facing: tuple[float, float]


def fit_levels(
    aperture: Aperture, scenes: Scenes, noise: Array, wavenumbers: Array, near: bool, fit: FineFit
) -> LevelFit:
    """`noise` (frequencies, sensors) is the power that does not follow the source."""
    # Powers can be summed only over scenes in which the same sensors work.
    keys = np.column_stack([fit.groups, scenes.reverberant, scenes.missing])
    first, cells = np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]
    members = (cells.ravel() == np.arange(len(first))[:, None]) * (fit.weights + 1e-6 * fit.weights.max())
    counts, heard = members.sum(axis=1), ~scenes.missing[first]
    members = members / counts[:, None]
    places = members @ fit.places
    direct = _direct_shares(aperture, wavenumbers, places, members, scenes, fit) * ~scenes.reverberant[first]

    total, floor = (members @ scenes.powers).swapaxes(0, 1), noise
    signal = np.maximum(total - floor, 0.05 * total) + np.finfo(float).tiny
    noisiness = np.sum(floor / signal * heard[:, None], axis=2) / heard.sum(axis=1, keepdims=True)
    clean = 1 / (1 + _NOISE_MARGIN * noisiness) ** 2
    weights = (counts[:, None] * clean)[..., None] * heard[:, None]
    ratios = aperture.paths(places)[1]
    seen = (np.log(signal) - np.log(1 + direct[:, None] * (ratios**-2 - 1))[:, None]) / 2

    trends, priors = _trends(aperture, places, direct, near)
    sizes, covariance, facing = _fit_trends(_two_way(seen, weights)[1], weights, trends, priors)
    levels, residuals = _two_way(seen - (trends @ sizes)[:, None], weights)
    shares, groups = weights / weights.sum(axis=0), fit.groups[first] == np.arange(fit.groups.max() + 1)[:, None]
    leverages = np.tensordot(groups, shares, 1)
    influences = -np.tensordot(groups, shares * residuals, 1) / np.sqrt(np.maximum(1 - leverages, 0.05))
    effect = np.einsum("cm,cmt->mt", shares.mean(axis=1), trends)
    return LevelFit(
        -levels,
        influences - influences.mean(axis=2, keepdims=True),
        leverages.mean(axis=(1, 2)),
        counts @ clean / counts.sum(),
        effect @ covariance @ effect.T,
        facing,
    )


def _direct_shares(
    aperture: Aperture, wavenumbers: Array, places: Array, members: Array, scenes: Scenes, fit: FineFit
) -> Array:
    """From the share of the power that a beam on the source takes, less what it would take of diffuse sound."""
    steering = aperture.steering_over(places, wavenumbers)
    diffuse = aperture.coherence(wavenumbers)
    by_chance = np.sum((steering @ diffuse) * steering.conj(), axis=2).real / power(steering).sum(axis=2)
    room = 1 - by_chance / len(aperture.points)
    lost = 1 - (fit.shares * np.median(scenes.coherence, axis=1)) @ members.T
    return np.clip(1 - lost.sum(axis=0) / np.maximum(room.sum(axis=0), 1e-6), 0.05, 1)


def _trends(aperture: Aperture, places: Array, direct: Array, near: bool) -> tuple[Array, Array]:
    """(cells, sensors, 2), and the prior spread of their sizes."""
    along, nearness = places[:, :-1] @ aperture.points.T, np.maximum(places[:, -1:], 0)
    across = np.maximum(aperture.squares - along**2, 0) * nearness**2
    trends = np.stack([along, across], axis=2) * direct[:, None, None]
    # An array that is small beside the distance measures it poorly, even if it has sensors enough.
    spread = _KNOWN_NEARNESS * nearness.mean() + (
        _UNKNOWN_NEARNESS * np.exp(-aperture.radius / 0.1) if near else _UNKNOWN_NEARNESS * bool(nearness.any())
    )
    return trends - trends.mean(axis=1, keepdims=True), np.array([max(spread, 0.02), _BEAM])


def _two_way(seen: Array, weights: Array) -> tuple[Array, Array]:
    """Each sensor's mean (frequencies, sensors) once each cell's own is taken out, and the residuals."""
    levels = np.zeros(seen.shape[1:])
    for _ in range(1 if weights.all() else _ROUNDS):
        own = np.sum(weights * (seen - levels), axis=2, keepdims=True) / weights.sum(axis=2, keepdims=True)
        levels = np.sum(weights * (seen - own), axis=0) / weights.sum(axis=0)
    return levels - levels.mean(axis=1, keepdims=True), seen - own - levels


def _fit_trends(
    residuals: Array, weights: Array, trends: Array, priors: Array
) -> tuple[Array, Array, tuple[float, float]]:
    """The trends' sizes and covariance, which only the differences between places can show, and the first unshrunk."""
    totals = weights.sum(axis=1)
    roots = np.sqrt(totals / totals.mean())
    seen = np.sum(weights * residuals, axis=1) / np.maximum(totals, np.finfo(float).tiny) * roots
    design = (trends - np.einsum("cm,cmt->mt", totals / totals.sum(axis=0), trends)) * roots[..., None]
    gram, pulls = np.einsum("cmt,cmu->ctu", design, design), np.einsum("cmt,cm->ct", design, seen)
    lengths = gram.sum(axis=0).diagonal() + np.finfo(float).tiny ** 0.25
    alone = np.linalg.lstsq(gram.sum(axis=0) + 1e-6 * np.diag(lengths), pulls.sum(axis=0))[0]
    spare = len(seen) - 2
    if spare < 1:
        return np.zeros(2), np.diag(priors**2), (0.0, np.inf)
    # A room's errors are smooth, as the trends are, so the noise is taken along each trend and not per sensor.
    scatter = np.sum((pulls - gram @ alone) ** 2, axis=0) / lengths * len(seen) / spare * (1 + 2 / spare)
    noise = np.sqrt(scatter + np.mean(seen**2) * 1e-3 + np.finfo(float).tiny ** 0.25)
    covariance = np.linalg.inv(gram.sum(axis=0) / np.outer(noise, noise) + np.diag(priors**-2))
    sizes = covariance @ (gram.sum(axis=0) / np.outer(noise, noise) @ alone)
    return sizes, covariance, (float(alone[0]), float(noise[0] / np.sqrt(lengths[0])))
