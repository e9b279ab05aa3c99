"""Fixes what no blind method can find: the overall level and phase."""

from dataclasses import replace

import numpy as np

from calibapp.core.arrays import ROUNDING, Array, unit
from calibapp.core.calibration import Calibration
from calibapp.core.evidence import Estimate


def common_factor(corrections: Array) -> Array:
    """Per column, the factor whose removal leaves a mean of 0 dB and 0 degrees. It is real if they are."""
    level = np.exp(np.mean(np.log(np.abs(corrections)), axis=0))
    turn = unit(np.sum(unit(corrections), axis=0))
    if np.iscomplexobj(corrections) and corrections.imag.any():
        for _ in range(20):  # a turn can carry a sensor over 180 degrees, which moves the mean again
            left = np.mean(np.angle(corrections / turn), axis=0)
            turn = turn * np.exp(1j * left)
            if np.abs(left).max() < ROUNDING:
                break
    return level * turn


def normalised(estimate: Estimate) -> Calibration:
    """The estimate's calibration, at 0 dB and 0 degrees on average unless the model has fixed these."""
    if estimate.referenced:
        return estimate.calibration
    factor = common_factor(estimate.calibration.corrections)
    level, turn = np.where(estimate.level_fixed, 1, np.abs(factor)), np.where(estimate.phase_fixed, 1, unit(factor))
    return scaled(estimate.calibration, 1 / (level * turn))


def with_reference(result: Calibration, name: str, already: bool) -> Calibration:
    """`result` with the correction of sensor `name` at exactly 1. If that is left out, a typical one stands in."""
    if name not in result.sensors:
        logs = np.log(result.corrections.astype(complex))
        stand_in = result.sensors[int(np.argmin(np.sum(np.abs(logs - np.median(logs.real, axis=0)) ** 2, axis=1)))]
        note = f"The reference, sensor {name}, is left out; sensor {stand_in} is the reference instead."
        result, name, already = replace(result, notes=(*result.notes, note)), stand_in, False
    index = result.sensors.index(name)
    if not already:
        result = scaled(result, 1 / result.corrections[index])
        result.corrections[index] = 1
        result = replace(
            result,
            offsets=None if result.offsets is None else result.offsets - result.offsets[index],
            sigma_db=_relative(result.sigma_db, index),
            sigma_deg=_relative(result.sigma_deg, index),
            summary={
                heading: values - values[index] if heading in ("level_db", "delay_us") else values
                for heading, values in result.summary.items()
            },
        )
    return replace(result, diagnostics={**result.diagnostics, "reference": name})


def scaled(result: Calibration, factor: Array) -> Calibration:
    """`result` with each frequency's corrections multiplied by its `factor`."""
    return replace(
        result,
        corrections=result.corrections * factor,
        offsets=None if result.offsets is None else result.offsets * factor[0].real,
        summary={
            heading: values * abs(factor[0]) if heading == "sigma_offset" else values
            for heading, values in result.summary.items()
        },
        signals=None if result.signals is None else result.signals * factor[0],
    )


def _relative(sigma: Array | None, index: int) -> Array | None:
    if sigma is None:
        return None
    combined = np.hypot(sigma, sigma[index])
    combined[index] = 0
    return combined
