import numpy as np
import pytest
import scipy.fft

import calibapp
from calibapp.core.progress import Monitor
from calibapp.plugin import Problem
from calibapp.registry import BACKENDS
from calibapp.solvers.paper_problem import RECOVERED, correlation, gain_error, generate
from calibapp.testing import check_backend
from calibapp_arrays.fitting.narrowband.redundant.backend import redundant_problem
from calibapp_arrays.fitting.narrowband.redundant.baselines import Baselines
from calibapp_isar.physics.imaging import CrossRange
from tests import crowds, synthetic
from tests.oracle import error_over_oracle

PAPER = ["a-cal", "p-cal", "p-cal-scalable", "c-cal", "c-cal-scalable"]


def recovers(problem, backend, **options):
    result = calibapp.solve(problem.measurements, problem.matrix, backend, refine=False, assess=False, **options)
    return correlation(problem.signals, result.signals) > RECOVERED


@pytest.mark.parametrize("backend", BACKENDS.all(), ids=lambda backend: backend.name)
def test_every_backend_keeps_the_contract(backend):
    if backend.name == "redundant":
        positions, rng = crowds.lattice(12), np.random.default_rng(0)
        gains = np.exp(0.2 * rng.standard_normal(12))
        waves = gains[:, None] * crowds.waves(rng, positions, 30)
        baselines = Baselines(synthetic.WAVENUMBER * positions[:, :1])
        check_backend(backend, redundant_problem(waves @ waves.conj().T, baselines), gains)
        return
    if backend.name not in ("autofocus", "pga"):
        check_backend(backend)
        return
    profiles, gains = synthetic.pulses(np.random.default_rng(0), count=32, bins=24, scatterers=8, snr=40)
    problem = Problem(profiles.T, CrossRange(32, np.arange(32)), "phase")
    # A phase ramp cannot be known, so the truth is given the backend's.
    shift, _ = problem.operator.best_ramp(backend.solve(problem, {}, Monitor()).gains / gains, 256)
    check_backend(backend, problem, gains * problem.operator.ramp(shift), tolerance=0.15)


def test_the_contract_catches_a_backend_that_ignores_cancel():
    class Deaf(type(BACKENDS.get("a-cal"))):
        def solve(self, problem, settings, monitor):
            return super().solve(problem, settings, Monitor(monitor.listener))

    with pytest.raises(AssertionError, match="cancelled"):
        check_backend(Deaf())


@pytest.mark.parametrize(
    ("backend", "settings"),
    [
        ("a-cal", {"rho": 0.35, "signals": 10}),
        ("closed-form", {"delta": 1.3, "rho": 1, "signals": 6, "p_c": 1}),
        ("p-cal", {"atoms": 32, "rho": 0.1, "signals": 6, "sigma": 0, "p_c": 1}),
        ("p-cal-scalable", {"atoms": 32, "rho": 0.1, "signals": 6, "sigma": 0, "p_c": 1}),
        ("c-cal", {"atoms": 32, "rho": 0.05, "signals": 6, "p_c": 1}),
        ("c-cal-scalable", {"atoms": 32, "rho": 0.05, "signals": 6, "p_c": 1}),
        ("p-cal", {"atoms": 32, "rho": 0.05, "signals": 1, "sigma": 0, "p_c": 1}),
        ("p-cal-scalable", {"atoms": 32, "rho": 0.05, "signals": 2, "sigma": 0, "p_c": 1}),
        ("sbl", {"rho": 0.4, "signals": 6, "p_c": 1}),
        ("auto", {"rho": 0.55, "signals": 6, "p_c": 1}),
        ("auto", {"rho": 0.7, "signals": 20, "p_c": 1}),
        ("auto", {"delta": 0.4, "rho": 0.4, "signals": 6, "p_c": 1}),
    ],
)
def test_recovery_within_each_backends_region(backend, settings):
    assert all(recovers(generate(seed, **settings), backend) for seed in range(2))


def test_a_cal_fails_when_phases_fill_the_circle():
    assert not recovers(generate(0, p_c=1), "a-cal")


@pytest.mark.parametrize("backend", [*PAPER, "sbl", "amp"])
def test_real_systems_give_real_gains(backend):
    problem = generate(3, atoms=30, delta=0.9, rho=0.05, signals=6, sigma=0.1 * (backend[0] != "p"), p_c=0.2, real=True)
    result = calibapp.solve(problem.measurements, problem.matrix, backend, refine=False, assess=False)
    assert not np.iscomplexobj(result.gains)
    assert gain_error(problem.gains, result.gains) < 0.01


