"""Phase-gradient autofocus: a re-implementation of the classic method."""

import numpy as np

from calibapp.plugin import Array, Monitor, rms, unit
from calibapp_isar.physics.imaging import CrossRange, entropy

_STEPS = 24
_NARROWING = 0.85
_NARROWEST = 4


def pga(profiles: Array, transform: CrossRange, monitor: Monitor) -> Array:
    """Phase corrections for `profiles` (pulses, range bins).

    Each step moves every range bin's brightest cell to the centre, windows it, and integrates the phase
    differences between neighbouring pulses. The window narrows, and the sharpest step is returned.
    """
    cells = transform.shape[1]
    offsets = np.abs(np.fft.fftfreq(cells, 1 / cells))[:, None]
    corrections = best = np.ones(len(profiles), complex)
    lowest = np.inf
    for step in range(_STEPS + 1):
        image = transform.image(profiles, corrections)
        if (sharpness := entropy(image)) < lowest:
            best, lowest = corrections, sharpness
        rows = (np.arange(cells)[:, None] + np.abs(image).argmax(axis=0)) % cells
        window = offsets <= max(cells / 2 * _NARROWING ** max(step - 2, 0), _NARROWEST)
        isolated = transform.forward(np.take_along_axis(image, rows, axis=0) * window)
        gradient = np.angle(np.sum(isolated[1:] * isolated[:-1].conj(), axis=1))
        error = np.exp(1j * np.append(0, np.cumsum(gradient, dtype=float)))
        corrections = corrections * error.conj()
        monitor.report(step / _STEPS, rms(unit(error * error.mean().conj()) - 1))
    return best
