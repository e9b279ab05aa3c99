"""First guesses at the range track, from the pulses' envelopes, which phase errors leave alone."""

import numpy as np
import scipy.fft

from calibapp.plugin import Array, Monitor, power
from calibapp_isar.physics.alignment import doubled, phasors

_FINENESS = 8  # lags to a bin
_RUNS = 16  # of pulses, each summed into one envelope; a walk of 16 bins smears a run by one
_MOST_STEPS = 48  # each way, for the walk, in one round of the search
_BEND = 0.25  # of the walks' reach, which is the bend of a walk that starts from rest
_FINE_STEP = 0.25  # bins, which the joint refinement can finish from
_NARROWING = 6  # times, from one round's reach to the next's
_FADING = 0.95  # from pulse to pulse, so that the template is of the last 20 or so


def smooth_track(profiles: Array, pulses: Array, centre: int) -> Array:
    """The parabola, in bins for each of `pulses`, along which the summed power of `profiles` is sharpest.

    Noise averages out over all pulses, so none need show the target alone. The search covers the whole range window.
    """
    bins = profiles.shape[1]
    spectra = _envelope_spectra(power(doubled(profiles, centre)))
    time = (pulses - pulses[0]) / np.ptp(pulses) - 0.5
    shapes = np.stack([time, 4 * time**2])  # (2, pulses): a walk and a bend of one bin
    starts = np.unique(np.linspace(0, len(pulses), _RUNS, endpoint=False).astype(int))
    run_shapes = np.add.reduceat(shapes, starts, axis=1) / np.diff(starts, append=len(pulses))
    track, reach = np.zeros(len(pulses)), float(bins)
    while True:
        step = max(reach / _MOST_STEPS, _FINE_STEP)
        # Detail finer than the step would fall between the tracks that are tried.
        kept = int(min(bins / (2 * step), bins)) + 1
        runs = np.add.reduceat(spectra[:, :kept] * _turns(track, kept, bins), starts)
        sizes = np.arange(-_MOST_STEPS, _MOST_STEPS + 1) * step
        walks, bends = np.meshgrid(sizes, sizes[np.abs(sizes) <= _BEND * sizes.max()])
        tried = np.stack([walks.ravel(), bends.ravel()], axis=1)
        track = track + tried[_agreement(runs, tried @ run_shapes, bins).argmax()] @ shapes
        if step == _FINE_STEP:
            return track - track.mean()
        reach /= _NARROWING


def pulse_shifts(profiles: Array, centre: int, monitor: Monitor) -> Array:
    """How many bins each of `profiles` lies beyond the others, by its own envelope. This follows any jitter."""
    bins = profiles.shape[1]
    spectra = _envelope_spectra(np.abs(doubled(profiles, centre)))
    shifts, template = np.zeros(len(spectra)), spectra[0]
    # First against the recent pulses, which look most alike; then against them all, which cannot drift.
    for index, spectrum in enumerate(spectra):
        monitor.report(index / len(spectra))
        shifts[index] = _lags(spectrum * template.conj(), bins)
        template = _FADING * template + spectrum * _turns(shifts[index], bins + 1, bins)
    aligned = spectra * _turns(shifts, bins + 1, bins)
    shifts = _lags(spectra * (aligned.sum(axis=0) - aligned).conj(), bins)
    return shifts - shifts.mean()


def _envelope_spectra(envelopes: Array) -> Array:
    """(pulses, bins + 1), of `envelopes` with two samples to a bin. Their mean says nothing of a shift."""
    return scipy.fft.rfft(envelopes - envelopes.mean(axis=1, keepdims=True), axis=1)


def _turns(shifts: Array, count: int, bins: int) -> Array:
    """What moves envelopes back by `shifts`, for the first `count` samples of their spectra."""
    return phasors((2 * np.pi / bins * np.multiply.outer(shifts, np.arange(count))).astype(np.float32))


def _lags(crossed: Array, bins: int) -> Array:
    """Where the correlations with these spectra peak, in bins."""
    peaks = scipy.fft.irfft(crossed, bins * _FINENESS).argmax(axis=-1) / _FINENESS
    return (peaks + bins / 2) % bins - bins / 2


def _agreement(runs: Array, tracks: Array, bins: int) -> Array:
    """For each of `tracks` (count, runs), the sum of the correlations of all pairs of `runs` once they are lined up."""
    length = bins * _FINENESS
    total, places = np.zeros(len(tracks), np.float32), np.rint(tracks.T * _FINENESS).astype(int) % length
    for index in range(1, len(runs)):
        correlations = scipy.fft.irfft(runs[index] * runs[:index].conj(), length)
        for earlier, correlation in enumerate(correlations):
            total += correlation[places[index] - places[earlier]]  # a negative lag counts from the end
    return total
