"""A-Cal for noisy data and alike atoms: a sequence of its convex programs, each weighted by the one before.

Plain l1 charges a strong atom as much as a doubtful one, so it shrinks the sources and lets the gains make up for it.
Each round here charges an atom by sqrt(a^H C^-1 a), where C is the covariance that the last round gave the scene: next
to nothing where it found a source, and most where it found none (Wipf and Nagarajan, 2010). The data is corrected by
the gains so far, the noise is what the last round left, and atoms that sample a continuum follow the sources.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.core.arrays import TINY, Array, power, rms
from calibapp.core.operators import Operator
from calibapp.core.progress import Monitor
from calibapp.solvers.fidelity import Scales
from calibapp.solvers.noise_model import NoiseModel
from calibapp.solvers.weighted_l1 import Round, WeightedProgram

_CHARGE = 1.5  # times the weights. At 1 the atoms take up the noise too, and its estimate falls without end
_STEP_SIZE = 0.5  # the inverse of ADMM's penalty, in units of the noise times the signals' size
_TOLERANCE = 1e-2  # of ADMM's residual, in units of the noise
_ROUND_STEPS = 40  # a round that is only a start for the next needs no more
_LAST_ROUND = 4  # times as many steps, and as fine a tolerance
_SETTLED = 0.1  # of the noise: a smaller change of the gains is lost in it
_STILL_SEARCHING = 0.25  # of the data; more noise than this may be the gains' own error, which falls slowly at first
MOST_ROUNDS = 25  # twice what ordinary data takes


@dataclass(frozen=True, eq=False)
class Reweighted:
    """`noise` is RMS, relative to the data. `gap` is that of the last round, in nats per measurement."""

    corrections: Array
    signals: Array
    noise: float
    rounds: int
    steps: int
    gap: float
    converged: bool
    has_followed: bool


def reweighted_a_cal(
    measurements: Array,
    operator: Operator,
    monitor: Monitor,
    *,
    scenes: Array | None = None,
    noise: float | None = None,
    guard: float = 1.0,
    scales: Scales = "complex",
    most_rounds: int = MOST_ROUNDS,
    max_steps: int = 3000,
) -> Reweighted:
    """Columns with the same number in `scenes` share their atoms. A given `noise` is RMS, relative to the data."""
    count, matrix = measurements.shape[1], operator.dense()
    data = measurements.astype(np.result_type(measurements, matrix)) / rms(measurements)
    model = NoiseModel(data, np.arange(count) if scenes is None else scenes, noise)
    members = np.eye(len(model.ranks), dtype=np.float32)[model.owners] if len(model.ranks) < count else None
    corrections, variances = np.ones(len(data), data.dtype), np.zeros((matrix.shape[1], len(model.ranks)))
    last: Round | None = None
    steps, is_settled, has_followed = 0, False, False
    for index in range(most_rounds):
        # Scaled so that the noise has a power of 1, and each atom a length of 1.
        sizes, lengths = np.sqrt(model.of_scenes)[model.owners], np.linalg.norm(matrix, axis=0) + TINY
        atoms, share = matrix / lengths, model.share
        whitened = atoms / np.sqrt(model.of_sensors)[:, None]
        weights = _CHARGE * np.sqrt(model.ranks * _reaches(whitened, variances / model.of_scenes))
        corrected = corrections[:, None] * data / sizes
        program = WeightedProgram(corrected, atoms, weights, members, model.of_sensors, guard * count, scales)

        is_last = is_settled or index == most_rounds - 1 or steps + 2 * _ROUND_STEPS > max_steps
        effort = _LAST_ROUND if is_last else 1
        start = None if last is None else replace(last, signals=last.signals / sizes)
        limits = _TOLERANCE * share / effort, min(_ROUND_STEPS * effort, max_steps - steps)
        found = program.solve(start, _STEP_SIZE / share, *limits, monitor.share(index, most_rounds))
        corrections, steps = corrections * found.corrections, steps + found.steps
        last = replace(found, signals=found.signals * sizes)
        if is_last:
            break

        own = program.lengths(found.signals) / weights
        variances, spare = own * model.of_scenes, len(data) - power(_taken(whitened, own)).sum(axis=(1, 2))
        is_steady = model.update(found.residual, spare)
        is_settled = is_steady and rms(found.corrections - 1) < _SETTLED * min(share, _STILL_SEARCHING)
        if moved := operator.followed(found.signals / lengths[:, None], found.residual):
            operator, matrix, has_followed = moved, moved.dense(), True
    signals = found.signals * sizes * rms(measurements) / lengths[:, None]
    return Reweighted(corrections, signals, rms(sizes), index + 1, steps, program.gap(found), is_settled, has_followed)


def _reaches(atoms: Array, variances: Array) -> Array:
    """a^H C^-1 a (atoms, scenes), for C = I + A diag(`variances`) A^H."""
    taken = _taken(atoms, variances)
    explained = power(taken.reshape(-1, len(atoms)) @ atoms).reshape(*taken.shape[:2], -1).sum(axis=1)
    return np.maximum(power(atoms).sum(axis=0) - explained, TINY).T


def _taken(atoms: Array, variances: Array) -> Array:
    """Q (scenes, count, sensors) with C^-1 = I - Q^H Q. Few variances are not 0, so C is inverted through those."""
    count = int(np.clip(np.count_nonzero(variances, axis=0).max(), 1, 2 * len(atoms)))
    live = np.argsort(-variances.T, axis=1)[:, :count]
    used = atoms.T[live] * np.sqrt(np.take_along_axis(variances.T, live, axis=1))[..., None]
    return np.linalg.solve(np.linalg.cholesky(used.conj() @ used.swapaxes(1, 2) + np.eye(count)), used.conj())
