"""How well a backend's gains explain signals that it did not see."""

import numpy as np

from calibapp.core.arrays import TINY, Array, power
from calibapp.core.operators import Operator

_SENSORS_PER_ATOM, _MOST_ATOMS = 4, 24  # more atoms would explain anything


def unexplained(measurements: Array, operator: Operator, gains: Array) -> float:
    """The share of the power that a few atoms leave, by orthogonal matching pursuit through `gains`."""
    sensors, atoms = operator.shape
    count, residual = measurements.shape[1], measurements
    basis = np.zeros((0, sensors, count))
    for _ in range(min(max(sensors // _SENSORS_PER_ATOM, 1), _MOST_ATOMS, atoms)):
        picks = np.zeros((atoms, count))
        picks[power(operator.adjoint(residual / gains[:, None])).argmax(axis=0), np.arange(count)] = 1
        added = gains[:, None] * operator.forward(picks)
        added = added - np.sum(basis * np.sum(basis.conj() * added, axis=1, keepdims=True), axis=0)
        added = added / (np.linalg.norm(added, axis=0) + TINY)
        basis, residual = (
            np.concatenate([basis, added[None]]),
            residual - added * np.sum(added.conj() * residual, axis=0),
        )
    return float(power(residual).sum() / (power(measurements).sum() + TINY))
