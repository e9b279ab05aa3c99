"""How far a focus can be trusted: each half of the data is imaged with the motion that the other half gives."""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import Array, Benefit, Check, Evidence, Monitor, at_least, at_most, power, unit
from calibapp_isar.fitting.autofocus import autofocus, most_telling, sharpen
from calibapp_isar.fitting.joint import best_matches, refined
from calibapp_isar.fitting.smoothing import polynomial_fit
from calibapp_isar.physics.imaging import CrossRange, entropy, fine_image, pulse_weights
from calibapp_isar.physics.motion import RADIANS_PER_BIN, Motion
from calibapp_isar.physics.polar import PolarFormat

_BETTER_DATA = "Use more range bins with bright scatterers, fewer missing pulses, or a shorter, steadier aperture."
_NEGLIGIBLE = 0.02  # of entropy; resampling alone changes it by as much
_POLAR_BLOCK = 32  # range bins that stay together, so that few scatterers walk from one half into the other
_TOLERABLE = 0.25  # radians, which take 0.3 dB off a peak
_NEIGHBOURS = 15  # pulses
_EMPTY_HALF = 0.02  # of the other half's power
_BY_CHANCE = 6  # of entropy, over the root of the cells. Tuned on `benchmarks trust`
_WORST_WOBBLE = 0.15  # of its amplitude, for one scatterer; two alike give 0.48, and noise 0.52
_BRIGHT = 8  # times the median cell, which noise exceeds in 1 cell of 256
_SAME_SHIFT = 0.6  # range bins
_LEAST_AGREEING = 0.9  # of the pulses. On 47 faint flights, right tracks gave 0.96 or more, and wrong 0.85 or less
_TRACE = 1e-3  # small enough that bright cells decide
_MOST_NOISE_WOBBLE = 0.25  # so that the limit stays well under that of noise alone
_LEAST_SIGMA = 1e-5  # radians: single precision
_SETTLING_STEPS = 60
_TRACK_STEPS = 15  # of a half's own track, from the answer


def weigh(
    profiles: Array,
    motion: Motion,
    transform: CrossRange,
    polar: PolarFormat | None,
    amplitudes: bool,
    monitor: Monitor,
) -> tuple[Array, Array, Evidence]:
    """Each pulse's standard errors of level and of phase, and the evidence.

    The phases were found with `transform`. They are judged in the `polar` image, if there is one.
    """
    lined_up, plain = motion.lined_up(profiles), CrossRange(transform.shape[1], transform.present)
    energies = _target_energies(plain.image(lined_up, motion.corrections))
    masks = interleaved(energies, _POLAR_BLOCK if transform is polar else 4)
    if energies[masks[1]].sum() < _EMPTY_HALF * energies[masks[0]].sum():
        return _from_one_bin(profiles, motion, plain, polar, amplitudes)
    halves = [_half(lined_up, transform, bins) for bins in masks]
    focuses, level_apart = _afresh(halves, plain, amplitudes, monitor.part(0, 0.6))
    crossed, shifts_apart = _crossed_tracks(profiles, plain, motion, monitor.part(0.6, 0.7))
    counts = pulse_weights(motion.corrected(profiles))
    settled = [
        _settled(_half(crossed, transform, bins), motion, transform, counts, monitor.part(0.7, 1).share(index, 2))
        for index, bins in enumerate(masks)
    ]
    held_out = crossed * np.where(masks[0], settled[1][:, None], settled[0][:, None]).astype(crossed.dtype)

    weights = np.array([_information(half, transform, motion.corrections) for half in halves])
    # Independent errors of the halves, combined with these weights, leave this share of their difference.
    share = np.sqrt(weights.prod()) / weights.sum()
    difference = _phases(plain, settled[0] / settled[1], counts)
    middle = settled[0] * np.exp(-1j * difference * weights[1] / weights.sum())
    off = _weighted_rms(_phases(plain, motion.corrections / middle, counts), counts)
    unsettled = max(off - _weighted_rms(share * difference, counts), 0.0)
    phase = _sigma(share * difference, counts, unsettled**2 + _LEAST_SIGMA**2)
    evidence = _evidence(focuses, profiles, held_out, motion, plain, polar, phase)
    if motion.kind == "jitter":
        evidence = replace(evidence, checks=(focuses, jitter_check(profiles, plain, motion)))
    if motion.kind != "still":
        evidence = replace(
            evidence,
            offset_size=RADIANS_PER_BIN * _weighted_rms(motion.shifts, counts),
            offset_sigma=RADIANS_PER_BIN * _weighted_rms(shifts_apart, counts) / 2,
            offset_scale=(1 / RADIANS_PER_BIN, "range bins"),
        )
    return _sigma(share * level_apart, counts, 0.0), phase, evidence


