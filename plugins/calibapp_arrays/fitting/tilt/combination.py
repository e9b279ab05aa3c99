"""The one place where all that shows the tilt and the curvature is combined, with what is known of sensors.

    delay[m] = usual[m] + fault[m],    usual ~ N(0, tau^2),    fault ~ N(0, f^2) at a few sensors, and 0 elsewhere

The fit measures all patterns of the delays but the tilt and the curvature, and the clues measure those. tau and the set
of faulty sensors are averaged over. So sensors that agree in every pattern that can be seen are not given a room's
tilt, one late sensor is not spread over the others, and where nothing shows the tilt its sigma is that of such sensors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.linalg

from calibapp.plugin import ROUNDING, Array
from calibapp_arrays.fitting.tilt.clues import Clue, Shifts

# All delays here are in radians, at the RMS frequency of the band. At 2.5 kHz, 0.3 is 19 microseconds.
_SPREADS = np.geomspace(0.015, 30, 44)  # of tau: from healthy MEMS microphones' 1 microsecond, to many samples
_USUAL_SPREAD = 0.3  # beyond this the prior of log tau falls as the third power
_FAULT = 0.5
_FAULT_ODDS = 0.02  # for each sensor
_MOST_FAULTS = 3
_SUSPECTS = 8  # the sensors that are tried as faulty
_ROUGH = 0.1  # in direction cosines, 6 degrees
_ROUNDS = 4  # of reweighting the clues
_SHOWN = 0.1  # clues show a pattern if they alone put it within this, a third of the usual spread


@dataclass(frozen=True, eq=False)
class Tilt:
    """The `shift` that the fit should take, and its `covariance`.

    `is_shown` marks the coordinates that the clues determine, and `kind` names the clue that did most for the tilt.
    """

    shifts: Shifts
    shift: Array
    covariance: Array
    is_shown: Array
    kind: str

    @property
    def turn(self) -> Array:
        return self.shifts.turns @ self.shift

    @property
    def pinned(self) -> str:
        """What fixed the tilt, as in `statements`; empty if nothing did."""
        return self.kind if self.is_shown[:-1][self.shifts.is_open[:-1]].all() else ""

    @property
    def is_curvature_open(self) -> bool:
        return bool(self.shifts.is_open[-1] and not self.is_shown[-1])

    @property
    def path_covariance(self) -> Array:
        """Of the sensors' advances (sensors, sensors), in square metres."""
        return self.shifts.turns @ self.covariance @ self.shifts.turns.T

    @property
    def open_sigma(self) -> Array:
        """Of each sensor's advance, from the tilt or the curvature that nothing showed."""
        turns = self.shifts.turns * np.append(np.full(len(self.shift) - 1, not self.pinned), self.is_curvature_open)
        return np.sqrt(np.sum(turns @ self.covariance * turns, axis=1).clip(0))

    @property
    def shown_sigma(self) -> Array:
        """The rest of their uncertainty."""
        return np.sqrt(np.maximum(self.path_covariance.diagonal() - self.open_sigma**2, 0))


def combine(
    clues: Sequence[Clue],
    shifts: Shifts,
    delays: Array,
    covariance: Array,
    wavenumber: float,
    is_ordinary: bool = False,
) -> Tilt:
    """`delays` (sensors,) are the fit's advances in metres, with their `covariance`, at the band's RMS `wavenumber`.

    With `is_ordinary` the sensors are not thought to match better than most do, whatever the other patterns say.
    """
    sizes = wavenumber * np.linalg.norm(shifts.turns, axis=0) + ROUNDING  # radians, for a shift of 1
    rows, values = _agreeing(clues, shifts, sizes)
    of_turn, present = shifts.of_turn / wavenumber, wavenumber * delays
    seen = scipy.linalg.null_space(np.vstack([np.ones(len(delays)), scipy.linalg.orth(shifts.turns).T]))
    variances, axes = np.linalg.eigh(wavenumber**2 * seen.T @ covariance @ seen)
    of_fit = (seen @ axes / np.sqrt(np.maximum(variances, 0) + (_SPREADS[0] / 30) ** 2)).T
    equations = np.vstack([of_fit, rows @ of_turn])
    measured = equations @ present + np.append(np.zeros(len(of_fit)), values)
    mean, spread = _posterior(
        equations, measured, of_turn, _SPREADS[(_USUAL_SPREAD if is_ordinary else 0.0) <= _SPREADS]
    )

    strengths, modes = np.linalg.eigh((rows / sizes).T @ (rows / sizes))
    alone = modes**2 @ (1 / (np.maximum(strengths, 0) + ROUNDING))
    best = max(clues, key=lambda clue: np.sum(clue.rows[:, :-1] ** 2), default=None)
    return Tilt(shifts, mean - of_turn @ present, spread, alone < _SHOWN**2, best.kind if best else "")


