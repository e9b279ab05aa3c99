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
    is_fahrenheit, is_celsius = in_other_degrees(gains, means)
    return ~(is_far_off(gains) | is_fahrenheit | is_celsius)


def is_far_off(gains: Array) -> Array:
    """A mask of the nodes whose gain is further from the usual one than any sensor's error."""
    return np.abs(np.log(np.abs(gains / gains[_middle(gains)]))) > np.log(_OTHER_SCALE)


def in_other_degrees(gains: Array, means: Array) -> list[Array]:
    """Masks of the nodes whose gain and offset are those of °F among °C, and of °C among °F."""
    middle = _middle(gains)
    return [
        (np.abs(gains / gains[middle] / scale - 1) < _SLOPE_WITHIN)
        & (np.abs(means - scale * means[middle] - zero) < _ZERO_WITHIN)
        for scale, zero in (_FAHRENHEIT, (1 / _FAHRENHEIT[0], -_FAHRENHEIT[1] / _FAHRENHEIT[0]))
    ]


def _middle(gains: Array) -> int:
    return int(np.argsort(np.abs(gains))[(len(gains) - 1) // 2])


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