def test_known_amplitudes_let_p_cal_recover_and_are_kept():
    problem = generate(0, atoms=24, rho=0.1, signals=4, sigma=0.6, p_c=1)
    assert not recovers(problem, "p-cal-scalable", max_steps=300)
    result = calibapp.solve(problem.measurements, problem.matrix, "p-cal-scalable", amplitudes=np.abs(problem.gains))
    assert gain_error(problem.gains, result.gains) < 1e-6
    assert np.abs(result.gains) == pytest.approx(np.abs(problem.gains))


def test_known_phases_let_a_cal_recover():
    problem = generate(0, p_c=1)
    assert recovers(problem, "a-cal", phases=np.angle(problem.gains))


def test_signals_come_back_through_the_sparsifying_basis():
    problem, basis = generate(0), scipy.fft.idct(np.eye(100), axis=0, norm="ortho")
    result = calibapp.solve(problem.measurements, problem.matrix @ basis.T, "a-cal", basis=basis)
    assert correlation(basis @ problem.signals, result.signals) > RECOVERED


@pytest.mark.parametrize("backend", PAPER)
def test_noise_is_estimated_unless_given(backend):
    problem = generate(0, atoms=20, delta=0.9, rho=0.06, signals=6, sigma=0.05 * (backend[0] != "p"), p_c=0.3, snr=30)
    result = calibapp.solve(problem.measurements, problem.matrix, backend, refine=False)
    assert "noise estimated" in result.calibration.method
    assert gain_error(problem.gains, result.gains) < 0.1


def test_auto_is_near_least_squares_on_the_true_signals_at_20_db():
    ratios = [error_over_oracle(seed) for seed in range(5)]
    assert np.median(ratios) < 1.4


@pytest.mark.parametrize(
    ("settings", "solvers"),
    [
        ({"delta": 1.3, "rho": 1, "signals": 6, "p_c": 1}, ("closed-form",)),
        ({"rho": 0.2}, ("a-cal",)),
        ({"rho": 0.2, "snr": 25}, ("a-cal",)),
        ({"atoms": 24, "rho": 0.05, "signals": 6, "p_c": 1}, ("c-cal-scalable",)),
        ({"rho": 0.55, "signals": 6, "p_c": 1}, ("a-cal", "amp")),
    ],
)
def test_auto_starts_by_the_papers_rule_and_turns_away_only_after_a_failure(settings, solvers):
    problem = generate(0, **settings)
    result = calibapp.solve(problem.measurements, problem.matrix)
    assert result.calibration.solvers == solvers
    assert gain_error(problem.gains, result.gains) < 0.03


def test_a_lift_that_cannot_fit_is_refused_and_another_is_named():
    problem = generate(0, atoms=1000, signals=50)
    with pytest.raises(calibapp.InputError, match=r"GiB of memory.*backend \S+ can take"):
        calibapp.solve(problem.measurements, problem.matrix, "p-cal")


def test_a_fourier_matrix_gets_the_smallest_of_its_equivalent_answers():
    rng = np.random.default_rng(0)
    matrix = np.fft.fft(np.eye(64))[np.sort(rng.permutation(64)[:48])]
    gains = np.exp(0.2 * synthetic.complex_normal(rng, 48))
    signals = synthetic.complex_normal(rng, 64, 10) * (rng.random((64, 10)) < 0.08)
    assert gain_error(gains, calibapp.solve(gains[:, None] * (matrix @ signals), matrix).gains) < 1e-6


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_units_do_not_matter(scale):
    problem = generate(0)
    result = calibapp.solve(scale * problem.measurements, problem.matrix)
    assert result.gains[:, None] * (problem.matrix @ result.signals) / scale == pytest.approx(
        problem.measurements, abs=1e-5
    )


@pytest.mark.parametrize("present", [np.arange(16), np.array([0, 3, 4, 9, 15])])
def test_the_fft_operator_passes_the_dot_test(present):
    rng, operator = np.random.default_rng(0), CrossRange(16, present)
    signals, data = synthetic.complex_normal(rng, 16, 3), synthetic.complex_normal(rng, len(present), 3)
    assert np.vdot(data, operator.forward(signals)) == pytest.approx(np.vdot(operator.adjoint(data), signals))
    assert operator.dense() @ signals == pytest.approx(operator.forward(signals))
