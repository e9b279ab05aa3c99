"""Nodes in a steady bath. Their gains cannot be known there, but their offsets can."""

import numpy as np

from calibapp.plugin import TINIEST, Array, Calibration, Evidence, rms
from calibapp_networks.fitting.shared.consensus import wild
from calibapp_networks.fitting.shared.overlap import Overlaps
from calibapp_networks.loading.readings import Readings

_UNSEEN_GAIN_DB = 0.8  # 10%. It stands for the sigma of gains that were not measured, as 0 would call them exact
_APART = 2.0  # times the nodes' own swing, for their offsets to be worth correcting
_NO_SIGNAL = 0.7  # of a node's swing that is its own
_WHITE = 0.8  # the correlation of one reading with the next; unrelated quantities wander more smoothly than noise
_CAVEAT = "The signal is steady, so the table holds offsets only, with gain 1. It is right only near this reading."


def is_steady(values: Array) -> bool:
    """Whether the nodes differ by far more than they swing, and their swings are only noise."""
    values = np.where(wild(values), np.nan, values)
    means, swings = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    swing = float(np.median(swings))
    if means.std() <= _APART * swing:
        return False
    centred = np.nan_to_num(values - means[:, None])
    others = (centred.sum(axis=0) - centred) / (len(values) - 1)
    powers = np.sum(centred**2, axis=1) + TINIEST
    shared = np.sum(centred * others, axis=1) ** 2 / (powers * np.sum(others**2, axis=1) + TINIEST)
    is_noise = (
        np.median(np.sum(centred[:, 1:] * centred[:, :-1], axis=1) / powers) < _WHITE
        or swing < 0.002 * np.abs(means).min()
    )
    return bool(np.median(1 - shared) > _NO_SIGNAL**2 and is_noise)


def steady_table(readings: Readings, reference: int | None) -> tuple[Calibration, Evidence]:
    """The offsets, and their uncertainty as a share of the nodes' spread."""
    values, ones = np.where(wild(readings.values), np.nan, readings.values), np.ones((len(readings.names), 1))
    means, offsets = np.nanmean(values, axis=1), Overlaps(values, reference).offsets(ones[:, 0], ones[:, 0])
    offsets -= offsets.mean() if reference is None else offsets[reference]
    halves = [
        np.nansum(half, axis=1) / np.maximum(np.isfinite(half).sum(axis=1), 1)
        for half in np.array_split(values - means[:, None], 2, axis=1)
    ]
    sigma = np.hypot(
        np.std(halves[0] - halves[1]) / 2, rms(np.nanstd(values, axis=1) / np.sqrt(np.isfinite(values).sum(axis=1)))
    )
    advice = "To find the gains too, log at a second, different level."
    table = Calibration(
        sensors=readings.names,
        corrections=ones,
        offsets=offsets,
        sigma_db=_UNSEEN_GAIN_DB * ones,
        sigma_deg=0 * ones,
        method="No backend was used: the signal is steady, so each offset is a difference of means.",
        summary={"sigma_offset": sigma * ones[:, 0]},
    )
    return table, Evidence(
        offset_size=1.0,
        offset_sigma=float(sigma / rms(offsets)),
        advice=advice,
        caveats=(_CAVEAT,),
        offset_scale=(rms(offsets), f"{readings.unit} in offset".strip()),
    )
