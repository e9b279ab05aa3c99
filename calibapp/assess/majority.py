"""How far each sensor is from the majority, and the names of those that are off."""

from dataclasses import dataclass

import numpy as np

from calibapp.core.arrays import Array, rms
from calibapp.core.calibration import Calibration
from calibapp.core.evidence import DB_PER_NEPER
from calibapp.core.unknowable import Unknowable

# Healthy MEMS microphones spread by 0.19 dB (Wijnings et al., ICASSP 2021), and by up to 1.5 degrees over a band of
# speech. A sensor is off at about four times that.
_OFF_DB = 0.75
_OFF_DEGREES = 5.5
_SIGMAS = 2.5  # so that chance seldom names one of some tens of sensors
_MOST_NAMED = 8
_MOST_NAMED_OF_MANY = 3


@dataclass(frozen=True, eq=False)
class Deviations:
    """Each sensor's response over the median sensor's: (sensors, frequencies), and NaN where it is not known."""

    db: Array
    deg: Array
    sigma_db: Array
    sigma_deg: Array


def deviations(result: Calibration, is_measured: Array) -> Deviations:
    """Among the sensors that `is_measured` marks. A tilt or ramp that the result cannot know is set by most of them."""
    tables = np.full((4, *result.corrections.shape), np.nan)
    if not len(rows := np.flatnonzero(is_measured)):
        return Deviations(*tables)
    unknowable = (result.unknowable or Unknowable()).of_sensors(rows)
    if unknowable.delay_sigma is not None:  # the tilt was estimated, and its error is in sigma
        unknowable = Unknowable()
    logs = unknowable.logs(result.gains[rows], robust=True)
    levels, phases = (part - np.median(part, axis=0) for part in (DB_PER_NEPER * logs.real, np.degrees(logs.imag)))
    tables[:2, rows] = levels, (phases + 180) % 360 - 180
    if result.sigma_db is not None and result.sigma_deg is not None:
        for place, sigma in enumerate((result.sigma_db[rows], result.sigma_deg[rows]), 2):
            # The median is one sensor or the mean of two, and has their error.
            tables[place, rows] = np.hypot(sigma, np.median(sigma, axis=0) / np.sqrt(2))
        tables[3, rows] = np.hypot(tables[3, rows], _hidden_by_shapes(phases, unknowable.shapes(len(rows))))
    return Deviations(*tables)


def _hidden_by_shapes(phases: Array, shapes: Array) -> Array:
    """The sigma of the part of the sensors' own `phases` that went out with the unknowable `shapes`."""
    count, free = len(phases), len(phases) - shapes.shape[1]
    leverages = np.maximum(np.sum(shapes**2, axis=1) - 1 / count, 0)
    spread = np.sqrt(np.sum(phases**2, axis=0) / free) if free > 0 else np.full(phases.shape[1], 180.0)
    return np.outer(np.sqrt(leverages), spread)


def off_the_majority(result: Calibration, logs: Array) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the sensors that are off, and a sentence on them if any is. `logs` are those of the corrections."""
    assert result.sigma_db is not None and result.sigma_deg is not None
    levels = result.summary.get("level_db", -DB_PER_NEPER * logs.real.mean(axis=1))
    levels, level_sigma = levels - np.median(levels), np.median(result.sigma_db, axis=1)
    degrees, phase_sigma, phase_words = _phases(result, logs)
    excess = np.maximum(
        np.abs(levels) / np.maximum(_SIGMAS * level_sigma, _OFF_DB),
        np.abs(degrees) / np.maximum(_SIGMAS * phase_sigma, _OFF_DEGREES),
    )
    off = np.flatnonzero(excess > 1)
    if not len(off):
        return (), ()

    def described(index: int) -> str:
        level = f"{result.sensors[index]} is {abs(levels[index]):.1f} dB {'high' if levels[index] > 0 else 'low'}"
        return f"{level} and {phase_words[index]}" if logs.imag.any() else level

    is_few = len(off) <= _MOST_NAMED and 2 * len(off) < len(levels)
    named = off[np.argsort(-excess[off])][: _MOST_NAMED if is_few else _MOST_NAMED_OF_MANY]
    count = f"{len(off)} of {len(levels)} sensors {'is' if len(off) == 1 else 'are'} off"
    count += " the majority" if is_few else " their median"
    if len(named) < len(off):
        count += ", most of all these"
    return tuple(result.sensors[index] for index in off), (f"{count}: {'; '.join(map(described, named))}.",)


def _phases(result: Calibration, logs: Array) -> tuple[Array, Array, list[str]]:
    """Each sensor's phase from the majority's and its sigma, in degrees, and that in words: as a delay over a band."""
    assert result.sigma_deg is not None
    delays = result.summary.get("delay_us")
    if delays is None or result.frequencies is None:
        middle = logs.shape[1] // 2
        degrees = -np.degrees(logs.imag[:, middle] - np.median(logs.imag[:, middle]))
        return degrees, result.sigma_deg[:, middle], [f"{round(one):+d} degrees off" for one in degrees]
    low, high = result.diagnostics.get("fitted_band", (0, np.inf))
    inside = (result.frequencies >= low) & (result.frequencies <= high)
    delays = delays - np.quantile(delays, 0.5, method="lower")  # of two equal halves, the later one is off
    words = [f"{abs(late):.1f} µs {'late' if late > 0 else 'early'}" for late in delays]
    sigma = np.sqrt(np.mean(result.sigma_deg[:, inside] ** 2, axis=1))
    return 360e-6 * delays * rms(result.frequencies[inside]), sigma, words
