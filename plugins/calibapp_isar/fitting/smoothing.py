"""Smooth phases. A real flight's phase error is often smooth, and then a few terms hold it with far less noise."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from calibapp.plugin import Array, unit
from calibapp_isar.fitting.tracking import noise_price
from calibapp_isar.physics.imaging import CrossRange, background_share, entropy, pulse_weights
from calibapp_isar.physics.motion import Motion

_TERMS = (4, 8, 16, 32)  # of the polynomials that are tried
_PULSES_PER_TERM = 4  # at least; a polynomial of higher degree swings between the pulses
_REFITS = 5  # in which whole turns count for nothing, since faint pulses are unwrapped wrongly
_LOCAL = 1.5  # pulses: the width of the average that guides the unwrapping


def smoothest(lined_up: Array, transform: CrossRange, motion: Motion) -> Motion:
    """`motion` with smooth phases, if free ones sharpen the image no more than they would by fitting noise."""
    if not transform.is_whole:  # phases cannot be followed across a gap
        return motion
    weights, image = pulse_weights(lined_up), transform.image(lined_up, motion.corrections)
    price = noise_price(background_share(image), lined_up.size)
    best, least = motion, entropy(image) + price * len(lined_up)
    unwrapped = _unwrapped(motion.corrections, weights)
    for terms in _TERMS:
        if terms * _PULSES_PER_TERM <= len(lined_up):
            phases = np.exp(1j * polynomial_fit(unwrapped, weights, terms))
            if (cost := entropy(transform.image(lined_up, phases)) + price * terms) < least:
                best, least = replace(motion, corrections=phases, phase_terms=terms), cost
    return best


def polynomial_fit(values: Array, weights: Array, terms: int) -> Array:
    """The weighted least-squares fit to the phases `values`, one for each of evenly spaced pulses."""
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(values)), terms - 1)
    roots = np.sqrt(weights)
    solution = np.linalg.pinv(shapes * roots[:, None]) * roots  # (terms, pulses)
    fit = shapes @ (solution @ values)
    for _ in range(_REFITS):
        fit += shapes @ (solution @ np.sin(values - fit))
    return fit


def _unwrapped(phases: Array, weights: Array) -> Array:
    """Radians, even if they turn many times from one pulse to the next: the mean chirp, then the rest of the steps."""
    pulses, weighted = np.arange(len(phases)), unit(phases) * np.sqrt(weights)
    steps = weighted[1:] * weighted[:-1].conj()
    chirp = np.angle(np.vdot(steps[:-1], steps[1:])) * pulses[:-1]
    rough = np.append(0, np.cumsum(chirp + _followed(steps * np.exp(-1j * chirp))))
    rough += _followed(weighted * np.exp(-1j * rough))
    return rough + np.angle(phases * np.exp(-1j * rough))


def _followed(values: Array) -> Array:
    return np.unwrap(np.angle(gaussian_filter1d(values, _LOCAL)))
