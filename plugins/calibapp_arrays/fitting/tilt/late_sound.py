"""The tilt and curvature from sound that comes from all round: a room's late decay, or its steady noise.

    T R T^H  =  (1 - w) (C + sum over axes of e L) + w I,    T = diag(exp(j k turn))

R is the corrected covariance, scaled to a unit diagonal, and w its share of sensor noise. C is the coherence of even
sound from all round. In free air that is real, so any phase in R is the sensors'. No room is quite even: L is what more
sound from one side adds, and e how much more. That mimics a tilt only where the sensors are close in wavelengths, so
the band tells the two apart. The Gaussian likelihood is maximised by Fisher scoring.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from calibapp.plugin import TINY, Array, power, rms, unit
from calibapp_arrays.fitting.groups import studentised
from calibapp_arrays.fitting.tilt.clues import Clue, Shifts, jackknife_covariance

_LEAST_WHITE = 0.03  # no room is so diffuse, nor any geometry so exact, that weaker patterns can be believed
_OVERLAP = 3.0  # so many moments count as one, since neighbouring frames and bins overlap
# These two and each kind's figures were set on `benchmarks ordinary` (seeds under 1000), on the same with a fan, on
# rooms whose tail was cut short, and on the measured 32-microphone line.
_OF_MISFIT = 6.0  # times the mean square of the imaginary misfit passes for a shift
_OF_ONE_PAIR = 1.5  # times e squared, alike

_SMALL_BOARD = 3.0  # radians from centre to edge at the top of the band. The same phase turns a wider array less
_HEAVY_TAIL = 2.0  # the prior spread of e is at least this many times what was found
_ONE_SOURCE = 0.6  # with this share of the sound from one source, the shift may be only its direction
_FEWEST_GROUPS = 4  # fewer decays are as likely the ends of words
_MOST_BINS = 72  # more cost time, and add little to what the room leaves open
_ROUNDS = 25
_LONGEST_TURN = 0.5  # radians RMS at the top of the band, in one step
_SETTLED = 2e-3  # radians, alike


@dataclass(frozen=True)
class Kind:
    """`lopsided` is the prior spread of e, and `floor` the error in a direction cosine that no recording removes.

    The share `of_lopsided` of e passes for a shift all the same.
    With less than `least_acoustic` of the power, what stands out of the sensors' own noise is mostly chance.
    """

    name: str
    lopsided: float
    floor: float
    of_lopsided: float
    least_acoustic: float


DECAY = Kind("decay", lopsided=0.06, floor=0.005, of_lopsided=0.08, least_acoustic=0.3)
AMBIENT = Kind("ambient", lopsided=0.4, floor=0.015, of_lopsided=0.3, least_acoustic=0.6)  # fans are on one side


@dataclass(frozen=True, eq=False)
class LateSound:
    """`parts` (groups, frequencies, sensors, sensors) are sums of products over independent groups of moments.

    `counts` (frequencies,) is how many moments their sum is worth, and `bins` index the fit's frequencies.
    """

    kind: Kind
    parts: Array
    counts: Array
    bins: Array


def some_bins(count: int) -> Array:
    """As many of `count` frequencies as are worth their time."""
    return np.unique(np.linspace(0, count - 1, _MOST_BINS).round().astype(int))


def late_sound_clue(sound: LateSound, corrections: Array, wavenumbers: Array, shifts: Shifts) -> Clue | None:
    """`corrections` (frequencies, sensors) are the fit's. None if the sound shows nothing."""
    if len(sound.parts) < _FEWEST_GROUPS:
        return None
    wavenumbers, turns, axes = wavenumbers[sound.bins], shifts.turns[:, shifts.is_open], shifts.aperture.dimensions
    powers = np.diagonal(sound.parts.sum(axis=0), axis1=1, axis2=2).real + TINY
    scales = (unit(corrections[sound.bins]) / np.sqrt(powers)).astype(np.complex64)
    parts = sound.parts * scales[:, :, None] * scales[:, None].conj()
    total, shares = parts.sum(axis=0), np.diagonal(parts, axis1=2, axis2=3).real.mean(axis=2)
    deviations = studentised(parts - shares[..., None, None] * total, shares[..., None, None])
    model, of_sides, acoustic = _model(shifts, wavenumbers, power(total) - power(deviations).sum(axis=0))
    if np.average(acoustic, weights=sound.counts + TINY) < sound.kind.least_acoustic:
        return None

    gaps = -1j * wavenumbers[:, None, None] * (turns.T[:, None, :, None] - turns.T[:, None, None])
    slopes, count = np.concatenate([gaps * model, of_sides]).astype(np.complex64), turns.shape[1]
    precision = np.linalg.inv(model).astype(np.complex64)
    # The score of each unknown is tr(P slope P residual), which is a sum over entries as the matrices are Hermitian.
    filters = (precision @ slopes @ precision).conj() * (sound.counts / _OVERLAP).astype(np.float32)[:, None, None]

    def scores(matrices: Array) -> Array:
        return (filters.reshape(len(slopes), -1) @ matrices.reshape(len(matrices), -1).T).real.astype(float)

    information = scores(slopes)
    ridge, found = 1e-9 * information.diagonal()[:count] + TINY, np.zeros(len(slopes))
    for _ in range(_ROUNDS):
        # A room that proves more lopsided than most may be more so still.
        spread = max(sound.kind.lopsided, _HEAVY_TAIL * rms(found[count:]))
        prior = np.diag(np.append(ridge, np.full(axes, spread**-2)))
        phases = np.exp(1j * np.outer(wavenumbers, turns @ found[:count]))
        turning = phases[:, :, None] * phases[:, None].conj()
        residual = total * turning - model - np.tensordot(found[count:], of_sides, 1)
        # The data's own slope counts too, or a room that is sharper than the model would make the steps overshoot.
        seen = np.hstack([scores(gaps * total * turning), information[:, count:]])
        curvature = prior + ((information + seen) / 2 if np.linalg.eigvals(seen).real.min() > 0 else information)
        step = np.linalg.solve(curvature, scores(residual[None])[:, 0] - prior @ found)
        size = wavenumbers[-1] * np.std(turns @ step[:count])
        found += step / max(size / _LONGEST_TURN, 1)
        if size < _SETTLED:
            break
    else:
        return None

    shift, inverse = found[:count], np.linalg.inv(curvature)[:count]
    influences = (inverse @ scores(deviations * turning)).T
    covariance = jackknife_covariance(influences, shares @ sound.counts, inverse @ information @ inverse.T)
    covariance += inverse @ prior @ inverse.T
    is_direction = np.append(np.ones(axes), 0)[shifts.is_open]
    odd = residual.imag**2 - np.sum((deviations * turning).imag ** 2, axis=0)
    lopsided = np.sqrt(max(found[count:] @ found[count:] - np.linalg.inv(curvature)[count:, count:].trace(), 0))
    floor = _floor(sound, odd, acoustic, lopsided) / max(wavenumbers[-1] * shifts.aperture.radius / _SMALL_BOARD, 1)
    covariance += np.diag(is_direction) * floor**2
    # Once turned, a source that is still sounding is straight ahead, and alike at all sensors.
    of_source = (acoustic[:, None, None] - model.real) * (1 - np.eye(len(turns)))
    weighted = of_source * sound.counts[:, None, None]
    source_share = max(np.sum(weighted * residual.real) / (np.sum(weighted * of_source) + TINY), 0)
    covariance += (source_share / _ONE_SOURCE) ** 8 * np.outer(shift, shift)
    return Clue.of(sound.kind.name, shift, covariance, shifts.is_open)


