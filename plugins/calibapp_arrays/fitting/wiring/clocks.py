"""Finds groups of channels that lag by whole samples, or whose clock drifts.

    delay[block, m]  =  (what a source's place explains) + own[m] + (lag + drift x time) x (m is in the group)

A lag is partly a tilt, which no recording shows. What fixes it is that interfaces hold runs of channels or take them
in turn, so few groups are possible, and that the sensors' own delays are small.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.special import fdtrc

from calibapp.plugin import ROUNDING, TINIEST, Array, power, rms
from calibapp_arrays.fitting.wiring.timing import Timing

_OWN_DELAY = 20e-6  # seconds RMS, where too few sensors are left to measure it
_MEAN_DIRECTION = 0.5  # the prior spread of the sources' mean direction cosine
_MOST_GROUPS = 4
_BY_CHANCE = 1e-3  # that any of the possible groups would fit so well
# Where the sensors' own delays could explain it all, a lag is unlikely beforehand and the fit corrects most of it
# anyway.
_ORDINARY = 1.5
_BY_RARE_CHANCE = 1e-6
_LONGEST = 1.0  # of a direction's cosines together
_OVERSHOOT = 0.03  # the error by which a direction may seem longer
_OUTLYING = 4.0  # times the better blocks' distance from the usual pattern; position errors vary by less
_STEADY = 3.0  # a lag over its scatter from block to block
_UNLIKELY = 0.03
_ALIKE = 0.01  # the share of a group's pattern by which another may differ, and still fit as well
_LEAST_DRIFT = 70e-6  # seconds over a take; a walk past sensors that are 3 mm off can mimic a third of it
_PLAIN_DRIFT = 400e-6  # no misfit of the geometry gives this much
_SIGNIFICANT = 8.0  # standard errors, as neighbouring blocks share their place
_STRAIGHT = 0.8  # the share of a group's changing delay that a steady drift must explain
_VISIBLE = 0.01  # the squared length of what the tilts leave of a group; a group with less is a tilt


@dataclass(frozen=True, eq=False)
class Lags:
    """`samples` per channel, the least 0. `sigma` is the uncertainty, in seconds, of the tilt that they bring.

    That tilt's RMS error is unlikely to exceed `worst`.
    """

    samples: Array
    sigma: Array
    worst: float = 0.0


def steady_blocks(timing: Timing, transit: float, rate: float) -> Array:
    """The blocks in which no channel's peak is a reflection's, which would lie further off than any wave could."""
    apart = timing.times[:, None] - timing.times
    late, early = np.nonzero((apart > np.ptp(timing.times) / 4) & (timing.takes[:, None] == timing.takes))
    slopes = (
        np.median((timing.delays[late] - timing.delays[early]) / apart[late, early, None], axis=0)
        if len(late) > 2
        else 0
    )
    rest = timing.delays - timing.times[:, None] * slopes
    return np.abs(rest - np.median(rest, axis=0)).max(axis=1) < 2 * transit + 2 / rate


def find_lags(
    blocks: Array, shapes: Array, tilts: int, numbers: Array, transit: float, rate: float, search: bool
) -> Lags:
    """From the delays (blocks, channels).

    `shapes` (channels, count) are those of `tilts` unit directions, then a nearness.

    Groups that are further apart than any wave could put them are always found; others only with `search`.
    """
    free = np.column_stack([np.ones(blocks.shape[1]), shapes])
    blocks = _agreeing(blocks, free) if search else blocks
    delays = blocks.mean(axis=0)
    ranked = np.sort(delays)
    edges = ranked[1:][np.diff(ranked) > 1.2 * transit + 2 / rate]
    groups = [delays >= edge for edge in edges]
    rival_tilt = 0.0
    for group in _plain_groups(delays, np.column_stack([free, *groups]), numbers) if search else []:
        likeliest, tilt = _likeliest_alike(group, blocks, np.column_stack([free, *groups]), tilts, numbers)
        if _is_steady(likeliest, blocks, np.column_stack([free, *groups])):
            groups, rival_tilt = [*groups, likeliest], max(rival_tilt, tilt)
    if not groups:
        return Lags(np.zeros(len(delays), int), np.zeros(len(delays)))
    design, members = np.column_stack([*groups, free]), np.array(groups, float).T
    spare, left = len(delays) - np.linalg.matrix_rank(design / np.linalg.norm(design, axis=0)), _outside(design, delays)
    variance = (power(left).sum() + _OWN_DELAY**2) / (spare + 1)
    priors = np.diag([0] * (len(groups) + 1) + [_MEAN_DIRECTION**-2] * shapes.shape[1])
    scales = np.linalg.norm(design, axis=0)
    covariance = np.linalg.inv((design.T @ design / variance + priors) / np.outer(scales, scales)) / np.outer(
        scales, scales
    )
    sizes, sigmas = (
        (covariance @ design.T @ delays / variance)[: len(groups)],
        np.sqrt(covariance.diagonal()[: len(groups)]),
    )
    whole, variances, worst = np.round(sizes * rate), np.zeros(len(delays)), rival_tilt
    for index, tilt in enumerate((members - _outside(free, members) - members.mean(axis=0)).T / rate):
        reach = min(int(4 * sigmas[index] * rate) + 1, 200)
        tried = whole[index] + np.arange(-reach, reach + 1)
        costs = ((tried / rate - sizes[index]) / sigmas[index]) ** 2
        for place, lag in enumerate(tried if tilts else ()):  # a wrong lag can push sources past the horizon
            shifts = members @ np.where(np.arange(len(whole)) == index, lag, whole) / rate
            directions = np.linalg.lstsq(free, (blocks - shifts).T, rcond=ROUNDING)[0][1 : 1 + tilts]
            costs[place] += _past_the_horizon(directions)
        chances = np.exp((costs.min() - costs) / 2) / np.exp((costs.min() - costs) / 2).sum()
        whole[index] = tried[chances.argmax()]
        misses = np.abs(tried - whole[index])
        variances += chances @ misses**2 * tilt**2
        worst = max(worst, rms(tilt) * np.quantile(misses, 1 - _UNLIKELY, weights=chances, method="inverted_cdf"))
    samples = (members @ whole).astype(int)
    return Lags(samples - samples.min(), np.sqrt(variances), float(worst))


def find_drift(timing: Timing, shapes: Array, numbers: Array) -> tuple[Array, float] | None:
    """The channels whose delay grows steadily against the others', and by how many seconds per second."""
    members = timing.takes[:, None] == timing.takes
    centring = np.eye(len(members)) - members / members.sum(axis=1)
    free = np.column_stack([np.ones(len(numbers)), shapes])
    times, changes = centring @ timing.times, _outside(free, (centring @ timing.delays).T)
    groups = _possible_groups(numbers)
    contrasts = _outside(free, groups.T.astype(float)).T
    lengths = power(contrasts).sum(axis=1)
    if len(times) - len(np.unique(timing.takes)) < 5 or not np.any(lengths > _VISIBLE):
        return None
    slopes = changes @ times / (times @ times)
    explained = (contrasts @ slopes) ** 2 / np.maximum(lengths, _VISIBLE)
    best = int(explained.argmax())
    # A walk in one sweep makes any misfit of the geometry change steadily too, so the direction is allowed for.
    paths = (centring @ timing.delays).T
    series, _, *moves = np.linalg.lstsq(np.column_stack([groups[best], free]), paths)[0]
    drift, own_times = (
        float(series @ times / (times @ times)),
        _outside(np.column_stack([np.ones(len(times)), *moves]), times),
    )
    own_drift = float(series @ own_times / (own_times @ own_times + TINIEST))
    scatter = rms(_outside(np.column_stack([np.ones(len(times)), times, *moves]), series))
    size = abs(drift) * np.ptp(times) * np.sqrt(lengths[best])
    is_steady = rms(drift * times) ** 2 > _STRAIGHT * rms(series) ** 2 and 2 * explained[best] > slopes @ slopes
    is_own = own_drift / drift > _STRAIGHT and abs(own_drift) * np.linalg.norm(own_times) > _SIGNIFICANT * scatter
    return (groups[best], drift) if is_steady and size > (_LEAST_DRIFT if is_own else _PLAIN_DRIFT) else None


