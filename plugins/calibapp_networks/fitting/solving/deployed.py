"""Nodes at sites of their own. They share a regional signal, and each has a local part:

    reading[m, t] = gain[m] x ((1 + swing[m]) regional[t] + mean[m] + local[m, t]) + zero[m]

A site's lasting swing and mean look just like a sensor's gain and zero. But sites that differ little from hour to hour
differ little for good, and in the same patterns. So the local parts' covariance says what the sites could explain.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINIEST, TINY, Array, Benefit, Check, Term, at_least, resolve_terms, rms
from calibapp_networks.fitting.shared import gauge
from calibapp_networks.fitting.shared.consensus import of_others
from calibapp_networks.fitting.shared.fit import NetworkFit
from calibapp_networks.fitting.shared.overlap import Lines, Overlaps
from calibapp_networks.fitting.solving.field import sensor_shares

# Lasting differences between sites, in units of their local parts, for the swing and the mean. Both were set on the
# weather stations of Molene, whose coast and inland differ as much as sites of one region do.
_SITES = np.array([0.7, 1.0])

_OWN_SOURCES = 0.5  # of the regional swing. Past it, as for traffic fumes, lasting differences grow faster still
_USUAL = 0.7  # of those, as a standard error
_KEPT = 1.0  # times what the sites could explain, for a part to go into a table that is made anyway
_CLEAR = 1.7  # the same for both parts together, to justify a table. Five real networks of good stations reach 1.2
_ALONE = 4.0  # the same, for one node among good ones
_SIGMAS_PER_MEDIAN = 1.48  # of a normal's absolute value
_MATCHED = 0.07  # of the swing; smaller differences need no table, whatever their cause
_SHARED_PATTERN = 0.2  # of the local parts' variance
_FEWEST_TO_SHARE = 6
_METHOD = (
    "The readings were split into a regional signal and each site's local part. Only differences that are large "
    "against the local parts were corrected."
)


@dataclass(frozen=True, eq=False)
class _Part:
    """The nodes' apparent gains, or their means. `sensors` (nodes, nodes) takes from those what the sensors cause.

    `odd` nodes stand out by themselves. `clarity` is the others' RMS over what the sites could explain, which is
    `limits` for each node. `variances` are those of what `sensors` gives.
    """

    differences: Array
    sensors: Array
    odd: Array
    clarity: float
    limits: Array
    variances: Array

    def errors(self, differences: Array, is_kept: bool) -> Array:
        centred = differences - differences[~self.odd].mean()
        return np.where(self.odd, centred, is_kept * self.sensors @ (centred * ~self.odd))

    def sigmas(self, is_kept: bool) -> Array:
        if is_kept:
            return np.sqrt(self.variances)
        return np.where(self.odd, np.sqrt(self.variances), np.hypot(self.differences, self.limits) / 2)


def local_covariance(levelled: Array) -> tuple[Array, float]:
    """Of the nodes' local parts, as shares of the regional signal's swing; and that swing."""
    seen = np.isfinite(levelled)
    regional = np.nansum(levelled, axis=0) / np.maximum(seen.sum(axis=0), 1)
    swing = float(regional[seen.any(axis=0)].std()) + TINIEST
    local = np.where(seen, levelled - regional, 0) / swing / np.sqrt(seen.sum(axis=1, keepdims=True))
    return local @ local.T * len(local) / (len(local) - 1), swing


def share_local_patterns(levelled: Array) -> bool:
    """Whether groups of nodes differ from the rest together, as those at like sites do."""
    (nodes, times), covariance = levelled.shape, local_covariance(levelled)[0]
    if nodes < _FEWEST_TO_SHARE:
        return False
    scales = np.sqrt(covariance.diagonal()) + TINY
    by_chance = 1.3 * (1 + (nodes / times) ** 0.5) ** 2
    strongest = np.linalg.eigvalsh(covariance / np.outer(scales, scales))[-1]
    return bool(strongest > max(_SHARED_PATTERN * nodes, 2.5, by_chance))


def deployed(
    values: Array, overlaps: Overlaps, lines: Lines, reference: int | None, folds: Array, unit: str
) -> NetworkFit:
    """`lines` are the fit to all of the `overlaps`, as if the nodes stood side by side."""
    usual, levelled = gauge.usual_nodes(lines.gains, overlaps.means, reference), lines.levelled(values)
    covariance, swing = local_covariance(levelled)
    middle, typical = float(np.nanmean(levelled)), float(np.median(np.abs(lines.gains)))

    def apparent(found: Lines) -> tuple[Array, Array]:
        """The log gains, and what each node reads at the signal's mean, in swings."""
        return np.log(np.abs(found.gains) / typical), (middle - found.offsets) * found.gains / (typical * swing)

    covariance *= max(covariance.diagonal().mean() / _OWN_SOURCES**2, 1)
    # A site's mean reaches the reading through the node's gain.
    sites = covariance, covariance * np.outer(lines.gains, lines.gains) / typical**2
    parts = [_part(one, size**2 * own) for one, own, size in zip(apparent(lines), sites, _SITES, strict=True)]
    clarity = math.hypot(*(part.clarity for part in parts))
    keeps = [clarity >= _CLEAR and part.clarity >= _KEPT for part in parts]

    def table(found: Lines) -> tuple[Array, Array]:
        logs, means = apparent(found)
        gains = np.sign(found.gains) * np.exp(parts[0].errors(logs, keeps[0]))
        offsets = (means - parts[1].errors(means, keeps[1]) - means / gains) * typical * swing
        return gauge.on_scale_of(gains, offsets, usual)

    def refit(left_out: Array) -> tuple[Array, Array]:
        return table(overlaps.fit(left_out, lines))

    gains, offsets = table(lines)
    sigmas, offset_sigmas = (part.sigmas(is_kept) for part, is_kept in zip(parts, keeps, strict=True))
    if reference is not None:
        sigmas, offset_sigmas = (np.hypot(one, one[reference]) for one in (sigmas, offset_sigmas))
    level = resolve_terms([Term(-np.log(np.abs(gains)), sigmas[None][:0], None, {"sites": sigmas**2})], shrink=False)
    after = [_apart(values[:, folds == fold], *refit(folds == fold)) for fold in np.unique(folds)]
    before = [_apart(values[:, folds == fold], np.ones(len(gains)), 0 * offsets) for fold in np.unique(folds)]
    measure = "the nodes' RMS difference from their mean"
    gain_limit, mean_limit = rms(parts[0].limits), f"{typical * swing * rms(parts[1].limits):.2g} {unit}".strip()
    caveat = (
        f"The sites could differ by {gain_limit:.0%} in swing and {mean_limit} in mean, RMS. Where the table corrects "
        "a node, a true difference of that size is taken for its error."
    )
    return NetworkFit(
        gains,
        offsets,
        level,
        typical * swing * offset_sigmas,
        values,
        (of_others(levelled, lines.noise) - lines.offsets[:, None]) * lines.gains[:, None],
        _METHOD,
        benefit=Benefit(measure, np.array(before), np.array(after), unit, 1e-3 * float(np.mean(before))),
        checks=_sites_check(parts, typical * swing, unit),
        caveats=(caveat,),
    )


