"""Gains from ambient noise, by fitting the coherence that the geometry implies.

    t[m] R[m, n] conj(t[n])  =  p ((1 - w) C[m, n] + w I)

R is the recorded covariance, t the corrections, C the diffuse coherence and w the share of the sensors' own noise.
The diagonal gives the levels. The phases maximise the Gaussian likelihood, by Fisher scoring.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINY, Array, power, unit
from calibapp_arrays.fitting.broadband.refining.fine import pinned
from calibapp_arrays.fitting.broadband.starting.coarse import delays_and_signs
from calibapp_arrays.fitting.groups import studentised

_LEAST_WHITE = 0.05  # no room is so diffuse, nor any geometry so exact, that weaker patterns can be believed
_ROUNDS = 5
_RIDGE = 1e-3
MOST_WHITE = 0.5  # of the power: past this the sensors' own noise is louder than the room
WORST_MISFIT = 0.12  # of a coherence, for noise to count as diffuse: one source with a seventh of the power gives this


@dataclass(frozen=True, eq=False)
class DiffuseFit:
    """Corrections are `signs` x exp(`raw`) (frequencies, sensors), with `influences` per part of the time.

    `misfit` is the RMS by which coherences miss the model, beyond chance. `white` is the usual share of sensor noise.
    """

    raw: Array
    signs: Array
    influences: Array
    misfit: float
    white: float


def fit_diffuse(parts: Array, coherence: Array, noise: Array, wavenumbers: Array, shapes: Array) -> DiffuseFit:
    """`parts` (parts, frequencies, sensors, sensors) sum to the covariance. The delays along `shapes` are held at 0."""
    powers = np.diagonal(parts, axis1=2, axis2=3).real + TINY
    total, sensors = powers.sum(axis=0), parts.shape[2]
    signal, diagonal = np.maximum(total - noise, 0.05 * total), np.diagonal(coherence, axis1=1, axis2=2).real
    white = np.mean(1 - signal / total, axis=1)[:, None, None]
    seen = parts / np.sqrt(total[:, :, None] * total[:, None])
    model = (1 - white) * coherence / np.sqrt(diagonal[:, :, None] * diagonal[:, None]) + white * np.eye(sensors)
    loaded = (1 - _LEAST_WHITE) * model + _LEAST_WHITE * np.eye(sensors)
    weights = np.linalg.inv(loaded).conj()
    curvature = (weights * loaded).real - np.eye(sensors)
    curvature += _RIDGE * np.eye(sensors) + 1 / sensors

    leading = np.linalg.eigh((seen.sum(axis=0) - np.eye(sensors)) * model.conj())[1][..., -1]
    paths, signs = delays_and_signs(
        leading * unit(leading[:, [power(leading).sum(axis=0).argmax()]]).conj(), wavenumbers
    )
    phases = np.outer(wavenumbers, paths)
    for _ in range(_ROUNDS):
        turns = signs * np.exp(1j * phases)
        turned = seen * turns[:, :, None] * turns[:, None].conj()
        steps = np.linalg.solve(curvature, np.sum(weights * turned, axis=3).imag.transpose(1, 2, 0)).transpose(2, 0, 1)
        phases += np.clip(steps.sum(axis=0), -0.5, 0.5)

    leverages = np.mean(powers / total, axis=2, keepdims=True)
    own = -(powers / total - leverages) / 2 + 1j * (steps - leverages * steps.sum(axis=0))
    errors = turned - leverages[..., None] * turned.sum(axis=0)
    chance = np.sum(power(errors) / np.maximum(1 - leverages[..., None], 0.05), axis=0)
    excess = np.mean(power(turned.sum(axis=0) - model) - chance) * sensors / (sensors - 1)
    return DiffuseFit(
        pinned(-np.log(signal / diagonal) / 2 + 1j * phases, shapes, wavenumbers),
        signs,
        pinned(studentised(own, leverages), shapes, wavenumbers),
        float(np.sqrt(max(excess, 0))),
        float(np.median(white)),
    )
