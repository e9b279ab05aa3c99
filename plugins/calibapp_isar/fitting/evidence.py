"""How far a focus can be trusted, and whether blur remains that it cannot remove."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import (
    Array,
    Benefit,
    Check,
    Evidence,
    Monitor,
    Unknowable,
    at_least,
    at_most,
    power,
    rms,
    unit,
)
from calibapp_isar.fitting.autofocus import autofocus, sharpen
from calibapp_isar.physics.imaging import CrossRange, centre_cell, entropy
from calibapp_isar.physics.polar import PolarFormat

_BETTER_DATA = "Use more range bins with bright scatterers, fewer missing pulses, or a shorter, steadier aperture."
_BLUR = 0.05  # of entropy
_NEGLIGIBLE = 0.02  # of entropy; resampling alone changes it by as much
_POLAR_BLOCK = 32  # range bins that stay together, so that few scatterers walk from one half into the other
_TOLERABLE = 0.25  # radians, which take 0.3 dB off a peak
_NEIGHBOURS = 15  # pulses
_EMPTY_HALF, _ONE_BIN = 0.02, 0.98  # of the power
_LEAST_GAIN, _BY_CHANCE = 0.02, 6  # of entropy; the second over the root of the cells. Tuned on `benchmarks trust`
_WORST_WOBBLE = 0.15  # of its amplitude, for one scatterer; two alike give 0.48, and noise 0.52
_BRIGHT = 8  # times the median cell, which noise exceeds in 1 cell of 256
_LEAST_SIGMA = 1e-5  # radians: single precision


def weigh(
    profiles: Array, transform: CrossRange, real: CrossRange, corrections: Array, amplitudes: bool, monitor: Monitor
) -> tuple[Array, Array, Evidence]:
    """Each pulse's standard errors of level and of phase, from two halves of the range bins.

    The phases were found with `transform`, and are judged in the `real` image.
    """
    is_polar = isinstance(transform, PolarFormat)
    masks = _interleaved(profiles, _POLAR_BLOCK if is_polar else 4)
    halves = [transform.part(profiles, bins) for bins in masks]
    if power(halves[1]).sum() < _EMPTY_HALF * power(halves[0]).sum():
        return _from_one_bin(profiles, real, corrections, amplitudes)
    # Each half is tested on phases that it had no part in; the fresh start shares nothing with the answer.
    plain = CrossRange(transform.shape[1], transform.present)
    fresh = [
        autofocus(half, plain, monitor.share(index, 3), amplitudes).corrections for index, half in enumerate(halves)
    ]
    scrambled = np.exp(2j * np.pi * np.random.default_rng(0).random(len(profiles)))
    held_out = max(_focus_gain(other, plain, own, scrambled) for own, other in zip(fresh, halves[::-1], strict=True))
    settled = [sharpen(half, transform, corrections, monitor.part(2 / 3, 1), 60).corrections for half in halves]
    weights = np.array([_information(half, transform, corrections) for half in halves])
    # Independent errors of the halves, combined with these weights, leave this share of their difference.
    share = np.sqrt(weights.prod()) / weights.sum()
    difference = _difference(transform, *settled).imag
    apart = share * difference
    middle = settled[0] * np.exp(-1j * difference * weights[1] / weights.sum())
    off = max(rms(_difference(transform, unit(corrections), middle).imag) - rms(apart), 0.0)
    phase = _sigma(apart, off**2 + _LEAST_SIGMA**2)
    level = _sigma(share * _difference(transform, *fresh).real * amplitudes, 0.0)

    finding = (
        f"Phases from half of the range bins make the other half's entropy {held_out:.2f} lower than random ones do."
    )
    chance = _LEAST_GAIN + _BY_CHANCE / np.sqrt(halves[0].size + 1)
    focuses = at_least("sparsity", held_out, chance, finding, "No target shows that could be focused.", _BETTER_DATA)
    others = [real.part(profiles, bins) for bins in masks[::-1]]
    tables = [np.abs(corrections) * phases for phases in settled]
    return level, phase, _evidence(focuses, others, real, tables, corrections)


def _evidence(check: Check, parts: list[Array], real: CrossRange, tables: list[Array], corrections: Array) -> Evidence:
    """Each of the `parts` of the range bins is judged with its one of the `tables`."""
    before = [entropy(real.adjoint(part)) for part in parts]
    after = [entropy(real.image(part, table)) for part, table in zip(parts, tables, strict=True)]
    return Evidence(
        checks=(check,),
        benefit=Benefit("the image's entropy", np.array(before), np.array(after), negligible=_NEGLIGIBLE),
        groups="range bins",
        tolerable_sigma=_TOLERABLE,
        advice=_BETTER_DATA,
        idle_phases=np.angle(corrections) - Unknowable(ramp=real.present).logs(unit(corrections)[:, None]).imag[:, 0],
    )


def _sigma(apart: Array, unsettled: float) -> Array:
    """From the halves' difference in each pulse and those round it. Nothing is shrunk: the image is the judge."""
    return np.sqrt((uniform_filter1d(apart**2, _NEIGHBOURS).clip(0) + np.mean(apart**2)) / 2 + unsettled)