def _part(values: Array, sites: Array) -> _Part:
    """`sites` is the covariance of what they could explain of the `values`."""
    limits = np.sqrt((sites.diagonal() + sites.diagonal().mean()) / 2) + TINY
    differences = values - np.median(values)
    odd = np.abs(differences) > _ALONE * np.maximum(limits, _SIGMAS_PER_MEDIAN * np.median(np.abs(differences)))
    differences = values - values[~odd].mean()
    rest = differences * ~odd
    # Only the patterns count. That a far-off node also scatters more is as true of a bad sensor as of an odd site.
    scales = np.sqrt(sites.diagonal() / (sites.diagonal().mean() + TINY)) + TINY
    sensors, unsure = sensor_shares(sites / np.outer(scales, scales), rest, _CLEAR**2)
    found = sensors @ rest
    # What the table would take out of the differences, over what it would if the sites alone made them.
    clarity = np.sqrt(max(found @ rest, 0) / (np.sum(sensors * sites) + TINY))
    variances = _USUAL**2 * np.sum((sensors @ sites) * sensors, axis=1) + unsure
    variances += (rest - found) ** 2 / 4  # so few nodes can show the sites' patterns by chance
    return _Part(differences, sensors, odd, float(clarity), limits, variances)


def _apart(values: Array, gains: Array, offsets: Array) -> float:
    corrected = values / gains[:, None] + offsets[:, None]
    corrected = corrected[:, np.isfinite(corrected).any(axis=0)]
    return float(np.sqrt(np.nanmean((corrected - np.nanmean(corrected, axis=0)) ** 2)))


def _sites_check(parts: list[_Part], swing: float, unit: str) -> tuple[Check, ...]:
    """There is nothing to ask where the nodes match anyway."""
    gains, means = (rms(part.differences) for part in parts)
    alone = max(np.max(np.abs(part.differences) / part.limits * part.odd) for part in parts)
    clarity = max(math.hypot(*(part.clarity for part in parts)), alone)
    if clarity < _CLEAR and np.hypot(gains, means) < _MATCHED:
        return ()
    amount = f"{swing * means:.2g} {unit}".strip()
    finding = (
        f"The nodes differ by {gains:.0%} in swing and {amount} in mean, RMS, which is {clarity:.1f} times what "
        "their sites could explain."
    )
    fault = "The differences between the nodes may be real."
    advice = "Leave them as they are, or log them side by side, or carry one node from site to site."
    return (at_least("sites", clarity, _CLEAR, finding, fault, advice),)