def _agreeing(blocks: Array, free: Array) -> Array:
    """Without the blocks in which some channels locked on to a reflection. A lag is the same in all of them."""
    left = _outside(free, blocks.T).T
    apart = np.linalg.norm(left - np.median(left, axis=0), axis=1)
    return blocks[apart <= _OUTLYING * np.quantile(apart, 0.25)]


def _is_steady(group: Array, blocks: Array, design: Array) -> bool:
    """A lag is the same wherever the source is. What a near source's wavefront leaves on a large array is not."""
    contrast = _outside(design, group.astype(float))
    sizes = blocks @ contrast
    return bool(abs(sizes.mean()) > _STEADY * sizes.std())


def _possible_groups(numbers: Array) -> Array:
    """(groups, channels): all from some channel on, aligned blocks, and channels or pairs that are taken in turn."""
    places = numbers - numbers.min()
    groups = [places >= first for first in np.unique(places)[1:]]
    groups += [places // size == block for size in (2, 4, 8, 16) for block in range(1, places.max() // size)]
    groups += [places % period == turn for period in (2, 3, 4) for turn in range(period == 2, period)]
    groups += [places // size % 2 == 1 for size in (2, 4, 8)]
    return np.unique([group for group in groups if group.any() and not group.all()], axis=0)


def _plain_groups(delays: Array, design: Array, numbers: Array) -> list[Array]:
    """Forward selection. Each step must be significant, and so must all of them together."""
    groups, spare = (
        _possible_groups(numbers),
        len(delays) - scipy.linalg.orth(design / np.linalg.norm(design, axis=0)).shape[1],
    )
    chosen: list[Array] = []
    misfits, kept = [power(_outside(design, delays)).sum()], 0
    for count in range(1, min(_MOST_GROUPS, spare - 2) + 1):
        contrasts, left = _outside(design, groups.T.astype(float)).T, _outside(design, delays)
        chosen.append(groups[np.argmax((contrasts @ left) ** 2 / np.maximum(power(contrasts).sum(axis=1), _VISIBLE))])
        design = np.column_stack([design, chosen[-1]])
        misfits.append(power(_outside(design, delays)).sum() + TINIEST)
        last, together = (
            fdtrc(steps, spare - count, max(before / misfits[-1] - 1, 0) * (spare - count) / steps)
            * len(groups) ** steps
            for before, steps in ((misfits[-2], 1), (misfits[kept], count - kept))
        )
        is_ordinary = misfits[kept] / (spare - kept) < (_ORDINARY * _OWN_DELAY) ** 2
        kept = count if max(last, together) < (_BY_RARE_CHANCE if is_ordinary else _BY_CHANCE) else kept
    return chosen[:kept]


def _likeliest_alike(group: Array, blocks: Array, design: Array, tilts: int, numbers: Array) -> tuple[Array, float]:
    """On a grid, several groups differ only by a tilt. The one that leaves the likeliest directions.

    Also the RMS delay by which a rival that cannot be ruled out differs.
    """
    groups = _possible_groups(numbers)
    contrasts, own = _outside(design, groups.T.astype(float)).T, _outside(design, group.astype(float))
    alike = groups[
        (contrasts @ own) ** 2 > (1 - _ALIKE) * np.maximum(power(contrasts).sum(axis=1), _VISIBLE) * (own @ own)
    ]
    costs, lags = np.zeros(len(alike)), np.zeros(alike.shape)
    for index, one in enumerate(alike):
        columns = np.column_stack([design, one])
        lags[index] = one * np.linalg.lstsq(columns, blocks.mean(axis=0), rcond=ROUNDING)[0][-1]
        directions = np.linalg.lstsq(design, (blocks - lags[index]).T, rcond=ROUNDING)[0][1 : 1 + tilts]
        costs[index] = power(directions.mean(axis=1)).sum() / _MEAN_DIRECTION**2 + _past_the_horizon(directions)
    if len(alike) < 2:
        return group, 0.0
    rivals = lags[costs < costs.min() - 2 * np.log(_UNLIKELY)] - lags[costs.argmin()]
    return alike[costs.argmin()], float(rivals.std(axis=1).max())


def _past_the_horizon(directions: Array) -> float:
    """Twice the negative log likelihood of directions (coordinates, blocks) that are longer than any can be."""
    return float(max(np.quantile(np.linalg.norm(directions, axis=0), 0.95) - _LONGEST, 0) / _OVERSHOOT) ** 2


def _outside(design: Array, values: Array) -> Array:
    """What the columns of `design` leave of `values`."""
    basis = scipy.linalg.orth(design / np.linalg.norm(design, axis=0), rcond=1e-6)
    return values - basis @ (basis.T @ values)
