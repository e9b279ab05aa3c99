"""The drift between two calibrations of one array, less what either could not know."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.core.arrays import ROUNDING, Array
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.evidence import DB_PER_NEPER
from calibapp.core.unknowable import Unknowable

_SIGNIFICANT = 3.5  # sigmas: seldom reached by chance among tens of sensors
_LEAST_SIGMA = 1e-4
_AS_ZERO = 1e-6  # of the usual sigma; rounding leaves a reference with less
_SAME_FREQUENCY = 1e-3  # as a share of it, for a table that was rounded
_SIGMA_PER_MEDIAN = 1.48  # of the absolute value, for normal errors
_FEW_SENSORS = 10  # among so many, the median of the changes may be half of their true scatter


@dataclass(frozen=True, eq=False)
class Drift:
    """Each sensor's change of correction from the first calibration to the second.

    Over a band the change is the RMS, signed like its mean. `change_offset` is at the sensor's usual reading, where the
    calibrations give that. Sigmas are NaN where a calibration has none.
    `removed` names what was taken out as unknowable.
    """

    sensors: tuple[str, ...]
    change_db: Array
    change_deg: Array
    change_offset: Array
    sigma_db: Array
    sigma_deg: Array
    significant: Array
    status: tuple[str, ...]
    removed: str
    sigma_offset: Array | None = None


def compare(first: Calibration, second: Calibration) -> Drift:
    """Compare sensors by name, within the shared band. What most share is no change, whichever is the reference."""
    if sorted(first.sensors) != sorted(second.sensors):
        raise InputError("the two calibrations", "their sensors differ", "Compare calibrations of one array.")
    order = np.array([second.sensors.index(name) for name in first.sensors])
    statuses = [np.array(result.status or ["ok"] * len(order)) for result in (first, second)]
    status = [
        str(old) if old == new else f"{old} -> {new}" for old, new in zip(statuses[0], statuses[1][order], strict=True)
    ]
    usable = np.flatnonzero([set(text.split(" -> ")) <= {"ok", "reversed"} for text in status])
    if len(usable) < 2:
        raise InputError("the two calibrations", "they share fewer than two working sensors", "Calibrate again.")

    pair, frequencies = ((first, usable), (second, order[usable])), _shared_frequencies(first, second)
    (before, first_sigma), (after, second_sigma) = (
        _without_tilt_sigma(result, frequencies)[:, rows] for result, rows in pair
    )
    unknowable = _either(*(_unknowable(result).of_sensors(rows) for result, rows in pair))
    logs = unknowable.logs(np.exp(after - before), robust=True)
    common_level = float(np.mean((after - before - logs).real))
    changes = [np.copysign(np.sqrt(np.mean(part**2, axis=1)), part.mean(axis=1)) for part in (logs.real, logs.imag)]
    sigmas = [
        np.sqrt(np.mean(_own(part(first_sigma)) ** 2 + _own(part(second_sigma)) ** 2, axis=1))
        for part in (np.real, np.imag)
    ]
    offset, offset_sigma = _offset_change(pair, common_level)

    def spread(values: Array, fill: float = np.nan) -> Array:
        whole = np.full(len(order), fill)
        whole[usable] = values
        return whole

    limits = _SIGNIFICANT * np.array([*np.maximum(sigmas, _LEAST_SIGMA), offset_sigma])
    has_moved = np.any(np.abs([*changes, offset]) > limits, axis=0)
    return Drift(
        first.sensors,
        spread(DB_PER_NEPER * changes[0]),
        spread(np.degrees(changes[1])),
        spread(offset),
        spread(DB_PER_NEPER * sigmas[0]),
        spread(np.degrees(sigmas[1])),
        spread(has_moved, False) | np.array(["->" in text for text in status]),
        tuple(status),
        unknowable.in_words(),
        spread(offset_sigma),
    )


def _shared_frequencies(first: Calibration, second: Calibration) -> Array | None:
    if first.frequencies is None and second.frequencies is None:
        return None
    if first.frequencies is not None and second.frequencies is not None:
        both = np.union1d(first.frequencies, second.frequencies)
        low, high = max(first.frequencies[0], second.frequencies[0]), min(first.frequencies[-1], second.frequencies[-1])
        if (inside := (both >= low * (1 - _SAME_FREQUENCY)) & (both <= high * (1 + _SAME_FREQUENCY))).any():
            return both[inside][: 1 if len(first.frequencies) == len(second.frequencies) == 1 else None]
    raise InputError("the two calibrations", "they share no frequency", "Calibrate both over the same band.")


def sampled(result: Calibration, frequencies: Array | None) -> Array:
    """The log corrections and their sigmas, as level + 1j x phase: (2, sensors, frequencies)."""
    logs = np.log(np.abs(result.corrections)) + 1j * np.unwrap(np.angle(result.corrections), axis=1)
    sigmas = np.full(logs.shape, complex(np.nan, np.nan))
    if result.sigma_db is not None and result.sigma_deg is not None:
        sigmas.real, sigmas.imag = result.sigma_db / DB_PER_NEPER, np.radians(result.sigma_deg)
    if frequencies is None or result.frequencies is None:
        return np.stack([logs, sigmas])
    return np.array([[np.interp(frequencies, result.frequencies, row) for row in table] for table in (logs, sigmas)])


def _without_tilt_sigma(result: Calibration, frequencies: Array | None) -> Array:
    """As `sampled`. What is taken out as unknowable adds no error."""
    found = sampled(result, frequencies)
    if frequencies is not None and result.unknowable and result.unknowable.delay_sigma is not None:
        of_tilt = 2 * np.pi * np.outer(result.unknowable.delay_sigma, frequencies)
        found[1].imag = np.sqrt(np.maximum(found[1].imag ** 2 - of_tilt**2, 0))
    return found


def _own(sigma: Array) -> Array:
    """A reference's sigma is 0 only by choice. Against the majority it is as uncertain as the others."""
    usual = np.median(sigma, axis=0)
    return np.where(sigma <= _AS_ZERO * usual, usual, sigma)


