"""Motion compensation of random flights, given only the file's layout, beside two textbook methods.

The baselines are our re-implementations, and share no code with the product.
"""

import os

import numpy as np
from scipy.optimize import minimize

from benchmarks.common import in_parallel, scratch, table
from calibapp.core.arrays import Array
from tests.draws import flying

# The docs report these seeds, which had no part in the design or in any constant.
FIRST_SEED = int(os.environ.get("CALIBAPP_FIRST_SEED", "92000"))
METHODS = ("calibapp", "Envelope correlation, then PGA", "Quadratic track, then minimum entropy")


def _shift_factors(track: Array, bins: int) -> Array:
    return np.exp(2j * np.pi * np.outer(track, np.arange(bins) / bins - 0.5))


def _entropy(cells: Array) -> float:
    shares = cells / cells.sum()
    return float(-np.sum(shares * np.log(shares + 1e-30)))


def envelope_correlation(samples: Array) -> Array:
    """Each envelope against the running sum of those before it, to an eighth of a bin."""
    bins = samples.shape[1]
    spectra = np.fft.rfft(np.abs(np.fft.ifft(samples, 8 * bins, axis=1)), axis=1)
    track, template = np.zeros(len(samples)), spectra[0]
    for index, spectrum in enumerate(spectra):
        track[index] = (np.fft.irfft(spectrum * template.conj()).argmax() / 8 + bins / 2) % bins - bins / 2
        template = 0.95 * template + spectrum * np.exp(2j * np.pi * np.arange(len(spectrum)) * track[index] / bins)
    return _shift_factors(track, bins)


def quadratic_track(samples: Array) -> Array:
    """The parabola that gives the summed profile its least entropy: a grid, then a simplex."""
    pulses, bins = samples.shape
    time = np.arange(pulses) / pulses - 0.5
    cells = np.abs(np.fft.ifft(samples, 4 * bins, axis=1)) ** 2
    spectra, cycles = np.fft.rfft(cells, axis=1)[:, : bins + 1], np.arange(bins + 1) / bins

    def blur(terms: Array) -> float:
        turns = np.exp(2j * np.pi * np.outer(terms[0] * time + terms[1] * time**2, cycles))
        return _entropy(np.fft.irfft(np.sum(spectra * turns, axis=0), 4 * bins).clip(0))

    grid = [np.array([walk, bend], float) for walk in range(-16, 17) for bend in range(-16, 17, 4)]
    start = min(grid, key=blur)
    simplex = start + np.array([[0, 0], [0.5, 0], [0, 2]])
    walk, bend = minimize(blur, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.02}).x
    return _shift_factors(walk * time + bend * time**2, bins)


def pga(profiles: Array) -> Array:
    """Phase-gradient autofocus with a narrowing window. The sharpest step is kept."""
    pulses = len(profiles)
    offsets, tried = np.abs(np.fft.fftfreq(pulses, 1 / pulses))[:, None], [np.ones((pulses, 1), complex)]
    for step in range(25):
        image = np.fft.fft(profiles * tried[-1], axis=0)
        centred = np.take_along_axis(image, (np.arange(pulses)[:, None] + np.abs(image).argmax(axis=0)) % pulses, 0)
        isolated = np.fft.ifft(centred * (offsets <= max(pulses / 2 * 0.85**step, 4)), axis=0)
        gradient = np.angle(np.sum(isolated[1:] * isolated[:-1].conj(), axis=1))
        tried.append(tried[-1] * np.exp(-1j * np.append(0, np.cumsum(gradient)))[:, None])
    return min(tried, key=lambda phases: _entropy(np.abs(np.fft.fft(profiles * phases, axis=0)) ** 2))


def minimum_entropy(profiles: Array) -> Array:
    """The fixed-point iteration for the image's entropy, from the mean phase step between neighbouring pulses."""
    steps = np.angle(np.sum(profiles[1:] * profiles[:-1].conj(), axis=1))
    phases = np.exp(-1j * np.append(0, np.cumsum(steps)))[:, None]
    for _ in range(300):
        image = np.fft.fft(profiles * phases, axis=0)
        logs = np.log(np.abs(image) ** 2 + 1e-30)
        wanted = np.fft.ifft(image * (logs - np.quantile(logs[::4], 0.02)), axis=0)
        phases = np.exp(1j * np.angle(np.sum(wanted * profiles.conj(), axis=1, keepdims=True)))
    return phases


def judge(piece: tuple[int, bool]) -> tuple[float, str, bool, list[float]]:
    """The SNR, our verdict, whether it misleads, and each method's entropy over the still target's."""
    seed, is_rough = piece
    flight = flying.draw(seed, range_jitter=np.random.default_rng(seed).uniform(0, 1) if is_rough else 0.0)
    with scratch() as folder:
        result, ours = flying.focus(flight.recorded, folder, ("frequency", "range")[seed % 2])
    excesses = [flight.excess(ours)]
    for align, focus in ((envelope_correlation, pga), (quadratic_track, minimum_entropy)):
        shifts = align(flight.recorded)
        excesses.append(flight.excess(shifts * focus(np.fft.ifft(flight.recorded * shifts, axis=1))))
    return flight.snr, result.verdict, flight.misleads(result.verdict, ours), excesses


def report(title: str, is_rough: bool, draws: int) -> None:
    found = in_parallel(judge, [(seed, is_rough) for seed in range(FIRST_SEED, FIRST_SEED + draws)])
    snr, verdicts, misleads, excesses = (np.array(column) for column in zip(*found, strict=True))
    near = excesses <= flying.NEAR
    near[:, 0] &= verdicts == "apply"
    faint = snr < 0
    table(
        (title, f"Solved, of {draws}", f"Of the {faint.sum()} under 0 dB", "Median excess", "90th percentile"),
        (
            (name, solved.sum(), solved[faint].sum(), f"{np.median(excess):.2f}", f"{np.quantile(excess, 0.9):.2f}")
            for name, solved, excess in zip(METHODS, near.T, excesses.T, strict=True)
        ),
    )
    counts = ", ".join(f"{np.sum(verdicts == verdict)} `{verdict}`" for verdict in np.unique(verdicts))
    print(f"Verdicts: {counts}. {misleads.sum()} mislead.\n")


def main() -> None:
    report("Smooth flights", False, 200)
    report("With up to a bin of range jitter", True, 100)
