"""The ambiguity of Fourier-like matrices, where a phase ramp only moves the signals to other atoms."""

import numpy as np

from calibapp.core.arrays import TINIEST, Array, adjoint, power, unit


def smallest_equivalent(matrix: Array, gains: Array, signals: Array) -> tuple[Array, Array] | None:
    """The equally good gains and signals with the least phase error, or None if there is no such choice."""
    sizes = np.abs(matrix)
    if np.ptp(sizes / sizes[:, :1].clip(TINIEST), axis=0).max() > 1e-9 * sizes.max():
        return None
    atoms = unit(matrix)
    used = np.flatnonzero(signals.any(axis=1))
    if not used.size:
        return None
    # Each candidate takes the strongest atom to another one.
    ramps = atoms * atoms[:, [power(signals).sum(axis=1).argmax()]].conj()
    for candidate in np.argsort(-np.abs(unit(gains) @ ramps.conj()))[:8]:
        ramp = ramps[:, candidate]
        if np.allclose(ramp, ramp[0]):
            continue
        matches = adjoint(atoms) @ (ramp[:, None] * atoms[:, used])
        places = np.abs(matches).argmax(axis=0)
        best = matches[places, np.arange(len(used))] / len(atoms)
        if np.abs(best).min() < 1 - 1e-9:
            continue
        if abs(np.vdot(ramp, unit(gains))) <= abs(unit(gains).sum()):
            return gains, signals
        moved = np.zeros_like(signals)
        moved[places] = (best * sizes[0, used] / sizes[0, places])[:, None] * signals[used]
        return gains / ramp, moved
    return None
