"""Targets that turn while they fly through range, from the exact distances to their scatterers."""

from dataclasses import dataclass

import numpy as np

import calibapp
from tests import synthetic
from tests.draws.flights import entropy

LIGHT = 299_792_458.0
NEAR = 0.5  # of entropy: what a solved flight may have over the still target, and what `not-needed` may pass over


@dataclass(frozen=True)
class Flight:
    """Samples are (pulses, frequencies): of the target that only turns, as it flies, and as recorded with noise."""

    still: np.ndarray
    clean: np.ndarray
    recorded: np.ndarray
    track: np.ndarray  # (pulses,), in range bins
    snr: float
    has_phase_jitter: bool

    def excess(self, factors=1):
        """The entropy of the target alone, times `factors`, over that of the still target."""
        return entropy(self.clean * factors) - entropy(self.still)

    def misleads(self, verdict, factors):
        """`apply` must remove half of the excess."""
        harms = {"apply": self.excess(factors) > self.excess() / 2, "not-needed": self.excess() > NEAR}
        return bool(harms.get(verdict, False))


def draw(seed, range_jitter=0.0, **fixed):
    """`fixed` replaces what is drawn under the same name. `range_jitter` is in bins RMS."""
    rng = np.random.default_rng([seed, 26])
    drawn = {
        "pulses": int(rng.integers(64, 257)),
        "bins": int(rng.integers(64, 161)),
        "points": int(rng.integers(8, 81)),
        "carrier": rng.uniform(5e9, 35e9),
        "bandwidth": rng.uniform(150e6, 500e6),
        "walk": rng.uniform(0, 15),
        "bend": rng.uniform(-1, 1),
        "snr": rng.uniform(-5, 20),
        "phase_jitter": bool(rng.integers(2)),
    } | fixed
    pulses, bins, points = drawn["pulses"], drawn["bins"], drawn["points"]
    time, bin_size = np.arange(pulses) / pulses - 0.5, LIGHT / (2 * drawn["bandwidth"])
    hertz = drawn["carrier"] + drawn["bandwidth"] * (np.arange(bins) / bins - 0.5)
    # The turn makes a cross-range cell between 0.7 and 1.4 range bins wide.
    cell_size = bin_size * 2 ** rng.uniform(-0.5, 0.5)
    angles = time * LIGHT / (2 * drawn["carrier"] * cell_size)
    across = rng.uniform(-1, 1, points) * rng.uniform(0.1, 0.3) * pulses * cell_size
    along = rng.uniform(-1, 1, points) * rng.uniform(0.1, 0.3) * bins * bin_size
    sizes = np.exp(0.4 * rng.standard_normal(points) + 2j * np.pi * rng.random(points))
    ranges = np.outer(across, np.sin(angles)) + np.outer(along, np.cos(angles))
    wavenumbers = 4 * np.pi * hertz / LIGHT
    still = sum(size * np.exp(-1j * np.outer(one, wavenumbers)) for size, one in zip(sizes, ranges, strict=True))
    shape = rng.choice([-1, 1]) * time + drawn["bend"] * time**2
    track = drawn["walk"] * shape / np.ptp(shape) + range_jitter * rng.standard_normal(pulses)
    phases = 2 * np.pi * rng.random((pulses, 1)) * drawn["phase_jitter"]
    clean = still * np.exp(1j * (phases - np.outer(track * bin_size, wavenumbers)))
    recorded = synthetic.noisy(clean, rng, drawn["snr"])
    return Flight(still, clean, recorded, track - track.mean(), drawn["snr"], drawn["phase_jitter"])


def focus(recorded, folder, fast_time="frequency", **options):
    """The result, and what `apply` multiplies each of the samples by. They are saved as `fast_time` says."""
    in_range = fast_time == "range"
    np.save(folder / "pulses.npy", np.fft.ifft(recorded, axis=1) if in_range else recorded)
    result = calibapp.calibrate(folder / "pulses.npy", pulse_axis=0, fast_time=fast_time, **options)
    calibapp.apply(result, folder / "pulses.npy", folder / "focused.npy", force=True)
    focused = np.load(folder / "focused.npy")
    return result, (np.fft.fft(focused, axis=1) if in_range else focused) / recorded
