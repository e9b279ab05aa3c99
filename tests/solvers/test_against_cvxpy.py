import cvxpy as cp
import numpy as np
import pytest

import calibapp
from calibapp.core.progress import Monitor
from calibapp.solvers.a_cal import a_cal
from calibapp.solvers.paper_problem import RECOVERED, correlation, gain_error, generate
from calibapp.solvers.weighted_l1 import WeightedProgram
from tests.convex_reference import a_cal_optimum, lift_optimum

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("rho", "p_c", "recovers"), [(0.1, 0.2, True), (0.7, 0.2, False), (0.3, 1, False)])
def test_a_cal_reaches_the_optimum_whether_or_not_it_is_the_truth(rho, p_c, recovers, real):
    problem = generate(1, atoms=24, rho=rho, signals=5, p_c=p_c / (1 + 3 * real * recovers), real=real)
    value, corrections = a_cal_optimum(problem.measurements, problem.matrix)
    result = calibapp.solve(problem.measurements, problem.matrix, "a-cal", refine=False, assess=False)
    assert gain_error(corrections, 1 / result.gains) < 1e-3
    assert result.calibration.diagnostics["objective"] == pytest.approx(value / _scale(problem), rel=1e-3)
    assert (correlation(problem.signals, result.signals) > RECOVERED) == recovers


def _scale(problem):
    """The matrix model solves with both arrays scaled to a peak of 1."""
    return np.abs(problem.measurements).max() / np.abs(problem.matrix).max()


@pytest.mark.parametrize("guard", [0, 2])
def test_the_noise_tolerant_and_guarded_a_cal_is_the_program_that_it_states(guard):
    problem = generate(2, atoms=16, rho=0.2, signals=4, p_c=0.1, snr=20)
    data, matrix, noise = problem.measurements, problem.matrix, 0.1
    (sensors, count), level = data.shape, np.sqrt(np.mean(np.abs(data) ** 2))
    length = np.sqrt(np.mean(np.abs(matrix) ** 2) * sensors)
    t, z = cp.Variable(sensors, complex=True), cp.Variable((16, count), complex=True)
    cost = cp.sum(cp.abs(z)) + cp.sum_squares(cp.diag(t) @ data - matrix @ z) / (2 * noise * level * length)
    cost -= guard * count * level / (sensors**0.5 * length) * cp.sum(cp.log(cp.real(t)))
    cp.Problem(cp.Minimize(cost), [cp.sum(t) == sensors]).solve(cp.CLARABEL)
    assert np.abs(a_cal(data, matrix, Monitor(), noise=noise, guard=guard).corrections - t.value).max() < 1e-3


@pytest.mark.parametrize("shared", [1, 2])
def test_a_reweighted_round_is_the_program_that_it_states_and_its_gap_is_a_bound(shared):
    rng, problem = np.random.default_rng(0), generate(2, atoms=16, rho=0.2, signals=4, p_c=0.1, snr=20)
    data, matrix, members = problem.measurements, problem.matrix, np.repeat(np.eye(4 // shared), shared, axis=0)
    weights, noise = rng.uniform(0.5, 3, (16, 4 // shared)), rng.uniform(0.5, 2, len(data))
    t, z = cp.Variable(len(data), complex=True), cp.Variable((16, 4), complex=True)
    cost = sum(own @ cp.norm(z[:, columns > 0], 2, axis=1) for own, columns in zip(weights.T, members.T, strict=True))
    cost += cp.sum_squares(np.diag(noise**-0.5) @ (cp.diag(t) @ data - matrix @ z)) / 2 - 4 * cp.sum(cp.log(cp.real(t)))
    best = cp.Problem(cp.Minimize(cost), [cp.sum(t) == len(data)]).solve(cp.CLARABEL)

    program = WeightedProgram(data, matrix, weights, members if shared > 1 else None, noise, 4.0, "complex")
    rough, close = (program.solve(None, 0.3, 1e-6, steps, Monitor()) for steps in (8, 500))
    assert np.abs(close.corrections - t.value).max() < 1e-3
    assert program.gap(close) < 1e-3
    t.value, z.value = rough.corrections / rough.corrections.mean(), rough.signals
    assert 0 < 2 * (cost.value - best) / data.size <= program.gap(rough)


@pytest.mark.parametrize("backend", ["p-cal", "p-cal-scalable", "c-cal", "c-cal-scalable"])
@pytest.mark.parametrize(("rho", "delta", "recovers"), [(0.15, 0.85, True), (0.9, 0.5, False)])
def test_each_lift_reaches_the_optimum(backend, rho, delta, recovers):
    free = backend.startswith("c")
    problem = generate(0, atoms=6, delta=delta, rho=rho, signals=3, sigma=0.1 * free, p_c=1)
    value = lift_optimum(problem.measurements, problem.matrix, backend.endswith("scalable"), free, solver=cp.CLARABEL)
    result = calibapp.solve(problem.measurements, problem.matrix, backend, refine=False, assess=False)
    assert result.calibration.diagnostics["objective"] == pytest.approx(value / _scale(problem) ** 2, rel=1e-3)
    assert (correlation(problem.signals, result.signals) > RECOVERED) == recovers