def _unknowable(result: Calibration) -> Unknowable:
    """Tables, older files and some plugins do not say. Then it is the most that their kind of model leaves open."""
    if result.unknowable is not None:
        return result.unknowable
    if result.model == "isar":
        return Unknowable(ramp=np.arange(len(result.sensors)))
    if result.positions is None or result.frequencies is None:
        return Unknowable(offset=result.offsets is not None)
    points = result.positions - result.positions.mean(axis=0)
    _, extents, axes = np.linalg.svd(points, full_matrices=False)
    wavenumber = 2 * np.pi * result.frequencies[-1] / result.diagnostics.get("speed", np.inf)
    tilt = (wavenumber or 1 / np.abs(points).max()) * points @ axes[extents > extents[0] / 100].T
    return Unknowable(tilt, np.sum(points**2, axis=1) if result.diagnostics.get("field") == "near" else None)


def _either(one: Unknowable, other: Unknowable) -> Unknowable:
    """What at least one of the two cannot know. Of two patterns, the choice does not depend on their order."""
    chosen = {}
    for name in ("tilt", "curvature", "ramp"):
        patterns = [pattern for pattern in (getattr(one, name), getattr(other, name)) if pattern is not None]
        chosen[name] = max(patterns, key=lambda pattern: (pattern.size, np.abs(pattern).sum()), default=None)
    return replace(one, offset=one.offset or other.offset, **chosen)


def _offset_change(pair: tuple[tuple[Calibration, Array], ...], common_level: float) -> tuple[Array, Array]:
    """How each corrected reading changed, less the change of scale and of zero that most sensors share, and its sigma.

    It is taken at the usual reading, above all of the one that knows its gains less well. Far from that, an offset
    mostly undoes the error of its gain.
    """
    if all(result.offsets is None for result, _ in pair):
        return np.zeros(len(pair[0][1])), np.full(len(pair[0][1]), np.nan)
    usual = [
        (result.summary["usual_reading"][rows], _gain_sigma(result, rows) ** 2)
        for result, rows in pair
        if "usual_reading" in result.summary
    ]
    reading = np.average([at for at, _ in usual], axis=0, weights=[weight for _, weight in usual]) if usual else 0.0
    corrected, variances = [], []
    for (result, rows), scale in zip(pair, np.exp([common_level / 2, -common_level / 2]), strict=True):
        gains, offsets = result.corrections[rows, 0].real, 0 if result.offsets is None else result.offsets[rows]
        corrected.append(scale * (gains * reading + offsets))
        if "sigma_offset" in result.summary:
            away = _gain_sigma(result, rows) * gains * (reading - result.summary["usual_reading"][rows])
            variances.append(scale**2 * (_own(result.summary["sigma_offset"][rows]) ** 2 + away**2))
    change = corrected[1] - corrected[0]
    change -= np.median(change)
    if variances:
        return change, np.sqrt(2 * np.mean(variances, axis=0)) + ROUNDING * np.abs(corrected).max()
    # A table holds no sigma for its offsets, so the sensors' own scatter stands in.
    scatter = _SIGMA_PER_MEDIAN * np.median(np.abs(change)) * (1 + _FEW_SENSORS / len(change))
    return change, np.full(len(change), scatter + _LEAST_SIGMA * np.abs(corrected).max())


def _gain_sigma(result: Calibration, rows: Array) -> Array:
    sigma = np.zeros(len(rows)) if result.sigma_db is None else _own(result.sigma_db[rows, 0]) / DB_PER_NEPER
    return np.fmax(sigma, _LEAST_SIGMA)
