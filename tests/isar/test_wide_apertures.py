import numpy as np
import pytest
import scipy.io

import calibapp
from calibapp_isar.physics.polar import PolarFormat, Sweep
from tests import radio, synthetic
from tests.draws import flying
from tests.real_data import GOTCHAS, gotcha_aperture


def test_the_polar_transform_passes_the_dot_test():
    rng = np.random.default_rng(0)
    profiles, image = synthetic.complex_normal(rng, 20, 17), synthetic.complex_normal(rng, 50, 34)
    polar = PolarFormat(Sweep(np.linspace(9e9, 1e10, 17), np.linspace(0, 0.1, 25)), np.arange(2, 22), profiles, False)
    assert np.vdot(polar.adjoint(profiles), image) == pytest.approx(np.vdot(profiles, polar.forward(image)), rel=1e-4)


def test_files_are_one_aperture_focused_in_polar_format_and_corrected_one_by_one(tmp_path):
    rng = np.random.default_rng(1)
    samples, frequencies, angles = radio.turning_target(rng, 5, 96, 64)
    blurred = samples * np.exp(2j * np.pi * rng.random(96))
    for name, part in (("b.mat", slice(40)), ("a.mat", slice(40, None))):
        scipy.io.savemat(tmp_path / name, {"data": {"fp": blurred[:, part], "freq": frequencies, "th": angles[part]}})
    result = calibapp.calibrate([tmp_path / "a.mat", tmp_path / "b.mat"])
    assert (result.verdict, result.sensors[39:41], result.comparisons[0].title) == (
        "apply",
        ("b.mat:40", "a.mat:1"),
        "Polar-format image",
    )
    calibapp.apply(result, [tmp_path / "a.mat", tmp_path / "b.mat"], tmp_path / "fixed")
    fixed = np.hstack([scipy.io.loadmat(tmp_path / "fixed" / name)["data"]["fp"][0, 0] for name in ("b.mat", "a.mat")])
    assert radio.polar_entropy(fixed, frequencies, angles) < radio.polar_entropy(samples, frequencies, angles) + 0.05


def test_without_angles_a_walking_target_in_focus_gets_no_table(tmp_path):
    np.save(tmp_path / "pulses.npy", radio.turning_target(np.random.default_rng(2), 6)[0])
    assert calibapp.calibrate(tmp_path / "pulses.npy", pulse_axis=1, fast_time="frequency").verdict != "apply"


@pytest.mark.parametrize("is_slow", [True, False])
def test_a_real_error_is_mended_although_scatterers_walk(tmp_path, is_slow):
    flight = flying.draw(
        1, pulses=128, bins=64, points=20, snr=15, walk=0, carrier=5e9, bandwidth=5e8, phase_jitter=False
    )
    phases = 8 * np.linspace(-1, 1, 128) ** 2 if is_slow else np.random.default_rng(0).uniform(0, 7, 128)
    error = np.exp(1j * phases)[:, None]
    result, factors = flying.focus(flight.recorded * error, tmp_path)
    assert result.verdict == "apply"
    assert flight.excess(error * factors) < 0.1


@pytest.mark.realdata
def test_both_gotcha_files_are_not_blurred(tmp_path):
    samples, *sweep = gotcha_aperture()
    result = calibapp.calibrate(GOTCHAS, assess=False)
    assert radio.polar_entropy(samples * result.corrections.T, *sweep) < radio.polar_entropy(samples, *sweep) + 0.02
    np.save(tmp_path / "bare.npy", samples)
    assert "walk through" in calibapp.calibrate(tmp_path / "bare.npy", pulse_axis=1, fast_time="frequency").reasons[0]
