"""Fits the gains and all sources' places together, at one frequency."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, Monitor, power, rms
from calibapp_arrays.fitting.narrowband.sources import SourceFinder, Sources
from calibapp_arrays.physics.ambiguity import free_shapes


@dataclass(frozen=True, eq=False)
class JointFit:
    """`influences` (scenes, sensors) is each scene's pull on the log corrections.

    `variances` (level + 1j x phase) is what noise alone would leave in them, and `cost` the negative log
    likelihood per entry with a charge for each source.
    """

    corrections: Array
    sources: Sources
    influences: Array
    variances: Array
    leverages: Array
    misfit: float
    cost: float
    converged: bool


def joint_fit(
    finder: SourceFinder,
    scenes: Array,
    shares: Array,
    corrections: Array,
    monitor: Monitor,
    sources: Sources | None = None,
    rounds: int = 16,
    shapes: Array | None = None,
) -> JointFit:
    """Gauss-Newton in the log corrections with the places eliminated.

    `scenes` is (scenes, sensors, columns) and `shares` their weights. Sources are searched for afresh in the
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
        if sources is None or (searching and index < rounds - 4 and (change > 2e-3 or index < 4)):
            sources = finder.find(data, noise)
        else:
            sources, searching = finder.fit(data, sources.places, sources.active, 2, sources.held), False
        counts = sources.active.sum(axis=1)
        spare = np.maximum(ranks * (sensors - counts) - counts * finder.coordinates / 2, 0.5)
        noise = _noise_levels(sources.misfits / spare, spare, power(data).sum(axis=(1, 2)) / (ranks * sensors))
        information, pulls = _normal_equations(finder, sources, data, shares / noise)
        free = np.eye(2 * sensors) - fixed
        scale = np.trace(information) / (2 * sensors) + 1e-300
        covariance = free @ np.linalg.inv(free @ information @ free + scale * (fixed + 1e-9 * free)) @ free
        step = covariance @ pulls.sum(axis=0)
        step = step[:sensors] + 1j * step[sensors:]
        change = rms(step)
        if (change < 1e-5 and not searching) or index == rounds - 1:
            break
        corrections = corrections * np.exp(step / max(np.abs(step).max() / 0.5, 1))
        corrections = corrections / np.exp(np.mean(np.log(np.abs(corrections))))
    assert sources is not None and noise is not None
    worth = shares / noise * power(sources.fitted).sum(axis=(1, 2))
    influences, variances = pulls @ covariance, covariance.diagonal() / 2
    entries = ranks.sum() * sensors
    # On the recorded side, so that shrinking the data gains nothing.
    likelihood = np.sum(ranks * sensors * np.log(sources.misfits / (ranks * sensors) + 1e-3 * noise)) / entries
    likelihood -= 2 * np.mean(np.log(np.abs(corrections)))
    return JointFit(
        corrections,
        sources,
        influences[:, :sensors] + 1j * influences[:, sensors:],
        variances[:sensors] + 1j * variances[sensors:],
        worth / (worth.sum() + 1e-300),
        float(
            np.average(sources.misfits / spare * ranks * sensors / power(data).sum(axis=(1, 2)), weights=worth + 1e-300)
        ),
        float(likelihood + np.sum(counts * (2 * ranks + 2 * finder.coordinates + 2)) / entries),
        change < 3e-3,
    )


def _noise_levels(seen: Array, spare: Array, levels: Array) -> Array:
    """Each scene's noise, blended with the typical one because a few residuals say little."""
    typical = np.minimum(np.median(seen), np.median(seen / levels) * levels) + 1e-14 * levels
    typical = np.maximum(typical, 0.3 * np.median(seen))
    return (spare * seen + 20 * typical) / (spare + 20)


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
    pulls = -weights[:, None] * np.sum(sources.fitted.conj() * sources.residual, axis=2)
    unmoved = np.einsum("spmr,smr->sp", sources.slopes.conj(), sources.residual).real
    return information, np.hstack([pulls.real, pulls.imag]) + np.einsum("spm,sp->sm", through_places, unmoved)
