"""How far a broadband fit can be trusted."""

import numpy as np
import scipy.linalg

from calibapp.plugin import Array, Doubt, Evidence, power
from calibapp_arrays.aperture import Aperture
from calibapp_arrays.broadband.faults import position_errors
from calibapp_arrays.broadband.fine import FineFit
from calibapp_arrays.broadband.scenes import Scenes
from calibapp_arrays.places import effective_count, too_few

_MORE_PLACES = "Carry the source to 20 or more places all round the array, nearer to it and away from walls."
_CHECK_SETUP = "Check the geometry, its unit, the channel order and the wave speed; then bring the source nearer."
# The error that reflections leave however many places are used, per unit of reverberant-to-direct power,
# as level + 1j x phase. A line or a plane cannot tell a source from its images in the floor and ceiling.
_ROOM_BIAS = {1: 0.075 + 0.02j, 2: 0.022 + 0.015j, 3: 0.006 + 0.006j}
_LEAST_LEVEL = 5e-4  # even with no echoes, the sources' distances are not known well enough for less
_SIGMA_IN_DOUBT = 0.06
_WORST_ROOM = 3.0  # times the usual bias


def uncertainty(aperture: Aperture, scenes: Scenes, wavenumbers: Array, fit: FineFit) -> Array:
    """The standard error of the log corrections, as level + 1j x phase, (frequencies, sensors)."""
    count = max(effective_count(np.bincount(fit.groups, fit.worth)), 1.5)
    misfit = 1 / max(float(np.average(fit.shares.mean(axis=0), weights=fit.worth + 1e-30)), 0.02) - 1
    hidden = position_errors(aperture, scenes, wavenumbers, fit)[1]
    # Reflections alone move the apparent positions a little; only what exceeds that is geometry.
    hidden = np.sqrt(np.maximum(hidden**2 - (0.06 * misfit**0.5 / wavenumbers.mean()) ** 2, 0))

    bias = _ROOM_BIAS[aperture.dimensions]
    # With one or two places there is next to no scatter to see, and the whole table may be the room.
    alone = float(power(fit.logs).mean()) / 2 * (count < 2.5)

    def total(pulls: Array, lost: Array, bias: float) -> Array:
        scatter = np.sum(pulls**2, axis=0)
        # A few places give a rough variance per sensor, so it is pooled with the others' and widened.
        pooled = (count * scatter + 10 * scatter.mean(axis=1, keepdims=True)) / (count + 10)
        return pooled * (1 + 2 / count) + lost + (bias * misfit) ** 2 + alone + 1e-8

    # Weak reflections' phase errors mostly average out over frequency.
    phase_bias = bias.imag * min(misfit / 0.4, 1) ** 0.5
    phase = total(fit.influences.imag, fit.lost.imag, phase_bias) + np.outer(wavenumbers, hidden) ** 2
    taper = _suspect_taper(aperture, fit.logs.real, _WORST_ROOM * bias.real * misfit)
    level = total(fit.influences.real, fit.lost.real, bias.real) + taper**2 + _LEAST_LEVEL**2
    return np.sqrt(level) + 1j * np.sqrt(phase)


def _suspect_taper(aperture: Aperture, levels: Array, worst: float) -> Array:
    """The part of `levels` (frequencies, sensors) that is likelier to be the room's than the sensors', as an RMS.

    A room's error is smooth across the array and at most about `worst`; sensors' errors are independent.
    """
    points = aperture.points / aperture.radius
    products = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    shapes = scipy.linalg.orth(np.column_stack([np.ones(len(points)), points, products]), rcond=1e-3)
    smooth, terms = levels @ shapes @ shapes.T, shapes.shape[1]
    by_chance = np.mean((levels - smooth) ** 2) * (terms - 1) / max(len(points) - terms, 1)
    if len(points) < terms + 3:  # too few sensors to tell the two apart
        by_chance = np.mean(levels**2)
    return np.sqrt(np.mean(smooth**2, axis=1, keepdims=True)) * worst**2 / (worst**2 + by_chance + 1e-30)


def _fits_one_direction_only(fit: FineFit, shares: Array) -> bool:
    """With a wrong geometry, gains can still make the sources near any one direction fit."""
    directions, weights = fit.places[:, :-1], fit.worth + 1e-30
    spread = np.average((directions - np.average(directions, 0, weights)) ** 2, 0, weights).mean() ** 0.5
    return bool(np.median(shares) < 0.62 * np.quantile(shares, 0.85) and spread < 0.35)


def weigh(aperture: Aperture, scenes: Scenes, wavenumbers: Array, fit: FineFit) -> Evidence:
    """The checks that the fit passed and failed."""
    sensors = len(aperture.points)
    worth = np.bincount(fit.groups, fit.worth) + 1e-30
    count = effective_count(np.minimum(worth, np.sort(worth)[-min(len(worth), 2)] * 3))
    # High frequencies are where a wrong geometry shows.
    shares = fit.shares[len(wavenumbers) // 2 :].mean(axis=0)
    # Free gains can fit any one place, which then takes all the weight.
    explained = float(min(np.average(shares, weights=fit.worth + 1e-30), np.quantile(shares, 0.85)))
    beyond_chance = (explained - 1 / sensors) / (1 - 1 / sensors)
    lengths = np.linalg.norm(fit.places[:, :-1], axis=1)
    impossible = np.average(
        (lengths > 1.2) | ((lengths < 0.75) & (aperture.dimensions == 3)), weights=fit.worth + 1e-30
    )

    doubts = []
    if beyond_chance < 0.25 + 0.8 / sensors:
        doubts.append(Doubt(f"A single source explains only {explained:.0%} of what the array hears.", _CHECK_SETUP))
    elif _fits_one_direction_only(fit, shares):
        doubts.append(
            Doubt("Only sources in one direction fit the geometry; most of the recording does not.", _CHECK_SETUP)
        )
    elif impossible > 0.3:
        doubts.append(Doubt("Waves cross the array at a speed that does not suit its geometry.", _CHECK_SETUP))
    elif not fit.converged:
        doubts.append(Doubt("The fit did not settle.", _MORE_PLACES))
    doubts += too_few(count, "source positions", _MORE_PLACES)
    # Leaving a place out moves the table by its influence, so this is each place's verdict on the others.
    own = fit.influences / (worth / worth.sum())[:, None, None]
    helped = power(own).mean(axis=(1, 2)) < power(fit.logs + own).mean(axis=(1, 2)) + (fit.signs < 0).any()
    counted = worth > 0.2 * np.median(worth)
    support = (
        f"One source at a time explains {explained:.0%} of what the array hears in the upper half of the band.",
        f"Of {counted.sum()} source positions, {(helped & counted).sum()} fit better "
        "with the table from the others than with none.",
    )
    # Reverberation lowers the coherence more than the fit. A clean sound that fits badly points to the geometry,
    # which a few sensors can half hide in their gains.
    if fit.explained < min(0.7, np.median(scenes.coherence)):
        return Evidence(tuple(doubts), support, tolerable_sigma=_SIGMA_IN_DOUBT, advice=_CHECK_SETUP)
    return Evidence(tuple(doubts), support, advice=_MORE_PLACES)
