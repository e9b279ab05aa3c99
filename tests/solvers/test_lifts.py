"""The convex backends' proofs of optimality, and the lifts' rounds on steering vectors."""

import cvxpy as cp
import numpy as np
import pytest

import calibapp
from calibapp.core.progress import Monitor
from calibapp.solvers import a_cal as a_cal_module
from calibapp.solvers.a_cal import a_cal
from calibapp.solvers.lift import lift
from calibapp.solvers.lift_candidate import exact_candidate
from calibapp.solvers.lift_certificate import GAP, certify
from calibapp.solvers.lift_layout import layout_for
from calibapp.solvers.lift_program import scaled
from calibapp.solvers.lift_rounds import lift_in_rounds
from calibapp.solvers.paper_problem import gain_error, generate
from tests import rooms, synthetic
from tests.convex_reference import lift_optimum

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize(("seed", "is_optimal"), [(0, True), (1, False)])
def test_the_truth_is_certified_only_where_it_is_the_optimum(ring, seed, is_optimal):
    problem = generate(seed, atoms=12, delta=0.85, signals=3, p_c=1, real=True)
    (data, matrix, _), layout = scaled(problem.measurements, problem.matrix, 12), layout_for(ring, 3)
    candidate = exact_candidate(data, matrix, problem.signals, free_amplitudes=True)
    sums = np.abs(candidate[0]).sum(axis=0)
    optimum = lift_optimum(data, matrix, ring, True, solver=cp.CLARABEL)
    assert (optimum > (1 - GAP) * sums[layout.rows] @ sums[layout.columns]) == is_optimal
    assert certify(data, matrix, layout, candidate, True, 100, Monitor())[0] == is_optimal
    found = lift(data, matrix, Monitor(), ring=ring, free_amplitudes=True, max_steps=200)
    assert (found.gap == GAP) == is_optimal


@pytest.mark.parametrize("backend", ["p-cal", "p-cal-scalable", "c-cal", "c-cal-scalable"])
@pytest.mark.parametrize("assess", [False, True])
def test_exact_data_ends_in_a_proof_after_few_steps(backend, assess):
    problem = generate(0, atoms=32, rho=0.1, signals=6, sigma=0.3 * backend.startswith("c"), p_c=1)
    result = calibapp.solve(problem.measurements, problem.matrix, backend, refine=False, assess=assess)
    diagnostics = result.calibration.diagnostics
    assert (diagnostics["gap"], diagnostics["rounds"], diagnostics["noise"]) == (GAP, 1, 0)
    assert diagnostics["steps"] < 50
    assert gain_error(problem.gains, result.gains) < 1e-8


@pytest.mark.parametrize("backend", ["p-cal-scalable", "c-cal"])
def test_more_sensors_than_atoms_are_solved_without_a_proof(backend):
    problem = generate(0, atoms=8, delta=1.5, rho=0.2, signals=3, sigma=0, p_c=1)
    result = calibapp.solve(problem.measurements, problem.matrix, backend, refine=False, assess=False)
    assert gain_error(problem.gains, result.gains) < 1e-3


@pytest.mark.parametrize("max_steps", [1, 7, 12])
@pytest.mark.parametrize("noise", [0.0, None])
def test_a_lift_keeps_to_few_steps(max_steps, noise):
    problem = generate(0, atoms=16, rho=0.1, signals=3, p_c=1)
    shared = {"ring": True, "free_amplitudes": True, "noise": noise, "max_steps": max_steps}
    result = lift(problem.measurements, problem.matrix, Monitor(), **shared)
    assert result.outcome.steps <= max_steps + 1  # a rejected extrapolation costs one more
    assert np.isfinite(result.gains).all()


@pytest.mark.parametrize(("scales", "p_c"), [("complex", 0.5), ("real", 0)])
def test_a_cals_exact_finish_is_where_admm_would_end(monkeypatch, scales, p_c):
    problem = generate(2, rho=0.15, p_c=p_c)
    quick = a_cal(problem.measurements, problem.matrix, Monitor(), scales=scales)
    monkeypatch.setattr(a_cal_module, "finished", lambda *_: None)
    slow = a_cal(problem.measurements, problem.matrix, Monitor(), scales=scales)
    assert quick.steps < slow.steps
    assert np.abs(quick.corrections - slow.corrections).max() < 1e-3
    assert gain_error(problem.gains, 1 / quick.corrections) < 2e-6


@pytest.mark.parametrize(
    ("sensors", "sources", "snr", "radians", "db", "degrees"),
    [(32, 3, 30, 0.6, 0.1, 0.5), (16, 3, 30, 9, 0.1, 0.7), (32, 6, 30, 0.6, 0.15, 0.8), (32, 3, 15, 0.6, 0.4, 2.2)],
)
def test_rounds_calibrate_a_line_with_sources_off_the_grid(sensors, sources, snr, radians, db, degrees):
    rng, points = np.random.default_rng(0), np.pi * np.arange(sensors)[:, None]
    steering = np.exp(1j * points * rng.uniform(-0.95, 0.95, (30, 1, sources)))
    gains = np.exp(0.2 * rng.standard_normal(sensors) + 1j * radians * rng.standard_normal(sensors))
    clean = (steering @ synthetic.complex_normal(rng, 30, sources, 1))[..., 0].T
    data, grid = (
        synthetic.noisy(gains[:, None] * clean, rng, snr),
        np.exp(1j * points * np.linspace(-1, 1, 5 * sensors)),
    )
    result = lift_in_rounds(data, grid, Monitor(), ring=True, free_amplitudes=True)
    level, phase = rooms.db_and_degrees(synthetic.without_tilt(gains / result.gains, points))
    assert (level < db, phase < degrees, result.rounds > 1, 0 <= result.gap < 0.05) == (True,) * 4
    left = data - result.gains[:, None] * (grid @ result.signals)
    assert np.linalg.norm(left) < 2 * 10 ** (-snr / 20) * np.linalg.norm(data)
