"""A re-implementation of plain ADMM for the ring programs, with a full eigendecomposition at every step."""

from collections.abc import Callable

import numpy as np

from calibapp.core.arrays import Array, adjoint, power, rms
from calibapp.solvers.admm import soft_threshold
from calibapp.solvers.fidelity import Fidelity
from calibapp.solvers.lift_layout import RingLayout

_MOST_STEPS = 5000


def ring_admm(
    measurements: Array, matrix: Array, free_amplitudes: bool, is_good_enough: Callable[[float, Array], bool]
) -> tuple[float, int]:
    """The objective and the steps taken, once `is_good_enough(objective, signals)`.

    The blocks meet the constraints and have two copies, one sparse and one semi-definite. The penalty follows
    the usual balancing of residuals. Being told when to stop favours this baseline.
    """
    layout, atoms = RingLayout(measurements.shape[1]), matrix.shape[1]
    level, row = rms(measurements), rms(matrix) * np.sqrt(atoms)
    data, matrix = measurements / level, matrix / row
    products = data[:, layout.rows] * data[:, layout.columns].conj()
    fidelity = Fidelity(power(matrix @ adjoint(matrix)), products, "real" if free_amplitudes else "fixed")
    blocks = np.zeros((len(layout.rows), atoms, atoms), complex)
    sparse_dual, cone_dual, threshold = blocks.copy(), layout.to_cones(blocks), 1.0
    for step in range(1, _MOST_STEPS + 1):
        sparse = soft_threshold(blocks + sparse_dual, threshold)
        values, vectors = np.linalg.eigh(layout.to_cones(blocks) + cone_dual)
        cones = (vectors * np.maximum(values, 0)[:, None]) @ adjoint(vectors)
        previous, blocks = blocks, (sparse - sparse_dual + layout.from_cones(cones - cone_dual)) / 2
        multipliers = fidelity(np.einsum("bmn,mn->mb", matrix @ blocks, matrix.conj()))[0]
        blocks = layout.hermitian(blocks + adjoint(matrix) @ (multipliers.T[:, :, None] * matrix))
        sparse_dual += blocks - sparse
        cone_dual += layout.to_cones(blocks) - cones
        if step % 10 == 0:
            objective = float(np.abs(sparse).sum()) * (level / row) ** 2
            if is_good_enough(objective, layout.read_out(cones)):
                break
            primal, dual = rms(blocks - sparse), rms(blocks - previous) / threshold
            factor = 0.5 if primal > 10 * dual else 2.0 if dual > 10 * primal else 1.0
            threshold, sparse_dual, cone_dual = threshold * factor, sparse_dual * factor, cone_dual * factor
    return objective, step
