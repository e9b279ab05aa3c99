"""Refines given positions. A nearly flat array may be truly flat or truly not, and both are weighed."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import ROUNDING, Array, rms
from calibapp_arrays.fitting.positions.adjustment import Adjustment, Arrivals, Prior, adjust
from calibapp_arrays.physics.position_fit import PositionFit

# Spreads are tried from the first to the second figure, in tolerances. Beyond one, the prior falls as the fourth power.
_SPREADS = np.geomspace(0.02, 12, 40)
_UNKNOWN = 0.5  # of the array's spread
# The adjustment takes the places' errors as independent, and the sources' sides as known. This allows for that.
# Tuned on `benchmarks ordinary`, seeds under 1000.
_UNEXPLAINED = 0.15

_THIN = 0.2  # of the longest axis
_EXACTLY_FLAT = 1e-3  # of the longest axis: no more than the rounding of typed figures


def refine_positions(
    arrivals: Arrivals, given: Array, present: Array, places: Array, tolerance: float, is_measured: bool
) -> PositionFit:
    """Starts from `present` positions and `places`, whose directions may lack the part that the array cannot see.

    Positions that were found from the same sound are not `is_measured`, and are no more than a start.
    """
    centre = given.mean(axis=0)
    _, extents, axes = np.linalg.svd(np.vstack([given - centre, np.zeros(3)]), full_matrices=False)
    told, points, directions = (given - centre) @ axes.T, (present - centre) @ axes.T, places[:, :-1] @ axes.T
    wide = int(np.sum(extents > _THIN * extents[0]))
    spreads = tolerance * _SPREADS
    costs = -np.log(_SPREADS * np.minimum(1, 1 / _SPREADS) ** 4)
    if not is_measured:
        spreads, costs = np.array([_UNKNOWN * rms(told)]), np.zeros(1)
    is_thick = extents[wide:].max(initial=0) > _EXACTLY_FLAT * extents[0]

    def start(points: Array, side: float) -> Adjustment:
        whole = directions.copy()
        if wide < len(axes) and rms(points[:, wide:]) < tolerance * 2:
            whole[:, wide:] = 0
            whole[:, wide] = side * np.sqrt(np.maximum(1 - np.sum(whole**2, axis=1), 0.01))
        whole /= np.linalg.norm(whole, axis=1, keepdims=True) + ROUNDING
        return Adjustment(points, np.zeros(len(points)), np.column_stack([whole, places[:, -1]]))

    fits = [adjust(arrivals, Prior(told, 3, spreads, costs), start(points, side)) for side in (1, -1)[: 1 + is_thick]]
    fits = [min(fits, key=lambda fit: fit.cost)]
    if wide < len(axes):
        flat = np.arange(3) < wide
        if is_thick and is_measured:  # if it is truly flat, its given thickness is a measure of the errors
            count = (len(told) - wide - 1) * (3 - wide)
            ratios = np.sum(told[:, wide:] ** 2) / max(count, 1) / spreads**2
            costs = costs + count * (ratios - np.log(ratios) - 1) / 2
        fits.append(adjust(arrivals, Prior(told * flat, wide, spreads, costs), start(points * flat, 1)))
    return _mixed([_widened(fit, tolerance) for fit in fits], arrivals.fixed, centre, axes)


def _widened(fit: Adjustment, tolerance: float) -> Adjustment:
    """With what the linearised errors leave out: a share of all that the position errors would add to the delays."""
    mean = fit.places[:, :-1].mean(axis=0) * (np.ptp(fit.points, axis=0) > 0)
    variance = (_UNEXPLAINED * min(fit.spread, tolerance)) ** 2 * mean @ mean
    return replace(fit, covariance=fit.covariance + variance * np.eye(len(fit.points)))


def _mixed(fits: list[Adjustment], fixed: Array, centre: Array, axes: Array) -> PositionFit:
    """The likeliest fit's positions, with delays that are averaged over all."""
    costs = np.array([fit.cost for fit in fits])
    chances = np.exp(costs.min() - costs) / np.exp(costs.min() - costs).sum()
    best, each = fits[int(costs.argmin())], np.array([fit.delays for fit in fits])
    apart = each - chances @ each
    apart -= apart @ fixed @ fixed.T
    return PositionFit(
        centre + best.points @ axes,
        np.column_stack([best.places[:, :-1] @ axes, best.places[:, -1]]),
        chances @ each,
        sum((chance * fit.covariance for chance, fit in zip(chances, fits, strict=True)), (apart.T * chances) @ apart),
        float(np.sqrt(chances @ [fit.spread**2 for fit in fits])),
        best.sigma,
    )
