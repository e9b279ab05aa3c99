"""Simulated sensor networks, and other people's measurements from each field."""

import numpy as np

import calibapp
from benchmarks.common import in_parallel, scratch, table
from calibapp.core.arrays import Array
from calibapp.solvers.paper_problem import gain_error
from tests import real_data, synthetic
from tests.real_data import DATA

SEEDS = range(8000, 8010)


def _network(piece: tuple[str, int]) -> tuple[float, bool]:
    readings, points, gains, _ = synthetic.network(np.random.default_rng(piece[1]), piece[0])
    with scratch() as folder:
        path, options = synthetic.save_network(folder, readings, None if piece[0] == "constant" else points)
        result = calibapp.calibrate(path, **options)
    return gain_error(gains, result.gains[:, 0]), result.verdict == "apply"


def _network_row(kind: str) -> tuple[str, ...]:
    errors, applied = np.array(in_parallel(_network, [(kind, seed) for seed in SEEDS])).T
    return kind, f"{np.median(errors):.1%} ({errors.max():.1%})", f"{applied.sum():.0f} of {len(SEEDS)}"


def _entropies(piece: tuple[str, float, int]) -> list[float]:
    """Defocused, then after auto and after pga. The corrections are judged on the pulses that they were given."""
    name, missing, seed = piece
    rng, profiles = np.random.default_rng(seed), real_data.range_profiles(name)
    count = profiles.shape[1]
    profiles = profiles * np.exp(2j * np.pi * rng.random(count)) * (rng.permutation(count) >= missing * count)
    with scratch() as folder:
        np.save(folder / "pulses.npy", profiles)
        found = [
            calibapp.calibrate(folder / "pulses.npy", pulse_axis=1, backend=backend) for backend in ("auto", "pga")
        ]
    return [synthetic.entropy(profiles * turn) for turn in (1, *(result.corrections.T for result in found))]


def _span(values: Array) -> str:
    return f"{values.min():.3f} to {values.max():.3f}"


def _isar_row(name: str, missing: float) -> tuple[str, ...]:
    before, ours, classic = np.array(in_parallel(_entropies, [(name, missing, seed) for seed in SEEDS])).T
    title = name + ", half the pulses" * bool(missing)
    return title, f"{before.mean():.2f}", _span(ours), _span(classic), _span(classic - ours)


def _arrays() -> None:
    result = calibapp.calibrate(real_data.ESTICK, **real_data.ESTICK_OPTIONS)
    spread = np.sqrt(np.mean((20 * np.log10(np.abs(result.corrections))) ** 2))
    lag = real_data.odd_channel_lag(result)
    print(f"estick32: `{result.verdict}`, lag {lag:.3f} samples, levels {spread:.2f} dB RMS.")
    with scratch() as folder:
        worst = np.max([real_data.estick_injection(folder, seed) for seed in SEEDS[:3]], axis=0)
    print("Injected errors are recovered within {:.3f} dB and {:.2f} degrees.".format(*worst))
    print("Held-out map peaks:", ", ".join(f"{old:.3f} to {new:.3f}" for old, new in real_data.estick_sharpening()))


def _networks() -> None:
    blind = calibapp.calibrate(real_data.EPA, quantity=real_data.OZONE)
    tied = calibapp.calibrate(real_data.EPA, quantity=real_data.OZONE, reference=real_data.EPA_REFERENCE)
    print(f"EPA ozone, blind: `{blind.verdict}`, gain ratios", (blind.gains[:, 0] / blind.gains[0, 0]).round(3))
    print("With the monitor: gains", tied.summary["gain"][:3].round(3), "offsets", tied.summary["bias"][:3].round(1))
    with scratch() as folder:
        healthy = calibapp.calibrate(folder, **real_data.molene(folder))
    print(f"Molene: `{healthy.verdict}`. {healthy.reasons[0]}\n")


def main() -> None:
    kinds = ("constant", "cosines", "polynomials", "random field", "plane waves", "plumes")
    table(("Field", "Gain error, median (worst)", "`apply`"), map(_network_row, kinds))
    if not DATA.is_dir():
        print("Set CALIBAPP_DATA to the folder of public data sets to measure them too.\n")
        return
    cases = (("Yak-42", 0.0), ("Gotcha", 0.0), ("Yak-42", 0.5))
    table(("Entropy", "Defocused", "`autofocus`", "`pga`", "Difference"), (_isar_row(*case) for case in cases))
    _arrays()
    _networks()
