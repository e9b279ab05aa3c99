"""What noise allows: least squares that is given the true signals."""

import numpy as np

import calibapp
from calibapp.solvers.paper_problem import gain_error, generate


def error_over_oracle(seed):
    """`auto`'s gain error at 20 dB SNR, over the oracle's."""
    problem = generate(seed, rho=0.2, signals=20, p_c=1, sigma=0.3, snr=20)
    clean = problem.matrix @ problem.signals
    oracle = np.sum(problem.measurements * clean.conj(), axis=1) / np.sum(np.abs(clean) ** 2, axis=1)
    found = calibapp.solve(problem.measurements, problem.matrix).gains
    return gain_error(problem.gains, found) / gain_error(problem.gains, oracle)