def chance_gain(cells: int) -> float:
    """The most by which the entropies of two images of noise are likely to differ."""
    return _NEGLIGIBLE + _BY_CHANCE / np.sqrt(cells + 1)


def _half(lined_up: Array, transform: CrossRange, bins: Array) -> Array:
    part = transform.part(lined_up, bins)
    return part if isinstance(transform, PolarFormat) else most_telling(part, transform, 0.5)


def _afresh(halves: list[Array], plain: CrossRange, amplitudes: bool, monitor: Monitor) -> tuple[Check, Array]:
    """Whether phases that share nothing with the answer focus the other half, and how the halves' levels differ."""
    fresh = [
        autofocus(half, plain, monitor.share(index, 2), amplitudes).corrections for index, half in enumerate(halves)
    ]
    scrambled = np.exp(2j * np.pi * np.random.default_rng(0).random(plain.shape[0]))
    tests = [
        (focus_gain(other, plain, own, scrambled), chance_gain(other.size))
        for own, other in zip(fresh, halves[::-1], strict=True)
    ]
    gain, chance = max(tests, key=lambda test: test[0] / test[1])
    finding = f"Phases from half of the range bins make the other half's entropy {gain:.2f} lower than random ones do."
    fault = "No target shows that could be focused."
    levels = np.log(np.abs(fresh[0] / fresh[1])) if amplitudes else np.zeros(plain.shape[0])
    return at_least("sparsity", gain, chance, finding, fault, _BETTER_DATA), levels - levels.mean()


def _crossed_tracks(profiles: Array, plain: CrossRange, motion: Motion, monitor: Monitor) -> tuple[Array, Array]:
    """The profiles with their even frequencies lined up by the odd ones' track, and the reverse; and the tracks' gap.

    Range bins would not do here: a track fitted to some of them would draw the others' power in.
    """
    if motion.kind == "still":
        return profiles, np.zeros(len(profiles))
    parts = _even_and_odd(profiles)
    own = [refined(part, plain, motion, monitor.share(index, 2), _TRACK_STEPS) for index, part in enumerate(parts)]
    return own[1].lined_up(parts[0]) + own[0].lined_up(parts[1]), own[0].shifts - own[1].shifts


def _even_and_odd(profiles: Array) -> tuple[Array, Array]:
    """The profiles of every other frequency. Each shows the target twice, half the window apart, with its own noise."""
    even = scipy.fft.ifft(scipy.fft.fft(profiles, axis=1) * (np.arange(profiles.shape[1]) % 2 == 0), axis=1)
    return even, profiles - even


def jitter_check(profiles: Array, plain: CrossRange, motion: Motion) -> Check:
    """Free shifts can line up the peaks of noise, or the wrong scatterers, and still sharpen the image."""
    even, odd = (best_matches(part, plain, motion)[0] for part in _even_and_odd(profiles))
    period, counts = profiles.shape[1] / 2, pulse_weights(motion.corrected(profiles))
    agreeing = np.average(np.abs((even - odd + period / 2) % period - period / 2) < _SAME_SHIFT, weights=counts)
    finding = f"Even and odd frequencies give the same range shift for {agreeing:.0%} of the pulses."
    fault = "The pulses seem to jitter in range, and are too faint to be lined up one by one."
    advice = "Record with more signal in each pulse, or with a steady range gate."
    return at_least("range jitter", agreeing, _LEAST_AGREEING, finding, fault, advice)


def _settled(half: Array, motion: Motion, transform: CrossRange, counts: Array, monitor: Monitor) -> Array:
    """The corrections, fitted again to one `half` of the range bins. The image stays in the same place."""
    phases = sharpen(half, transform, motion.corrections, monitor, _SETTLING_STEPS).corrections
    change = _phases(transform, phases / motion.corrections, counts)
    if motion.phase_terms:
        change = polynomial_fit(change, counts, motion.phase_terms)
    return motion.corrections * np.exp(1j * change)


def _evidence(
    check: Check,
    profiles: Array,
    corrected: Array,
    motion: Motion,
    plain: CrossRange,
    polar: PolarFormat | None,
    sigma: Array,
) -> Evidence:
    """A pulse's phase matters as much as its power does, so the faint ends of a tapered aperture hardly count."""
    counts = pulse_weights(corrected)
    phases = _phases(plain, motion.corrections, counts)
    if polar:
        before, after = polar.adjoint(profiles), polar.adjoint(corrected)
    else:
        # Without the ramp, which sharpens an image only by moving it against the grid.
        unmoved = corrected * (np.exp(1j * phases) / unit(motion.corrections)).astype(corrected.dtype)[:, None]
        before, after = (fine_image(one, plain, motion.centre) for one in (profiles, unmoved))
    finer = np.log(before.size / (plain.shape[1] * profiles.shape[1]))  # what the extra cells add to the entropy
    entropies = [np.array([entropy(image) - finer]) for image in (before, after)]
    return Evidence(
        checks=(check,),
        benefit=Benefit("the image's entropy", entropies[0], entropies[1], negligible=_NEGLIGIBLE),
        groups="range bins",
        tolerable_sigma=_TOLERABLE,
        advice=_BETTER_DATA,
        idle_phases=np.angle(motion.corrections) - np.clip(phases * np.sqrt(counts), -np.pi, np.pi),
        open_sigma=(0.0, float(np.sqrt(max(np.mean(sigma**2) - _weighted_rms(sigma, counts) ** 2, 0)))),
    )


