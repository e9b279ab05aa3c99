"""Walk-arounds drawn at random, as widely as real use: the array, the room, the source and the ruler all vary.

Sound travels by the image method with its whole tail. This shares nothing with the product, and is checked
against pyroomacoustics, which takes too long for hundreds of rooms.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import scipy.fft
from scipy import special

from tests import rooms

RATE, SPEED = rooms.RATE, 343.0
FAMILIES = ("square", "circle", "circle with centre", "line", "grid", "cube", "spiral")
BODIES = ("on a sphere", "directional")
LARGE = "1 to 3 m across"
PATTERNS = {"subcardioid": 0.7, "cardioid": 0.5, "hypercardioid": 0.25}
_ORDERS = 18
_FINE = 8  # arrivals are placed on a grid this much finer than the samples
_TAIL = 2 / 3  # of the RT60, so the tail is followed 40 dB down


@dataclass
class Draw:
    """`told` are the positions as measured, and `samples` the recording through sensors with `errors`."""

    family: str
    healthy: bool
    told: np.ndarray
    errors: rooms.Errors
    samples: np.ndarray
    facts: dict
    options: dict = field(default_factory=dict)


def layout(family, rng):
    def ring(count, radius):
        return rooms.layout("circle", count, 2 * radius, rng)

    def lattice(shape, step):
        points = np.stack(np.meshgrid(*map(np.arange, shape), indexing="ij"), axis=-1).reshape(-1, 3) * step
        return points - points.mean(axis=0)

    match family:
        case "square":
            return ring(4, rng.uniform(0.028, 0.05))
        case "circle":
            return ring(rng.choice([6, 8, 12, 16]), rng.uniform(0.04, 0.12))
        case "circle with centre":
            return np.vstack([np.zeros(3), ring(rng.choice([6, 6, 8]), rng.uniform(0.035, 0.07))])
        case "line":
            return lattice((rng.choice([4, 6, 8]), 1, 1), rng.uniform(0.03, 0.05))
        case "grid":
            return lattice((*[(2, 4), (3, 3), (4, 4), (4, 8)][rng.integers(4)], 1), rng.uniform(0.03, 0.05))
        case "cube":
            side = rng.choice([2, 2, 2, 3])
            return lattice((side,) * 3, rng.uniform(0.06, 0.16) / (side - 1))
        case "on a sphere" if rng.random() < 0.5:
            return ring(rng.choice([6, 8]), rng.uniform(0.035, 0.06))
        case "on a sphere":
            count = rng.choice([12, 19, 32])
            heights = 1 - (2 * np.arange(count) + 1) / count
            turn = np.sqrt(1 - heights**2) * np.exp(2.39996j * np.arange(count))
            return rng.uniform(0.04, 0.05) * np.stack([turn.real, turn.imag, heights], axis=1)
        case "directional" if rng.random() < 0.5:
            return ring(rng.choice([5, 6, 8]), rng.uniform(0.03, 0.1))
        case "directional":
            return rng.uniform(0.007, 0.012) * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    if family == LARGE:
        count, radius = rng.choice([16, 24, 32]), rng.uniform(0.5, 1.5)
        if (kind := rng.choice(["line", "circle", "spiral", "spiral"])) != "spiral":
            return rooms.layout(kind, count, 2 * radius, rng)
    else:
        count, radius = rng.choice([8, 12, 16, 24, 32]), rng.uniform(0.1, 0.2)
    turn = radius * np.sqrt((np.arange(count) + 0.5) / count) * np.exp(2.39996j * np.arange(count))
    return np.stack([turn.real, turn.imag, np.zeros(count)], axis=1)


def on_sphere(radius, frequencies, cosines):
    """The pressure (cosines, frequencies) on a rigid sphere, from a plane wave plus the wave that it scatters."""
    ka, n = 2 * np.pi * np.maximum(frequencies, 1) * radius / SPEED, np.arange(_ORDERS)[:, None]
    inside, slope = (special.spherical_jn(n, ka, derivative) for derivative in (False, True))
    scattered, its_slope = (one - 1j * special.spherical_yn(n, ka, d) for one, d in ((inside, False), (slope, True)))
    terms = (2 * n + 1) * 1j**n * (inside - slope / its_slope * scattered)
    return special.eval_legendre(n, cosines).T @ terms


def impulse_responses(room, rt60, microphones, source, facing=None, beam=0.0, pressure=1.0, rigid=False, centre=None):
    """(samples, microphones) from a source whose pattern tends to ((1 + cos) / 2) ** beam above 1.5 kHz.

    Capsules face away from the `centre`, with the share `pressure` of their response omnidirectional. On a `rigid`
    sphere about it, each ray is taken as a plane wave.
    """
    area = 2 * (room @ np.roll(room, 1))
    reflection = np.sqrt(1 - min(24 * np.log(10) * room.prod() / (SPEED * area * rt60), 1))
    reach, centre = SPEED * rt60 * _TAIL, microphones.mean(axis=0) if centre is None else centre
    numbers = [np.arange(-int(reach / side) - 1, int(reach / side) + 2) for side in room]
    along = [n * side + np.where(n % 2, side - at, at) for n, side, at in zip(numbers, room, source, strict=True)]
    squares = [(values - middle) ** 2 for values, middle in zip(along, centre, strict=True)]
    within = np.nonzero(squares[0][:, None, None] + squares[1][:, None] + squares[2] < reach**2)
    images, orders = (np.stack([a[i] for a, i in zip(axes, within, strict=True)]) for axes in (along, numbers))
    strengths = reflection ** np.abs(orders).sum(axis=0)
    size = scipy.fft.next_fast_len(int(RATE * rt60 * _TAIL) + 256, real=True)
    frequencies = np.fft.rfftfreq(size, 1 / RATE)
    beaming = frequencies**2 / (frequencies**2 + 1500**2)
    mirrored = np.where(orders % 2, -1, 1) * facing[:, None] if beam else 0
    spectra, radius = [], np.linalg.norm(microphones - centre, axis=1).mean()
    steps = np.linspace(-1, 1, 25)
    for microphone in microphones:
        rays = (centre if rigid else microphone)[:, None] - images
        distances = np.sqrt(np.einsum("ij,ij->j", rays, rays))
        whole, part = np.divmod(distances * (_FINE * RATE / SPEED) + 40 * _FINE, 1)
        amplitudes, patterns = strengths / distances, [(1.0, 1 - beaming * bool(beam))]
        if beam:
            patterns.append((np.abs(1 + np.einsum("ij,ij->j", rays, mirrored) / distances) ** beam / 2**beam, beaming))
        whole, outwards = whole.astype(int), microphone - centre
        if rigid or pressure < 1:
            cosines = -outwards @ rays / (np.linalg.norm(outwards) * distances)
            amplitudes = amplitudes * (pressure + (1 - pressure) * cosines)
        if not rigid:
            spectra.append(sum(_spectrum(whole, part, amplitudes * gain, size) * share for gain, share in patterns))
            continue
        # Each ray is shared between the two nearest of a few angles.
        nearest, rest = np.divmod(np.clip((cosines + 1) / 2, 0, 1 - 1e-9) * (len(steps) - 1), 1)
        whole, part = np.append(whole + _FINE * size * nearest, whole + _FINE * size * (nearest + 1)), np.tile(part, 2)
        by_angle = sum(
            _spectrum(
                whole.astype(int), part, np.append(1 - rest, rest) * np.tile(amplitudes * gain, 2), size, len(steps)
            )
            * share
            for gain, share in patterns
        )
        spectra.append(np.sum(by_angle * _on_sphere(round(radius, 5), size, len(steps)), axis=0))
    return scipy.fft.irfft(np.array(spectra).T * np.minimum(frequencies / 60, 1)[:, None], size, axis=0)


@lru_cache(1)
def _on_sphere(radius, size, angles):
    return on_sphere(radius, np.fft.rfftfreq(size, 1 / RATE), np.linspace(-1, 1, angles))


def _spectrum(whole, part, amplitudes, size, rows=1):
    late, total = amplitudes * part, rows * _FINE * size
    fine = np.bincount(whole, amplitudes - late, total) + np.bincount(whole + 1, late, total)
    return scipy.fft.rfft(fine.reshape(rows, -1).astype(np.float32))[:, : size // 2 + 1].squeeze()


def draw(seed, family=None, **fixed):
    """One recording. `fixed` holds any of the facts at a chosen value."""
    rng = np.random.default_rng([seed, 14])
    family = family or FAMILIES[seed % len(FAMILIES)]
    near_plane = rng.random() < 0.5
    facts = {
        "positions": layout(family, rng),
        "healthy": bool(rng.random() < 0.5),
        "rt60": rng.uniform(0.3, 0.8),
        "stops": int(rng.integers(6, 31)),
        "arc": rng.uniform(120, 360),
        "heights": (0.0, rng.uniform(0.15, 0.4)) if near_plane else (rng.uniform(-0.4, 0.2), rng.uniform(0.6, 0.95)),
        "distance": rng.uniform(0.8, 1.5),
        "ruler": rng.choice([0, 1, 1]) * rng.uniform(0, 0.003),
        "speech": bool(rng.random() < 0.4),
        "beam": rng.choice([0, 1]) * rng.uniform(0.5, 4),
        "snr": rng.uniform(20, 40),
        "seconds": rng.uniform(0.4, 0.8),
        "pause": 0.0,
    } | fixed
    positions, stops = facts["positions"], facts["stops"]
    # Sources keep their distance from a large array's edge, and its room is larger by as much.
    reach = np.linalg.norm(positions, axis=1).max() if family == LARGE else 0.0
    room = rng.uniform([5, 4.4, 2.6], [9, 7, 3.6]) + reach * np.array([2, 2, 1])
    margin = 1.9 + reach
    centre = rng.uniform([margin, margin, 0.8], [room[0] - margin, room[1] - margin, 1.5])
    azimuths = np.sort(rng.uniform(0, np.radians(facts["arc"]), stops)) + rng.uniform(0, 2 * np.pi)
    heights = rng.uniform(*facts["heights"], stops)
    flat = np.sqrt(1 - heights**2)
    directions = np.stack([flat * np.cos(azimuths), flat * np.sin(azimuths), heights], axis=1)
    distances = np.clip(facts["distance"] * rng.uniform(0.8, 1.2, (stops, 1)), 0.7, 1.7) + reach
    sources = np.clip(centre + distances * directions, 0.15, room - 0.15)
    aims = rng.normal(0, 0.25, (stops, 3)) - directions
    aims /= np.linalg.norm(aims, axis=1, keepdims=True)
    # Either the ruler errs, or the array is not built as drawn. A flat one may be off out of its plane too.
    measured = (np.ptp(positions, axis=0) > 0) | (rng.random() < 0.5)
    off = positions + facts["ruler"] * rng.standard_normal(positions.shape) * measured
    told, built = (off, positions) if rng.random() < 0.6 else (positions, off)
    options, mounting = {}, {}
    if family in BODIES:  # made by machine; and half of the spheres go unmentioned
        told, built = positions, positions + facts["ruler"] / 10 * rng.standard_normal(positions.shape)
        pattern = str(rng.choice(list(PATTERNS)))
        mounting = {"centre": centre} | ({"rigid": True} if family == BODIES[0] else {"pressure": PATTERNS[pattern]})
        options = {"directivity": pattern} if family == BODIES[1] else {"body": "sphere"} if rng.random() < 0.5 else {}
    responses = [
        impulse_responses(room, facts["rt60"], centre + built, source, aim, facts["beam"], **mounting)
        for source, aim in zip(sources, aims, strict=True)
    ]
    spread = 0.1 if facts["healthy"] else 1.0
    errors = rooms.Errors.draw(positions, rng, 1.5 * spread, 15 * spread, (100 - 60 * spread, 100 + 60 * spread))
    sound = rooms.walk(np.array(responses), rng, facts["seconds"], facts["speech"], pause=facts["pause"])
    samples = rooms.add_noise(errors.distort(sound), rng, facts["snr"])
    return Draw(
        family, facts["healthy"], told, errors, samples, facts | {"sources": sources - centre, "built": built}, options
    )
