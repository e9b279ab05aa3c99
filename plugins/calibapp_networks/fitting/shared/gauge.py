"""The reference is the scale, or else the nodes' own average. A node in another unit takes no part in that."""

import numpy as np

from calibapp.plugin import Array

_OTHER_SCALE = 5.0  # times the usual gain, as between ppm and ppb; no sensor errs by so much
_FAHRENHEIT = (1.8, 32.0)
_SLOPE_WITHIN = 0.08
_ZERO_WITHIN = 4.0


def usual_nodes(gains: Array, means: Array, reference: int | None) -> Array:
    """The reference, or else all but the few that read in another unit than most, without saying so."""
    if reference is not None:
        return np.arange(len(gains)) == reference
    middle = int(np.argsort(np.abs(gains))[(len(gains) - 1) // 2])
    odd = np.abs(np.log(np.abs(gains / gains[middle]))) > np.log(_OTHER_SCALE)
    slopes = gains / gains[middle]
    for scale, zero in (_FAHRENHEIT, (1 / _FAHRENHEIT[0], -_FAHRENHEIT[1] / _FAHRENHEIT[0])):
        odd |= (np.abs(slopes / scale - 1) < _SLOPE_WITHIN) & (
            np.abs(means - scale * means[middle] - zero) < _ZERO_WITHIN
        )
    return ~odd


def normalised(gains: Array, usual: Array) -> Array:
    """At 0 dB on average over the `usual` nodes, most of which are not reversed."""
    if usual.sum() == 1:
        return gains / gains[usual]
    return gains / np.exp(np.mean(np.log(np.abs(gains[usual])))) * np.copysign(1, np.sign(gains[usual]).sum())


def on_scale_of(gains: Array, offsets: Array, usual: Array) -> tuple[Array, Array]:
    """The same table, with the `usual` nodes' gains at 0 dB and their offsets at 0, on average."""
    scaled = normalised(gains, usual)
    offsets = offsets * gains[0] / scaled[0]
    return scaled, offsets - offsets[usual].mean()
