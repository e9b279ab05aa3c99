"""How far a focus can be trusted, and whether blur remains that it cannot remove."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import Array, Doubt, Evidence, Monitor, Term, centred_logs, power, resolve_terms, rms, unit
from calibapp_isar.fitting.autofocus import autofocus, sharpen
from calibapp_isar.physics.alignment import range_shifts
from calibapp_isar.physics.imaging import CrossRange, centre_cell, entropy
from calibapp_isar.physics.polar import PolarFormat

_BETTER_DATA = "Use more range bins with bright scatterers, fewer missing pulses, or a shorter, steadier aperture."
_BLUR, _STRONG_FOCUS = 0.05, 0.6  # of entropy
_POLAR_BLOCK = 32  # range bins that stay together, so that few scatterers walk from one half into the other
_SLOW_SIGMA = 0.55  # radians, which take 1.3 dB off a peak
_SMOOTH = 0.2  # radians from pulse to pulse, for the halves' difference to be a slow one
_EMPTY_HALF, _ONE_BIN = 0.02, 0.98  # of the power
_LEAST_GAIN, _BY_CHANCE = 0.02, 6  # of entropy; the second over the root of the cells. Tuned on `benchmarks trust`
_NOTABLE_WALK = 1.5  # range bins; less stays within a scatterer's own response
_WORST_WOBBLE = 0.15  # of its amplitude, for one scatterer; two alike give 0.48, and noise 0.52
_BRIGHT = 8  # times the median cell, which noise exceeds in 1 cell of 256
_LEAST_SIGMA = 1e-5  # radians: single precision


def weigh(
    profiles: Array, transform: CrossRange, corrections: Array, amplitudes: bool, monitor: Monitor
) -> tuple[Array, Array, Evidence]:
    """Each pulse's standard errors of level and of phase, from two halves of the range bins."""
    is_polar = isinstance(transform, PolarFormat)
    halves = [transform.part(profiles, bins) for bins in _interleaved(profiles, _POLAR_BLOCK if is_polar else 4)]
    if power(halves[1]).sum() < _EMPTY_HALF * power(halves[0]).sum():
        return _from_one_bin(profiles, amplitudes)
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

    doubts: tuple[Doubt, ...] = ()
    chance = _LEAST_GAIN + _BY_CHANCE / np.sqrt(halves[0].size + 1)
    if held_out < chance:
        doubts = (Doubt("Phases found from half of the range bins do not focus the other half.", _BETTER_DATA),)
    support = (
        f"Phases from half of the range bins make the other half's entropy {held_out:.2f} lower than random ones do.",
    )
    # A real target's parts disagree on the slow part of the phase, which costs the image little.
    focuses_well = held_out > _STRONG_FOCUS and rms(np.diff(apart)) < _SMOOTH
    # Part of a cell of ramp puts scatterers on the grid, which lowers the entropy of an image that was in focus.
    ramp = np.angle(transform.ramp(transform.best_ramp(unit(corrections), 32)[0]))
    evidence = Evidence(doubts, support, advice=_BETTER_DATA, idle_phases=ramp)
    return level, phase, replace(evidence, tolerable_sigma=_SLOW_SIGMA) if focuses_well else evidence


def _sigma(apart: Array, unsettled: float) -> Array:
    """From two groups. Nothing is shrunk: a pulse's phase has no usual value, and the image is the judge."""
    term = Term(0 * apart, np.outer([1, -1], apart) / np.sqrt(2), nuisances={"search": np.full(len(apart), unsettled)})
    return resolve_terms([term], shrink=False).sigma[:, 0]


def remaining_blur(
    profiles: Array, transform: CrossRange, corrections: Array, aligned: bool, monitor: Monitor
) -> tuple[str, ...]:
    """Notes on blur that one phase per pulse cannot remove."""
    notes = []
    if power(profiles).sum(axis=0).max() > _ONE_BIN * power(profiles).sum():
        return ()
    some = profiles[:: max(1, len(profiles) // 64)]
    sharpest = power(some).sum(axis=0)
    if not aligned and profiles.shape[1] >= 16 and sharpest.std() > 0.3 * sharpest.mean():
        shifts = range_shifts(some, monitor.part(0, 0.2))
        if (walk := float(np.subtract(*np.quantile(shifts, [0.9, 0.1])))) > _NOTABLE_WALK:
            notes.append(
                f"The target seems to move through about {walk:.0f} range bins, "
                "which phases cannot correct; try --set align=true."
            )

    def gain(parts: list[Array]) -> float:
        """How much sharper the parts get with phases of their own."""
        parts = [part for part in parts if part.any()]
        own = [sharpen(part, transform, corrections, monitor.part(0.2, 1), 30).corrections for part in parts]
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
        notes.append(
            "Blur remains that one phase per pulse cannot remove: parts of the target need different phases, "
            "as when it turns unevenly or through a wide angle. A shorter aperture would help."
        )
    return tuple(notes)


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
    ratio = one / other
    ratio = ratio * transform.ramp(-transform.best_ramp(unit(ratio), 32)[0])
    return centred_logs(ratio)


def _from_one_bin(profiles: Array, amplitudes: bool) -> tuple[Array, Array, Evidence]:
    """Phases can turn any one range bin into a peak, but cannot make its amplitude steady as a point's is."""
    sizes = np.abs(profiles[:, power(profiles).sum(axis=0).argmax()])
    wobble = float(sizes.std() / sizes.mean())
    doubts = (Doubt("Only one range bin holds a signal, and it is not one steady scatterer.", _BETTER_DATA),) * (
        wobble > _WORST_WOBBLE
    )
    support = ("One range bin holds one steady scatterer, whose own motion is taken for phase error.",)
    sigma = np.full(len(sizes), wobble + _LEAST_SIGMA)
    return sigma * amplitudes, sigma, Evidence(doubts, support, advice=_BETTER_DATA)
