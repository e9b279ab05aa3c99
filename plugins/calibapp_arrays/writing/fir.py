"""FIR filters that realise a table of corrections."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from calibapp.plugin import Array, Calibration

_USABLE = 0.45  # of the sample rate; above it a filter's phase must turn to be real at half the rate
_FINEST = 10.0  # Hz. That follows a microphone's low corner, and a finer filter would add over 50 ms of delay


def lowest_rate(calibration: Calibration) -> float:
    """The least sample rate that holds some of the table's band."""
    assert calibration.frequencies is not None
    return float(min(calibration.frequencies[1] / _USABLE, 2 * calibration.frequencies[-1]))


def held_at(calibration: Calibration, rate: float) -> Calibration:
    """Only the corrections at the frequencies that `rate` holds."""
    assert calibration.frequencies is not None
    if calibration.frequencies[-1] <= rate / 2:
        return calibration
    held = calibration.frequencies <= _USABLE * rate
    return replace(calibration, frequencies=calibration.frequencies[held], corrections=calibration.corrections[:, held])


def response_at(calibration: Calibration, frequencies: Array) -> Array:
    """The corrections (sensors, frequencies) anywhere: splined within the band, and tame outside it.

    Outside, the level levels off and the phase returns to a pure delay, with the sensor's polarity.
    """
    known, corrections = calibration.frequencies, calibration.corrections.astype(complex)
    assert known is not None
    phases = np.unwrap(np.angle(corrections), axis=1)
    at_zero = np.polyfit(known, phases.T, 1)[1]
    half_turns = np.pi * np.round(at_zero / np.pi)[:, None]
    delays = ((phases - half_turns) @ known / (known @ known))[:, None]
    rest = CubicSpline(known, np.log(np.abs(corrections)) + 1j * (phases - half_turns - delays * known), axis=1)
    inside = np.clip(frequencies, known[0], known[-1])
    # The slope carries on briefly, since a corner at the band's edge would need a very long filter.
    ease = min(0.25 * known[0], 0.05 * (known[-1] - known[0]))
    beyond = rest(inside, 1) * ease * np.tanh((frequencies - inside) / ease)
    logs = rest(inside) + np.clip(beyond.real, -0.3, 0.3) + 1j * np.clip(beyond.imag, -0.3, 0.3)
    fade = np.sin(np.pi / 2 * np.minimum(frequencies / known[0], 1)) ** 2
    return np.exp(logs.real + 1j * (logs.imag * fade + half_turns + delays * frequencies))


def design(calibration: Calibration, rate: float, taps: int) -> Array:
    """Filters (sensors, taps) that apply the corrections and one common delay of taps // 2 samples."""
    from scipy.signal.windows import tukey  # slow to import, and every command loads this module

    assert calibration.frequencies is not None
    frequencies = np.fft.rfftfreq(8 * taps, 1 / rate)
    response = response_at(calibration, frequencies)
    # A real filter is real at half the sample rate, so the phase eases there to the nearest half turn.
    start = max(calibration.frequencies[-1], _USABLE * rate)
    easing = np.sin(np.pi / 2 * np.clip((frequencies - start) / max(rate / 2 - start, 1e-9), 0, 1)) ** 2
    response *= np.exp(-0.5j * np.angle(response[:, -1:] ** 2) * easing)
    return np.roll(np.fft.irfft(response, axis=1), taps // 2, axis=1)[:, :taps] * tukey(taps, 0.5, sym=False)


def taps_for(calibration: Calibration, rate: float) -> int:
    """A power of two that resolves the table's frequency steps and its lowest frequency."""
    assert calibration.frequencies is not None
    frequencies = calibration.frequencies
    finest = min(np.median(np.diff(frequencies)) / 2, max(frequencies[0] / 16, min(frequencies[0] / 4, _FINEST)))
    return int(np.clip(2 ** np.ceil(np.log2(rate / finest)), 256, 65536))
