"""The damped least-squares step with which every source is moved."""

import numpy as np

from calibapp.plugin import Array


def damped_step(curvature: Array, gradient: Array, ridge: Array, metric: Array) -> Array:
    """Solves (`curvature` + `ridge`) step = `gradient`, then shortens the step until step' `metric` step <= 1.

    `gradient` is (sources, coordinates), and the others (sources, coordinates, coordinates). A steering vector is near
    its tangent only within the main lobe, which is what `metric` measures.
    """
    step = np.linalg.solve(curvature + ridge, gradient[..., None])
    lengths = np.sqrt(np.abs(step.swapaxes(1, 2) @ metric @ step))
    return (step / np.maximum(lengths, 1))[..., 0]
