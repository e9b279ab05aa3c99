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
from calibapp.solvers.weighted_l1 import WeightedProgram

_CHARGE = 1.5  # times the weights. At 1 the atoms take up the noise too, and its estimate falls without end
_FIRST_NOISE = 0.3  # of a scene's power, so that the strongest sources settle first
_LEAST_NOISE = 1e-4  # alike: 40 dB down, under which ADMM crawls and a grid's own error shows
_COOLING = 0.5  # the least factor on the noise's power in a round
_PRIOR_OF_SCENE = 20  # the usual noise counts as so many residuals beside a scene's own
_PRIOR_OF_SENSOR = 60  # and as more beside a sensor's, which a wrong gain would swell
_STEP_SIZE = 0.5  # the inverse of ADMM's penalty, in units of the noise times the signals' size
_TOLERANCE = 1e-2  # of ADMM's residual, in units of the noise
_ROUND_STEPS = 40  # a round that is only a start for the next needs no more
_LAST_ROUND = 4  # times as many steps, and as fine a tolerance
_SETTLED = 0.1  # of the noise: a smaller change of the gains is lost in it
_STEADY_NOISE = 0.15  # of its power; the optimum hardly depends on so small a change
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
    shape=None,
) -> Reweighted:
    """Columns with the same number in `scenes` share their atoms. A given `noise` is RMS, relative to the data."""
    (sensors, count), matrix = measurements.shape, operator.dense()
    owners = np.arange(count) if scenes is None else np.unique(scenes, return_inverse=True)[1]
    ranks, members = np.bincount(owners), np.eye(owners.max() + 1, dtype=np.float32)[owners]
    data = measurements.astype(np.result_type(measurements, matrix)) / rms(measurements)
    levels = np.bincount(owners, power(data).mean(axis=0)) / ranks + TINY
    corrections, of_sensors = np.ones(sensors, data.dtype), np.ones(sensors)
    of_scenes = _FIRST_NOISE * levels
    reaches, last, steps, is_settled, has_followed = None, None, 0, False, False
    shape = np.eye(sensors) if shape is None else shape
    for index in range(most_rounds):
        # Scaled so that the noise has a power of 1, and each atom a length of 1.
        sizes, lengths = np.sqrt(of_scenes)[owners], np.linalg.norm(matrix, axis=0) + TINY
        atoms, covariance = matrix / lengths, shape * np.sqrt(np.outer(of_sensors, of_sensors))
        if last is None:
            variances = np.zeros((atoms.shape[1], len(ranks)))
        reaches, spare = _reaches(atoms, variances / of_scenes, covariance)
        program = WeightedProgram(
            corrections[:, None] * data / sizes,
            atoms,
            _CHARGE * np.sqrt(reaches * ranks),
            members if len(ranks) < count else None,
            covariance,
            guard * count,
            scales,
        )
        is_last = is_settled or index == most_rounds - 1 or steps + 2 * _ROUND_STEPS > max_steps
        effort, share = _LAST_ROUND if is_last else 1, float(np.median(of_scenes / levels)) ** 0.5
        start = last and replace(last, signals=last.signals / sizes)
        found = program.solve(
            start,
            _STEP_SIZE / share,
            _TOLERANCE * share / effort,
            min(_ROUND_STEPS * effort, max(max_steps - steps, 1)),
            monitor.share(index, most_rounds),
        )
        corrections, steps = corrections * found.corrections, steps + found.steps
        last = replace(found, signals=found.signals * sizes)
        signals = last.signals / lengths[:, None]
        if is_last:
            break
        variances = of_scenes * program.lengths(found.signals) / program.weights
        spare = _reaches(atoms, variances / of_scenes, covariance)[1]
        seen = (found.residual.conj() * np.linalg.solve(covariance, found.residual)).real
        wanted = _scene_noise(of_scenes * np.bincount(owners, seen.sum(axis=0)), spare * ranks, levels)
        if noise is None:
            of_sensors = _sensor_noise(power(found.residual).sum(axis=1), spare @ ranks / sensors)
        else:
            wanted = np.maximum(noise**2, _LEAST_NOISE * levels)
        before, of_scenes = of_scenes, np.maximum(wanted, _COOLING * of_scenes)
        is_steady = abs(np.mean(np.log(of_scenes / before))) < _STEADY_NOISE
        is_settled = is_steady and rms(found.corrections - 1) < _SETTLED * share
        if moved := operator.followed(signals / sizes, found.residual):
            operator, matrix, has_followed = moved, moved.dense(), True
    level = float(np.sqrt(np.mean(of_scenes[owners])))
    signals = signals * rms(measurements)
    return Reweighted(corrections, signals, level, index + 1, steps, program.gap(found), is_settled, has_followed)


def _reaches(atoms: Array, variances: Array, noise: Array) -> tuple[Array, Array]:
    """a^H C^-1 a (atoms, scenes), and each scene's equations that its atoms leave spare.

    C is `noise` + A diag(`variances`) A^H. Few variances are not 0, so it is inverted through those alone.
    """
    whitened = np.linalg.solve(np.linalg.cholesky(noise), atoms)
    count = int(np.clip(np.count_nonzero(variances, axis=0).max(), 1, 2 * len(atoms)))
    live = np.argsort(-variances.T, axis=1)[:, :count]
    used = whitened.T[live] * np.sqrt(np.take_along_axis(variances.T, live, axis=1))[..., None]
    taken = np.linalg.solve(np.linalg.cholesky(used.conj() @ used.swapaxes(1, 2) + np.eye(count)), used.conj())
    explained = power(taken.reshape(-1, len(atoms)) @ whitened).reshape(len(taken), count, -1).sum(axis=1)
    return np.maximum(power(whitened).sum(axis=0) - explained, TINY).T, len(atoms) - power(taken).sum(axis=(1, 2))


def _scene_noise(misfits: Array, spare: Array, levels: Array) -> Array:
    """Each scene's noise, blended with the usual one. That may be alike for all, or follow their `levels`."""
    own = misfits / spare
    usual = np.sqrt(np.median(own) * np.median(own / levels) * levels)
    return np.maximum((misfits + _PRIOR_OF_SCENE * usual) / (spare + _PRIOR_OF_SCENE), _LEAST_NOISE * levels)


def _sensor_noise(misfits: Array, spare: float) -> Array:
    """Each sensor's noise, as a share of the usual one."""
    shares = (spare * misfits / (np.median(misfits) + TINY) + _PRIOR_OF_SENSOR) / (spare + _PRIOR_OF_SENSOR)
    return shares / np.median(shares)
