"""Gains and signals from a solved lift."""

import numpy as np

from calibapp.core.arrays import TINY, Array, adjoint, power, rms, unit
from calibapp.solvers.lift_program import LiftProgram

_LEAST_SCALE = 1e-6  # of t, so that a collapsed amplitude stays finite


def amplitudes(scales: Array) -> Array:
    """The gains' sizes, from t."""
    return np.maximum(scales, _LEAST_SCALE) ** -0.5


def read_out(program: LiftProgram) -> tuple[Array, float]:
    """The signals (atoms, signals), and the share of Z's trace that they hold."""
    layout = program.layout
    cones = layout.to_cones(program.blocks.astype(np.result_type(program.blocks, float)))
    found = layout.read_out(cones)
    return found, float(layout.copies * power(found).sum() / (np.trace(cones, axis1=1, axis2=2).real.sum() + TINY))


def phases_of_all(program: LiftProgram, data: Array) -> Array:
    """The phases that best turn A Z A^H into y y^H. If Z has rank one they are the paper's; if not, less noisy."""
    layout, predicted = program.layout, program.left @ program.blocks @ adjoint(program.right)
    match = np.einsum("ib,jb,bij->ij", data[:, layout.rows], data[:, layout.columns].conj(), predicted.conj())
    return unit(np.linalg.eigh(match + adjoint(match))[1][:, -1])


def aligned(signals: Array, predicted: Array, data: Array) -> Array:
    """`signals`, each turned so that what it `predicted` is in phase with its `data`."""
    return signals * unit(np.sum(data * predicted.conj(), axis=0))


def misfit(program: LiftProgram, data: Array, matrix: Array) -> float:
    """The share of the data's RMS that the read-out signals leave, with their shrinkage by l1 undone.

    The equations' own residual would understate the noise, most of which Z takes up in its higher ranks.
    """
    predicted = matrix @ read_out(program)[0]
    predicted *= (amplitudes(program.scales) * unit(np.vecdot(predicted, data)))[:, None]
    sizes = np.vecdot(predicted.T, data.T) / (power(predicted).sum(axis=0) + TINY)
    return rms(data - predicted * sizes) / rms(data)