def _weighted_rms(values: Array, counts: Array) -> float:
    return float(np.sqrt(np.average(values**2, weights=counts)))


def _phases(plain: CrossRange, factors: Array, counts: Array) -> Array:
    """The phases of `factors`, less the constant and the ramp, which mean nothing. Pulses are weighted by `counts`."""
    phases = unit(factors) * plain.ramp(-plain.best_ramp(unit(factors) * counts, 8)[0])
    angles = np.angle(phases * np.conj(phases @ counts))
    return angles - np.polyval(np.polyfit(plain.present, angles, 1, w=np.sqrt(counts)), plain.present)


def _sigma(apart: Array, counts: Array, unsettled: float) -> Array:
    """From the halves' difference in each pulse and those round it. Nothing is shrunk: the image is the judge."""
    nearby = uniform_filter1d(apart**2, _NEIGHBOURS).clip(0)
    # A fainter pulse is less certain, but a phase cannot be worse than random.
    typical = np.minimum(_weighted_rms(apart, counts) ** 2 / np.maximum(counts, _LEAST_SIGMA), np.pi**2 / 3)
    return np.sqrt((nearby + typical) / 2 + unsettled)


def _target_energies(image: Array) -> Array:
    """Each range bin's power in bright cells. A trace of the rest shares out the bins that have none."""
    cells = power(image)
    return np.sum(cells * np.where(cells > _BRIGHT * np.median(cells), 1, _TRACE), axis=0, dtype=float)


def interleaved(energies: Array, widest: int = 4) -> tuple[Array, Array]:
    """Two masks of range bins with like `energies`. Neighbours share scatterers, so they mostly stay together."""
    width = int(np.clip(energies.sum() ** 2 / np.sum(energies**2) // 8, 1, widest))
    blocks = np.arange(len(energies)) // width
    totals, first = [0.0, 0.0], np.zeros(blocks.max() + 1, bool)
    for block, energy in sorted(enumerate(np.bincount(blocks, energies)), key=lambda item: -item[1]):
        first[block] = totals[0] <= totals[1]
        totals[not first[block]] += energy
    return first[blocks], ~first[blocks]


def focus_gain(profiles: Array, transform: CrossRange, corrections: Array, baseline: Array) -> float:
    return entropy(transform.image(profiles, baseline)) - entropy(transform.image(profiles, corrections))


def _information(profiles: Array, transform: CrossRange, corrections: Array) -> float:
    """About how much these range bins say of the phases: their bright cells' power over the background."""
    cells = power(transform.image(profiles, corrections))
    background = np.median(cells) + 1e-3 * cells.mean()
    return float(np.sum(cells, where=cells > _BRIGHT * background) / background + 1)


def _from_one_bin(
    profiles: Array, motion: Motion, plain: CrossRange, polar: PolarFormat | None, amplitudes: bool
) -> tuple[Array, Array, Evidence]:
    """Phases can turn any one range bin into a peak, but cannot make its amplitude steady as a point's is."""
    lined_up = motion.lined_up(profiles)
    sizes = np.abs(lined_up[:, power(lined_up).sum(axis=0).argmax()])
    wobble = float(sizes.std() / sizes.mean())
    finding, fault = (
        f"Only one range bin holds a signal, and it wobbles by {wobble:.0%}.",
        "One scatterer would be steady, so the pulses' phases cannot be told from the target's.",
    )
    noise = np.median(power(lined_up)) / np.log(2)  # in a sample; half of it moves the amplitude
    limit = np.hypot(_WORST_WOBBLE, min(np.sqrt(noise / 2) / sizes.mean(), _MOST_NOISE_WOBBLE))
    steady = at_most("sparsity", wobble, limit, finding, fault, _BETTER_DATA)
    sigma = np.full(len(sizes), wobble + _LEAST_SIGMA)
    caveat = "One range bin holds one steady scatterer, whose own motion is taken for phase error."
    evidence = _evidence(steady, profiles, motion.corrected(profiles), motion, plain, polar, sigma)
    return sigma if amplitudes else np.zeros(len(sigma)), sigma, replace(evidence, caveats=(caveat,))