def _agreeing(clues: Sequence[Clue], shifts: Shifts, sizes: Array) -> tuple[Array, Array]:
    """All the clues' equations. One that misses the others' answer by more than its errors is given larger ones."""
    rows = np.vstack([np.zeros((0, len(shifts.is_open))), *(clue.rows for clue in clues)]) * shifts.is_open
    values = np.concatenate([np.zeros(0), *(clue.values for clue in clues)])
    # An equation that is rough both beside the sensors' spread and as a direction adds more risk than it tells.
    sharpness = _USUAL_SPREAD * np.linalg.norm(rows / sizes, axis=1), _ROUGH * np.linalg.norm(rows[:, :-1], axis=1)
    rows[np.maximum(*sharpness) < 1] = 0
    owners = np.repeat(np.arange(len(clues)), [len(clue.values) for clue in clues])
    scales = np.ones(len(values))
    for _ in range(_ROUNDS if len(clues) > 1 else 0):
        misses = values - rows @ np.linalg.lstsq(rows / scales[:, None], values / scales)[0]
        scales = np.sqrt(np.maximum(np.bincount(owners, misses**2 * rows.any(axis=1)) / np.bincount(owners), 1))[owners]
    return rows / scales[:, None], values / scales


def _posterior(equations: Array, values: Array, wanted: Array, spreads: Array) -> tuple[Array, Array]:
    """The mean and covariance of `wanted` @ delays, given `equations` @ delays = `values`, each within 1."""
    left, strengths, modes = np.linalg.svd(equations, full_matrices=False)
    taus = spreads[:, None] ** 2
    scales = np.sqrt(1 + taus * strengths**2)  # of the values along each mode, for each tau
    seen = left.T @ values / scales
    costs = np.sum(seen**2 / 2 + np.log(scales), axis=1) + 3 * np.log(np.maximum(spreads / _USUAL_SPREAD, 1))
    of_sensors = (strengths / scales)[:, :, None] * modes  # what a fault of 1 adds to `seen`
    evidence = np.einsum("tk,tkm->tm", seen, of_sensors) ** 2 / (np.sum(of_sensors**2, axis=1) + _FAULT**-2)
    suspects = np.argsort(-evidence.max(axis=0))[:_SUSPECTS]
    gains = taus[:, :, None] * (of_sensors @ wanted.T).swapaxes(1, 2)  # take `seen` to the usual delays' part
    usual = taus[:, :, None] * (wanted @ wanted.T) - gains @ gains.swapaxes(1, 2)

    found = []
    for count in range(min(_MOST_FAULTS, (wanted.shape[1] - 1) // 2) + 1):
        for faulty in map(list, combinations(suspects, count)):
            effects = of_sensors[:, :, faulty]
            fault_covariance = np.linalg.inv(effects.swapaxes(1, 2) @ effects + np.eye(count) / _FAULT**2)
            projections = np.einsum("tk,tkf->tf", seen, effects)
            faults = np.einsum("tfg,tg->tf", fault_covariance, projections)
            passed_on = wanted[:, faulty] - gains @ effects
            benefit = np.sum(faults * projections, axis=1) + np.linalg.slogdet(fault_covariance / _FAULT**2)[1]
            found.append(
                (
                    costs - benefit / 2 - count * np.log(_FAULT_ODDS),
                    np.einsum("tck,tk->tc", gains, seen) + np.einsum("tcf,tf->tc", passed_on, faults),
                    usual + passed_on @ fault_covariance @ passed_on.swapaxes(1, 2),
                )
            )
    all_costs, means, covariances = map(np.concatenate, zip(*found, strict=True))
    chances = np.exp(all_costs.min() - all_costs)
    chances /= chances.sum()
    apart = means - chances @ means
    return chances @ means, np.tensordot(chances, covariances, 1) + (apart.T * chances) @ apart
