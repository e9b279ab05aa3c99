"""Simulated sensor networks, side by side and spread through fields of several kinds."""

import numpy as np

import calibapp
from benchmarks.common import in_parallel, scratch, table
from calibapp.solvers.paper_problem import gain_error
from tests import synthetic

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


def main() -> None:
    kinds = ("constant", "cosines", "polynomials", "random field", "plane waves", "plumes")
    table(("Field", "Gain error, median (worst)", "`apply`"), map(_network_row, kinds))