def _floor(sound: LateSound, odd: Array, acoustic: Array, lopsided: float) -> float:
    """The error in a small board's direction cosines from sound that is uneven in finer ways than e describes.

    `odd` (frequencies, sensors, sensors) is the square of the imaginary misfit, beyond chance.
    """
    pairs = odd.shape[1] * (odd.shape[1] - 1) / 2
    misfit = max(sound.counts @ odd.sum(axis=(1, 2)), 0) / (2 * pairs * sound.counts @ acoustic**2)
    # The fewer the pairs, the more of that misfit the fit takes up, and e must stand in for it.
    parts = sound.kind.floor, sound.kind.of_lopsided * lopsided, _OF_MISFIT * misfit, _OF_ONE_PAIR * lopsided**2 / pairs
    return float(np.linalg.norm(parts))


def _model(shifts: Shifts, wavenumbers: Array, squares: Array) -> tuple[Array, Array, Array]:
    """(1 - w) C + w I (frequencies, sensors, sensors), (1 - w) L for each axis, and 1 - w.

    w follows from the `squares` of the coherences, which no tilt changes.
    """
    even, of_sides = shifts.aperture.coherence(wavenumbers), shifts.aperture.lopsidedness(wavenumbers)
    roots, identity = np.diagonal(even, axis1=1, axis2=2).real ** -0.5, np.eye(even.shape[1])
    scales = roots[:, :, None] * roots[:, None] * (1 - identity)  # R's diagonal was scaled to 1, so it shows nothing
    expected = power(even * scales)
    sums = (np.sum(expected * one, axis=(1, 2)) for one in (squares, expected))
    seen, whole = (uniform_filter1d(one, len(one) // 4 + 1) for one in sums)
    acoustic = np.minimum(np.sqrt(np.maximum(seen, 0) / (whole + TINY)), 1 - _LEAST_WHITE)
    scales = scales * acoustic[:, None, None]
    return even * scales + identity, of_sides * scales, acoustic
