"""Fits the gains and all sources' places together, at one frequency. It minimises

    sum over scenes k of  w[k] |diag(t) Y[k] - A(places[k]) X[k]|^2 / noise[k]

Y is `scenes`, t the `corrections`, A the steering vectors and w the `scene_weights`. The amplitudes X and the places
are eliminated (variable projection), which leaves Gauss-Newton steps in log t.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import ROUNDING, TINIEST, Array, Monitor, power, rms
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder, Sources
from calibapp_arrays.physics.ambiguity import free_shapes

# RMS steps in nepers and radians. Sources are searched for afresh while the step is over the first, and always in
# the first rounds but never in the last. The second ends the fit.
_STILL_MOVING = 2e-3
_SETTLED = 1e-5
_EDGE_ROUNDS = 4
_LONGEST_STEP = 0.5  # exp(x) is near 1 + x only so far
_PRIOR_RESIDUALS = 20  # the typical noise counts as so many residuals
_LEAST_TYPICAL = 0.3  # of the median noise


@dataclass(frozen=True, eq=False)
class JointFit:
    """`influences` (scenes, sensors) is each scene's influence on the log corrections.

    The variances are what noise alone would leave in them, and `cost` is the negative log likelihood per entry with a
    charge for each source.
    """

    corrections: Array
    sources: Sources
    influences: Array
    level_variances: Array
    phase_variances: Array
    leverages: Array
    misfit: float
    cost: float
    last_step: float


def joint_fit(
    finder: SourceFinder,
    scenes: Array,
    scene_weights: Array,
    corrections: Array,
    monitor: Monitor,
    sources: Sources | None = None,
    rounds: int = 16,
    shapes: Array | None = None,
) -> JointFit:
    """Gauss-Newton in the log corrections with the places eliminated.

    `scenes` is (scenes, sensors, columns) and `scene_weights` their weights. Sources are searched for afresh in the
    early rounds, unless they are given. The phases along `shapes`, by default the tilt and curvature, stay as they are.
    """
    sensors = scenes.shape[1]
    shapes = free_shapes(finder.aperture, finder.near) if shapes is None else shapes
    fixed = np.zeros((2 * sensors, 2 * sensors))
    fixed[:sensors, :sensors], fixed[sensors:, sensors:] = 1 / sensors, shapes @ shapes.T
    ranks = scenes.any(axis=1).sum(axis=1)
    searching, noise, change = sources is None, None, 1.0
    for index in range(rounds):
        monitor.report(index / rounds, change)
        data = corrections[:, None] * scenes
        if sources is None or (
            searching and index < rounds - _EDGE_ROUNDS and (change > _STILL_MOVING or index < _EDGE_ROUNDS)
        ):
            sources = finder.find(data, noise)
        else:
            sources, searching = finder.fit(data, sources.places, sources.active, 2, sources.held), False
        counts = sources.active.sum(axis=1)
        spare = np.maximum(ranks * (sensors - counts) - counts * finder.coordinates / 2, 0.5)
        noise = _noise_levels(sources.misfits / spare, spare, power(data).sum(axis=(1, 2)) / (ranks * sensors))
        information, gradients = _normal_equations(finder, sources, data, scene_weights / noise)
        free = np.eye(2 * sensors) - fixed
        scale = np.trace(information) / (2 * sensors) + TINIEST
        covariance = free @ np.linalg.inv(free @ information @ free + scale * (fixed + 1e-9 * free)) @ free
        step = covariance @ gradients.sum(axis=0)
        step = step[:sensors] + 1j * step[sensors:]
        change = rms(step)
        if (change < _SETTLED and not searching) or index == rounds - 1:
            break
        corrections = corrections * np.exp(step / max(np.abs(step).max() / _LONGEST_STEP, 1))
        corrections = corrections / np.exp(np.mean(np.log(np.abs(corrections))))
    assert sources is not None and noise is not None
    leverages = scene_weights / noise * power(sources.fitted).sum(axis=(1, 2))
    influences, variances = gradients @ covariance, covariance.diagonal() / 2
    entries = ranks.sum() * sensors
    # On the recorded side, so that shrinking the data gains nothing.
    likelihood = np.sum(ranks * sensors * np.log(sources.misfits / (ranks * sensors) + 1e-3 * noise)) / entries
    likelihood -= 2 * np.mean(np.log(np.abs(corrections)))
    return JointFit(
        corrections,
        sources,
        influences[:, :sensors] + 1j * influences[:, sensors:],
        variances[:sensors],
        variances[sensors:],
        leverages / (leverages.sum() + TINIEST),
        float(
            np.average(
                sources.misfits / spare * ranks * sensors / power(data).sum(axis=(1, 2)), weights=leverages + TINIEST
            )
        ),
        float(likelihood + np.sum(counts * (2 * ranks + 2 * finder.coordinates + 2)) / entries),
        change,
    )


def _noise_levels(seen: Array, spare: Array, levels: Array) -> Array:
    """Each scene's noise, blended with the typical one because a few residuals say little."""
    typical = np.minimum(np.median(seen), np.median(seen / levels) * levels) + ROUNDING / 100 * levels
    typical = np.maximum(typical, _LEAST_TYPICAL * np.median(seen))
    return (spare * seen + _PRIOR_RESIDUALS * typical) / (spare + _PRIOR_RESIDUALS)


def _normal_equations(finder: SourceFinder, sources: Sources, data: Array, weights: Array) -> tuple[Array, Array]:
    """The Gauss-Newton matrix and each scene's gradient, over the levels and then the phases."""
    sensors = data.shape[1]
    root = np.sqrt(weights)[:, None, None]
    absorbed = ((root * data.conj())[:, :, :, None] * sources.basis[:, :, None]).swapaxes(0, 1).reshape(sensors, -1)
    gains = np.diag(np.sum(power(root * data), axis=(0, 2))) - absorbed @ absorbed.conj().T
    information = np.block([[gains.real, -gains.imag], [gains.imag, gains.real]])

    coupling = np.einsum("smr,spmr->spm", data.conj(), sources.slopes)
    coupling = np.concatenate([coupling.real, coupling.imag], axis=2)
    through_places = np.linalg.solve(finder.curvature(sources), coupling) * weights[:, None, None]
    information -= coupling.reshape(-1, 2 * sensors).T @ through_places.reshape(-1, 2 * sensors)
    # The fitted part, not the data, multiplies the residual: noise in the data would bias the levels.
    gradients = -weights[:, None] * np.sum(sources.fitted.conj() * sources.residual, axis=2)
    unmoved = np.einsum("spmr,smr->sp", sources.slopes.conj(), sources.residual).real
    return information, np.hstack([gradients.real, gradients.imag]) + np.einsum("spm,sp->sm", through_places, unmoved)
