import numpy as np
import pytest
import scipy.io

import calibapp
from tests import synthetic
from tests.draws import flights
from tests.real_data import GOTCHA, range_profiles
from tests.synthetic import entropy


def focus(folder, profiles, **options):
    np.save(folder / "pulses.npy", profiles)
    return calibapp.calibrate(
        folder / "pulses.npy", **{"model": "isar", "pulse_axis": 1, "fast_time": "range", **options}
    )


def phase_error(result, gains, present=slice(None)):
    pulses = np.arange(len(gains))[present, None]
    return np.sqrt(
        np.mean(np.abs(synthetic.without_tilt((result.corrections[:, 0] * gains)[present], np.pi / 2 * pulses)) ** 2)
    )


@pytest.mark.realdata
@pytest.mark.parametrize(("name", "target"), [("Yak-42", 5.97), ("Gotcha", 8.07)])
def test_real_data_refocuses_and_is_no_worse_than_pga(tmp_path, name, target):
    profiles = range_profiles(name)
    profiles = profiles * np.exp(2j * np.pi * np.random.default_rng(0).random(profiles.shape[1]))
    ours = focus(tmp_path, profiles, fast_time=None)
    classic = focus(tmp_path, profiles, backend="pga", assess=False)
    assert not ours.summary["range_shift"].any()
    assert entropy(profiles * ours.corrections.T) <= min(target, entropy(profiles * classic.corrections.T))
    assert ours.diagnostics["entropy_after"] == pytest.approx(entropy(profiles * ours.corrections.T), abs=1e-3)
    assert ours.verdict == "apply"


@pytest.mark.realdata
def test_gotchas_struct_of_frequency_samples_is_read_as_it_is():
    result = calibapp.calibrate(GOTCHA, model="isar", variable="data.fp", fast_time="frequency")
    assert len(result.sensors) == 117
    assert result.diagnostics["entropy_before"] == pytest.approx(8.074, abs=1e-3)


def test_missing_pulses_keep_their_rows_and_beat_pga(tmp_path):
    rng = np.random.default_rng(0)
    profiles, gains = synthetic.pulses(rng, scatterers=60)
    present = rng.random(96) < 0.5
    profiles[:, ~present] = np.nan
    ours, classic = (focus(tmp_path, profiles, backend=backend) for backend in ("autofocus", "pga"))
    assert phase_error(ours, gains, present) < min(0.1, phase_error(classic, gains, present))
    assert np.all(ours.corrections[~present] == 1)


@pytest.mark.parametrize("scatterers", [1, 3])
def test_p_cal_scalable_focuses_a_point_target_unrefined(tmp_path, scatterers):
    rng = np.random.default_rng(1)
    clean = np.zeros((8, 32), complex)
    clean[:scatterers] = (
        np.exp(2j * np.pi * np.outer(rng.integers(32, size=scatterers), np.arange(32)) / 32)
        / np.arange(1, scatterers + 1)[:, None]
    )
    profiles = clean * np.exp(2j * np.pi * rng.random(32))
    result = focus(tmp_path, profiles, backend="p-cal-scalable", refine=False)
    assert entropy(profiles * result.corrections.T) == pytest.approx(entropy(clean), abs=0.01)


def test_sub_apertures_are_stitched_over_a_long_aperture(tmp_path):
    profiles, gains = synthetic.pulses(np.random.default_rng(2), scatterers=12, snr=25)
    result = focus(tmp_path, profiles, backend="sbl")
    assert "4 sub-aperture" in result.method
    assert phase_error(result, gains) < 0.05


def test_amplitudes_on_request(tmp_path):
    rng = np.random.default_rng(3)
    profiles, gains = synthetic.pulses(rng, snr=25)
    levels = np.exp(rng.normal(0, 0.3, 96))
    assert phase_error(focus(tmp_path, profiles * levels, amplitudes=True), gains * levels) < 0.08


def test_blur_that_differs_across_the_target_is_reported(tmp_path):
    profiles, _ = synthetic.pulses(np.random.default_rng(5), scatterers=60, snr=25)
    assert "Blur remains" not in " ".join(focus(tmp_path, profiles).notes)
    chirps = np.exp(1j * np.outer(np.linspace(-6, 6, 48), np.linspace(-1, 1, 96) ** 2))
    assert "Blur remains" in " ".join(focus(tmp_path, profiles * chirps).notes)


def test_the_shown_target_is_centred(solved):
    image = solved("isar").comparisons[0]
    shares = np.sum(10 ** (image.after / 10), axis=0)
    assert abs(shares @ image.x / shares.sum()) < 3


def test_an_ambiguous_variable_or_axis_is_asked_for(cli):
    profiles = synthetic.pulses(np.random.default_rng(0), count=32, bins=32)[0]
    scipy.io.savemat("two.mat", {"run": {"hh": profiles, "vv": profiles}})
    assert cli("calibrate", "two.mat", "--model", "isar", "-o", "a.csv").refused("--set variable=", "run.hh, run.vv")
    assert cli("calibrate", "two.mat", "--set", "variable=run.vv", "-o", "a.csv").refused("--set pulse_axis=")


def test_the_likelier_axis_is_offered_first_and_the_other_is_doubted(tmp_path):
    profiles = synthetic.pulses(np.random.default_rng(0), count=64, bins=64, scatterers=5)[0]
    np.save(path := tmp_path / "pulses.npy", profiles)
    with pytest.raises(calibapp.InputError, match="axis 1 is likelier") as asked:
        calibapp.calibrate(path, model="isar")
    assert list(asked.value.choices) == ["1", "0"]
    notes = [" ".join(calibapp.calibrate(path, pulse_axis=axis, fast_time="range").notes) for axis in (0, 1)]
    assert ["Check pulse_axis" in one for one in notes] == [True, False]


def test_noise_is_not_focused_into_a_table(tmp_path):
    result = focus(tmp_path, synthetic.complex_normal(np.random.default_rng(0), 48, 96), fast_time=None)
    assert result.verdict == "unreliable"
    assert {"doubt", "sparsity"} <= {check.name for check in result.checks if not check.passed}


def test_a_target_that_is_in_focus_needs_no_table(tmp_path):
    for seed in range(4):
        assert focus(tmp_path, synthetic.pulses(np.random.default_rng(seed), spread=0)[0]).verdict == "not-needed"


@pytest.mark.parametrize("align", [True, False])
def test_a_steady_approach_is_never_not_needed(tmp_path, align):
    clean = np.pad(synthetic.pulses(np.random.default_rng(6), bins=24, snr=30, spread=0)[0], ((20, 20), (0, 0)))
    turns = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(64), np.linspace(-3, 3, 96)))
    result = focus(tmp_path, np.fft.ifft(np.fft.fft(clean, axis=0) * turns, axis=0), align=align)
    assert result.verdict == ("apply" if align else "unreliable")
    assert align or "align=true" in result.advice[0]


def test_slow_phase_errors_are_not_taken_for_a_turning_target(tmp_path):
    assert {flights.judge(seed, tmp_path, "slow phases").verdict for seed in range(700, 704)} == {"apply"}
