"""The drift between two calibrations of one array, less what neither could know."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from calibapp.core.arrays import ROUNDING, Array, unit
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.core.evidence import DB_PER_NEPER

_SIGNIFICANT = 3.5  # sigmas: seldom reached by chance among tens of sensors
_LEAST_SIGMA = 1e-4


@dataclass(frozen=True, eq=False)
class Drift:
    """Each sensor's change of correction from the first calibration to the second.

    Over a band the change is the RMS, signed like its mean. Sigmas are NaN where a calibration has none.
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


def compare(first: Calibration, second: Calibration) -> Drift:
    """Compare sensors by name, at the first calibration's frequencies within the shared band."""
    if sorted(first.sensors) != sorted(second.sensors):
        raise InputError("the two calibrations", "their sensors differ", "Compare calibrations of one array.")
    order = [second.sensors.index(name) for name in first.sensors]
    frequencies = _shared_frequencies(first, second)
    before, after = _on(first, frequencies), _on(second, frequencies)[:, order]
    statuses = [list(result.status or ["ok"] * len(order)) for result in (first, second)]
    status = [
        old if old == new else f"{old} -> {new}"
        for old, new in zip(statuses[0], np.array(statuses[1])[order], strict=True)
    ]
    usable = np.array([set(text.split(" -> ")) <= {"ok", "reversed"} for text in status])
    if usable.sum() < 2:
        raise InputError("the two calibrations", "they share fewer than two working sensors", "Calibrate again.")

    shapes, removed = _unknowable(
        first if first.positions is not None else second, order if first.positions is None else None
    )
    ratio = np.exp(after[0] - before[0])
    ratio = ratio / unit(unit(ratio[usable]).sum(axis=0))
    if len(shapes.T) == 2 and "isar" in (first.model, second.model):  # a ramp can wrap many times
        peak = np.abs(np.fft.fft(unit(ratio[:, 0]) * usable, 64 * len(ratio))).argmax()
        ratio = ratio * np.exp(-2j * np.pi * peak * np.arange(len(ratio)) / (64 * len(ratio)))[:, None]
        ratio = ratio / unit(unit(ratio[usable]).sum(axis=0))
    level = _residual(np.log(np.abs(ratio)), shapes[:, :1], usable)
    phase = _residual(np.angle(ratio), shapes, usable)
    sigma_level, sigma_phase = (
        np.sqrt(np.mean(part(before[1]) ** 2 + part(after[1]) ** 2, axis=1)) for part in (np.real, np.imag)
    )
    change_level, change_phase = (
        np.copysign(np.sqrt(np.mean(values**2, axis=1)), values.mean(axis=1)) for values in (level, phase)
    )
    offsets = [np.zeros(len(order)) if result.offsets is None else result.offsets for result in (first, second)]
    moved = offsets[1][order] - offsets[0]
    significant = usable & (
        (np.abs(change_level) > _SIGNIFICANT * np.maximum(sigma_level, _LEAST_SIGMA))
        | (np.abs(change_phase) > _SIGNIFICANT * np.maximum(sigma_phase, _LEAST_SIGMA))
    )
    shown = np.where(usable, 1, np.nan)
    return Drift(
        first.sensors,
        shown * DB_PER_NEPER * change_level,
        shown * np.degrees(change_phase),
        shown * (moved - np.median(moved[usable])),
        shown * DB_PER_NEPER * sigma_level,
        shown * np.degrees(sigma_phase),
        significant | np.array(["->" in text for text in status]),
        tuple(status),
        removed,
    )


def _shared_frequencies(first: Calibration, second: Calibration) -> Array | None:
    if first.frequencies is None and second.frequencies is None:
        return None
    if first.frequencies is not None and second.frequencies is not None:
        for own, other in ((first.frequencies, second.frequencies), (second.frequencies, first.frequencies)):
            if (inside := (own >= 0.999 * other[0]) & (own <= 1.001 * other[-1])).any():
                return own[inside]
    raise InputError("the two calibrations", "they share no frequency", "Calibrate both over the same band.")


def _on(result: Calibration, frequencies: Array | None) -> Array:
    """The log corrections and their sigmas, as level + 1j x phase: (2, sensors, frequencies)."""
    logs = np.log(np.abs(result.corrections)) + 1j * np.unwrap(np.angle(result.corrections), axis=1)
    sigmas = np.full(logs.shape, complex(np.nan, np.nan))
    if result.sigma_db is not None and result.sigma_deg is not None:
        sigmas.real, sigmas.imag = result.sigma_db / DB_PER_NEPER, np.radians(result.sigma_deg)
    if frequencies is None or result.frequencies is None:
        return np.stack([logs, sigmas])
    return np.array([[np.interp(frequencies, result.frequencies, row) for row in table] for table in (logs, sigmas)])


def _unknowable(result: Calibration, order: list[int] | None) -> tuple[Array, str]:
    """Phase patterns (sensors, count) that mean nothing, a constant first, and their names."""
    constant = np.ones((len(result.sensors), 1))
    if result.model == "isar":
        return np.column_stack([constant, np.arange(len(constant))]), "overall level, phase and phase ramp"
    if result.positions is None or result.frequencies is None:
        return constant, "overall level and phase"
    points = result.positions[order or slice(None)] - result.positions.mean(axis=0)
    points = points / np.abs(points).max()
    near = result.diagnostics.get("field") == "near"
    patterns = np.column_stack([points, np.sum(points**2, axis=1)] if near else [points])
    shapes = scipy.linalg.orth(patterns - patterns.mean(axis=0), rcond=0.01)
    return np.hstack([constant, shapes]), "overall level and phase, tilt" + " and curvature" * near


def _residual(values: Array, shapes: Array, usable: Array) -> Array:
    """`values` less their fit by `shapes`, which a few changed sensors do not drag along."""
    weights = usable.astype(float)
    for _ in range(12):
        residual = values - shapes @ np.linalg.lstsq(shapes * weights[:, None], values * weights[:, None])[0]
        sizes = np.sqrt(np.mean(residual**2, axis=1))
        weights = usable / np.maximum(sizes / (2.5 * np.median(sizes[usable]) + ROUNDING), 1)
    return residual
