"""Lets a backend that needs a small dense matrix focus a long aperture, piece by piece."""

import numpy as np

from calibapp.plugin import Array, DenseOperator, Monitor, Problem, Run, power, unit
from calibapp_isar.physics.imaging import CrossRange

PULSES = 32
BINS = 6
_OVERLAP = 10


def small_problem(profiles: Array, present: Array, amplitudes: bool, pulses: int) -> Problem:
    """The strongest range bins of a few of all `pulses`, against a dense Fourier matrix."""
    energies = power(profiles).sum(axis=0)
    bins = np.argsort(-energies)[: np.clip(np.sum(energies > 0.01 * energies.max()), 1, BINS)]
    offsets = present - present[0]
    matrix = CrossRange(int(offsets[-1]) + 1, offsets).dense()
    # Every shift of the image fits alike, and a convex program would return their mixture. Making one cell
    # cheaper settles the tie: the brightest scatterer goes there.
    matrix[:, 0] *= 2
    return Problem(
        profiles[:, bins].astype(complex),
        DenseOperator(matrix),
        "both" if amplitudes else "phase",
        preferred=("sbl",),
        repeats=_pieces(pulses),
    )


def _pieces(pulses: int) -> int:
    return 1 + int(np.ceil(max(pulses - PULSES, 0) / (PULSES - _OVERLAP)))


def stitched(profiles: Array, transform: CrossRange, amplitudes: bool, run: Run, monitor: Monitor) -> tuple[Array, int]:
    """Corrections for all pulses, and the number of pieces. Overlaps settle each piece's phase and ramp."""
    count = len(profiles)
    starts = np.linspace(0, max(count - PULSES, 0), _pieces(count)).astype(int)
    corrections, done = np.ones(count, complex), 0
    for index, start in enumerate(starts):
        piece = slice(start, start + PULSES)
        found = (
            1
            / run.solve(
                small_problem(profiles[piece], transform.present[piece], amplitudes, count),
                monitor.share(index, len(starts)),
            ).gains
        )
        if shared := done - start:
            ratio = corrections[start:done] / found[:shared]
            shift = CrossRange(transform.shape[1], transform.present[start:done]).best_ramp(unit(ratio), 8)[0]
            found = found * transform.ramp(shift)[piece]
            found = found * np.mean(corrections[start:done] / found[:shared])
        corrections[done : start + PULSES], done = found[shared:], start + len(found)
    return corrections if amplitudes else unit(corrections), len(starts)