def remaining_blur(profiles: Array, transform: CrossRange, corrections: Array, monitor: Monitor) -> tuple[str, ...]:
    """A note on blur that one phase per pulse cannot remove."""
    if power(profiles).sum(axis=0).max() > _ONE_BIN * power(profiles).sum():
        return ()

    def gain(parts: list[Array]) -> float:
        """How much sharper the parts get with phases of their own."""
        parts = [part for part in parts if part.any()]
        own = [sharpen(part, transform, corrections, monitor, 30).corrections for part in parts]
        gains = [
            _focus_gain(part, transform.finer(), phases, corrections) for part, phases in zip(parts, own, strict=True)
        ]
        return float(np.average(gains, weights=[power(part).sum() for part in parts]))

    image = transform.image(profiles, corrections)
    energies = power(profiles).sum(axis=0)
    nearer = np.cumsum(energies) < energies.sum() / 2
    left = ((np.arange(len(image)) - centre_cell(image)) % len(image) >= len(image) // 2)[:, None]
    sides = [(transform.forward(image * mask) / corrections[:, None]).astype(profiles.dtype) for mask in (left, ~left)]
    by_place = max(gain([profiles[:, nearer], profiles[:, ~nearer]]), gain(sides) if transform.is_whole else 0)
    if by_place > _BLUR + 1.5 * gain([profiles[:, bins] for bins in _interleaved(profiles)]):
        return (
            "Blur remains that one phase per pulse cannot remove: parts of the target need different phases, "
            "as when it turns unevenly or through a wide angle. A shorter aperture would help.",
        )
    return ()


def _interleaved(profiles: Array, widest: int = 4) -> tuple[Array, Array]:
    """Two sets of range bins of like power. Neighbours share scatterers, so they stay together where they can."""
    energies = power(profiles).sum(axis=0)
    width = int(np.clip(energies.sum() ** 2 / np.sum(energies**2) // 8, 1, widest))
    blocks = np.arange(len(energies)) // width
    totals, first = [0.0, 0.0], np.zeros(blocks.max() + 1, bool)
    for block, energy in sorted(enumerate(np.bincount(blocks, energies)), key=lambda item: -item[1]):
        first[block] = totals[0] <= totals[1]
        totals[not first[block]] += energy
    return first[blocks], ~first[blocks]


def _focus_gain(profiles: Array, transform: CrossRange, corrections: Array, baseline: Array) -> float:
    return entropy(transform.image(profiles, baseline)) - entropy(transform.image(profiles, corrections))


def _information(profiles: Array, transform: CrossRange, corrections: Array) -> float:
    """About how much these range bins say of the phases: their bright cells' power over the background."""
    cells = power(transform.image(profiles, corrections))
    background = np.median(cells) + 1e-3 * cells.mean()
    return float(np.sum(cells, where=cells > _BRIGHT * background) / background + 1)


def _difference(transform: CrossRange, one: Array, other: Array) -> Array:
    """log(one / other), less the level, phase and ramp, which mean nothing."""
    return Unknowable(ramp=transform.present).logs((one / other)[:, None])[:, 0]


def _from_one_bin(
    profiles: Array, real: CrossRange, corrections: Array, amplitudes: bool
) -> tuple[Array, Array, Evidence]:
    """Phases can turn any one range bin into a peak, but cannot make its amplitude steady as a point's is."""
    sizes = np.abs(profiles[:, power(profiles).sum(axis=0).argmax()])
    wobble = float(sizes.std() / sizes.mean())
    finding, fault = (
        f"Only one range bin holds a signal, and it wobbles by {wobble:.0%}.",
        "That is no single scatterer.",
    )
    steady = at_most("sparsity", wobble, _WORST_WOBBLE, finding, fault, _BETTER_DATA)
    sigma = np.full(len(sizes), wobble + _LEAST_SIGMA)
    caveat = "One range bin holds one steady scatterer, whose own motion is taken for phase error."
    evidence = _evidence(steady, [profiles], real, [corrections], corrections)
    return sigma * amplitudes, sigma, replace(evidence, caveats=(caveat,))
