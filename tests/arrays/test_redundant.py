"""Regular arrays under more sources than sparsity can take."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import calibapp
from calibapp.core.progress import Monitor
from calibapp_arrays.fitting.narrowband.redundant.baselines import Baselines
from calibapp_arrays.fitting.narrowband.redundant.fit import as_coherence, fit_gains, modelled
from tests import crowds, rooms, synthetic

GRID, LINE = crowds.lattice(5, 5), crowds.lattice(16)
HEXAGON = crowds.HALF_WAVE * np.array(
    [[a + b / 2, b * 0.75**0.5, 0] for a in range(-2, 3) for b in range(-2, 3) if abs(a + b) < 3]
)


def under(seed, positions, sources=50, radians=0.6, **scene):
    rng = np.random.default_rng(seed)
    return crowds.recorded(rng, crowds.steady(rng, positions, sources, **scene), radians=radians)


def test_auto_turns_to_equal_baselines_under_a_full_sky(tmp_path):
    values, gains = under(0, GRID)
    result = crowds.calibrated(tmp_path, values, GRID)
    assert (result.verdict, result.solvers[0], result.solvers[-1]) == ("apply", "a-cal", "redundant")
    assert np.all(np.array(crowds.left(result, gains, GRID)) < [0.25, 1.2])


@pytest.mark.parametrize("positions", [GRID, LINE, HEXAGON, np.delete(GRID, [0, 7, 13], axis=0)])
@pytest.mark.parametrize("as_covariance", [False, True])
def test_phases_of_any_size_are_found_within_sigma(tmp_path, positions, as_covariance):
    values, gains = under(1, positions, radians=10)
    values = values @ values.conj().T if as_covariance else values
    result = crowds.calibrated(tmp_path, values, positions, backend="redundant")
    degrees, sigma = crowds.left(result, gains, positions)[1], np.sqrt(np.mean(result.sigma_deg**2))
    assert (result.verdict, result.solvers) == ("apply", ("redundant",))
    assert degrees < min(1.5, 1.5 * sigma)


def test_the_fit_is_the_least_squares_optimum():
    positions = crowds.lattice(7)
    coherence = as_coherence(np.cov(under(2, positions, snapshots=200)[0]))[0]
    baselines = Baselines(synthetic.WAVENUMBER * positions[:, :1])
    rows, columns = np.nonzero(np.triu(baselines.paired))

    def misses(values):
        gains, by_lag = np.split(values.view(complex), [7])
        return (coherence[rows, columns] - gains[rows] * gains[columns].conj() * by_lag[columns - rows]).view(float)

    gains = fit_gains(baselines, coherence, Monitor())[0]
    ours = np.sum(np.abs(coherence - modelled(baselines, coherence, gains, baselines.paired))[rows, columns] ** 2)
    assert ours == pytest.approx(2 * least_squares(misses, np.ones(14, complex).view(float)).cost, rel=1e-4)


@pytest.mark.parametrize("backend", ["auto", "redundant"])
@pytest.mark.parametrize("positions", [GRID, LINE])
def test_one_source_and_its_echo_are_not_taken_for_gains(tmp_path, backend, positions):
    values, _ = under(3, positions, sources=1, echo=0.6)
    assert crowds.calibrated(tmp_path, values, positions, backend=backend).verdict == "unreliable"


@pytest.mark.parametrize(
    ("positions", "scene"),
    [(GRID, {"echo": 0.4}), (GRID, {"distance": 1.4}), (LINE, {"distance": 4})],
)
def test_echoes_and_near_sources_show_in_the_residual(tmp_path, positions, scene):
    values, _ = under(4, positions, **scene)
    assert crowds.calibrated(tmp_path, values, positions, backend="redundant").verdict == "unreliable"


def test_a_sensor_that_hears_only_noise_is_left_out(tmp_path):
    values, gains = under(5, GRID)
    values[8] = values.std() * synthetic.complex_normal(np.random.default_rng(0), values.shape[1])
    result = crowds.calibrated(tmp_path, values, GRID, backend="redundant")
    assert (result.verdict, result.status[8]) == ("apply", "noise-only")
    assert crowds.left(result, gains, GRID)[1] < 1.2


def test_healthy_sensors_need_no_table(tmp_path):
    rng = np.random.default_rng(6)
    values = synthetic.noisy(crowds.steady(rng, GRID, 50), rng, 30)
    assert crowds.calibrated(tmp_path, values, GRID, backend="redundant").verdict == "not-needed"


@pytest.mark.parametrize("kind", ["plane", "circle"])
def test_an_array_without_enough_equal_baselines_is_refused(tmp_path, kind):
    positions = rooms.layout(kind, 16, 0.5, np.random.default_rng(7))
    with pytest.raises(calibapp.InputError, match="regular line or grid"):
        crowds.calibrated(tmp_path, under(7, positions, snapshots=100)[0], positions, backend="redundant")
