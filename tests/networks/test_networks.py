import numpy as np
import pandas as pd
import pytest

import calibapp
from tests import synthetic
from tests.draws import sites
from tests.real_data import DATA, EPA, EPA_REFERENCE, OZONE, OZONE_GAINS, OZONE_OFFSETS, molene


def calibrated(folder, readings, points=None, **options):
    path, given = synthetic.save_network(folder, readings, points)
    return calibapp.calibrate(path, **given | options)


def gain_error(result, gains):
    return np.log(np.abs(result.corrections[:, 0] * gains)).std()


def side_by_side(seed=0, **settings):
    return synthetic.network(
        np.random.default_rng(seed), "constant", **{"nodes": 6, "memory": 0.9, "steps": 1000, **settings}
    )


@pytest.mark.parametrize("kind", ["cosines", "polynomials", "random field"])
def test_a_smooth_field_with_gaps_and_offsets(tmp_path, kind):
    readings, points, gains, _ = synthetic.network(np.random.default_rng(0), kind)
    result = calibrated(tmp_path, readings, points)
    assert gain_error(result, gains) < 0.02
    assert result.verdict == "apply"


def test_a_field_that_fits_no_family_gets_wide_bars(tmp_path):
    readings, points, gains, _ = synthetic.network(np.random.default_rng(0), "plumes", nodes=30)
    result = calibrated(tmp_path, readings, points)
    assert gain_error(result, gains) < 1.5 * result.diagnostics["sigma_rms"]


def test_a_noisy_node_is_not_taken_for_a_weak_one(tmp_path):
    readings, _, gains, _ = side_by_side()
    readings[0] += 0.5 * np.random.default_rng(1).standard_normal(1000)
    assert gain_error(calibrated(tmp_path, readings), gains) < 0.01


def test_a_trusted_node_makes_the_result_absolute_and_apply_writes_it(tmp_path):
    readings, *_ = side_by_side()
    result = calibrated(tmp_path, readings, reference="n2")
    assert (result.corrections[1, 0], result.offsets[1]) == (1, 0)
    calibapp.apply(result, tmp_path / "logs.csv", tmp_path / "fixed.csv")
    fixed = pd.read_csv(tmp_path / "fixed.csv", index_col=0).to_numpy().T
    assert np.array_equal(np.isnan(fixed), np.isnan(readings))
    assert np.nanmax(np.abs(np.nanmean(fixed - readings[1], axis=1))) < 0.01
    assert np.nanstd(fixed - readings[1]) < 0.06


def test_spikes_and_markers_change_nothing(tmp_path):
    readings, _, gains, _ = side_by_side()
    readings[0, ::50], readings[1, 7::90], readings[2, 100:160] = 80, readings[1, 7::90] + 2, -999
    result = calibrated(tmp_path, readings)
    assert gain_error(result, gains) < 0.005
    assert "spikes" in " ".join(result.notes)


def test_drift_is_reported(tmp_path):
    readings, *_ = side_by_side()
    readings[3] = (readings[3] - np.nanmean(readings[3])) * np.linspace(0.9, 1.1, 1000)
    assert calibrated(tmp_path, readings).summary["drift_percent"] == pytest.approx([0, 0, 0, 20, 0, 0], abs=4)


def test_faulty_nodes_are_flagged(tmp_path):
    readings, *_ = side_by_side(nodes=9)
    readings[1], readings[3], readings[7] = 4.0, np.random.default_rng(2).standard_normal(1000), -readings[7]
    readings[5, 500:] = 2 * np.nanmean(readings[5]) - readings[5, 500:]
    status = calibrated(tmp_path, readings).status
    assert {index: flag for index, flag in enumerate(status) if flag != "ok"} == {
        1: "dead",
        3: "noise-only",
        5: "unstable",
        7: "reversed",
    }


def test_wide_long_and_per_node_layouts_agree(tmp_path):
    readings, *_ = side_by_side(steps=300)
    wide = pd.DataFrame(readings.T, pd.date_range("2024-03-01", periods=300, freq="10min", name="time"), list("abcdef"))
    wide.to_csv(tmp_path / "wide.csv")
    wide.melt(var_name="sensor", ignore_index=False).dropna().sort_index(kind="stable").to_csv(tmp_path / "long.csv")
    for name in wide:
        pd.DataFrame({"T (K)": wide[name], "battery": 3.3}).dropna().to_csv(tmp_path / f"{name}.csv")
    expected = calibapp.calibrate(tmp_path / "wide.csv")
    for result in (calibapp.calibrate(tmp_path / "long.csv"), calibapp.calibrate(tmp_path / "?.csv", quantity="t (k)")):
        order = np.argsort(result.sensors)
        assert result.corrections[order] == pytest.approx(expected.corrections)
        assert result.offsets[order] == pytest.approx(expected.offsets)
    assert result.offset_unit == "K"
    calibapp.apply(result, tmp_path / "?.csv", tmp_path / "fixed")
    assert pd.read_csv(tmp_path / "fixed" / "c.csv")["battery"].eq(3.3).all()


def test_unequal_rates_jitter_and_time_zones(tmp_path):
    rng, gains = np.random.default_rng(0), np.array([0.8, 1.0, 1.3])
    for name, gain, step, zone in zip("abc", gains, (60, 300, 420), ("UTC", "Etc/GMT-2", "Etc/GMT+5"), strict=True):
        seconds = np.arange(0, 300_000, step) + rng.integers(-3, 4, len(range(0, 300_000, step)))
        times = pd.to_datetime(seconds + 1.7e9, unit="s", utc=True).tz_convert(zone)
        pd.DataFrame({"time": times, "x1": gain * (np.sin(seconds / 3000) + np.sin(seconds / 1100))}).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    assert gain_error(calibapp.calibrate(tmp_path / "?.csv"), gains) < 0.01


@pytest.mark.realdata
def test_epa_ozone_blind():
    result = calibapp.calibrate(EPA, quantity=OZONE)
    assert result.gains[:, 0] / result.gains[0, 0] == pytest.approx(OZONE_GAINS / OZONE_GAINS[0], rel=0.05)
    assert result.verdict == "apply"


@pytest.mark.realdata
def test_epa_ozone_against_the_reference_monitor():
    result = calibapp.calibrate(EPA, quantity=OZONE, reference=EPA_REFERENCE)
    assert result.gains[:3, 0] == pytest.approx(OZONE_GAINS, rel=0.05)
    assert -result.offsets[:3] * result.gains[:3, 0] == pytest.approx(OZONE_OFFSETS, abs=2)


@pytest.mark.realdata
@pytest.mark.parametrize("how", ["files", "files without positions", "mat"])
def test_molene_loads_and_is_left_alone(tmp_path, how):
    if how == "mat":
        result = calibapp.calibrate(
            DATA / "molene" / "gsp_molene_data.mat", model="network", variable="gsp_molene_graphs{2}.data{1}"
        )
    else:
        result = calibapp.calibrate(tmp_path, **molene(tmp_path) | ({} if how == "files" else {"geometry": None}))
    assert result.status.count("ok") >= 35
    assert result.verdict != "apply"


def test_nodes_that_are_not_really_side_by_side_are_not_applied(tmp_path):
    readings, *_ = synthetic.network(np.random.default_rng(0), "plumes", nodes=30, spread=0.05)
    assert calibapp.calibrate(synthetic.save_network(tmp_path, readings)[0]).verdict != "apply"


@pytest.mark.parametrize("kind", ["baths", "offsets only", "a zero jumps"])
def test_offsets_count_and_a_zero_that_jumps_is_named(tmp_path, kind):
    outcomes = [sites.judge(seed, tmp_path, kind) for seed in range(700, 705)]
    assert not any(found.misleads for found in outcomes)
    assert sum(found.is_solved for found in outcomes) >= 4


def test_a_node_that_hardly_follows_the_others_gets_no_gain(tmp_path):
    readings, *_ = side_by_side()
    swing = np.nanstd(readings[2])
    readings[2] = 20 + 0.01 * (2 * swing * np.random.default_rng(3).standard_normal(1000) - readings[2])
    result = calibrated(tmp_path, readings)
    assert [result.is_left_out(node) for node in range(6)] == [False, False, True, False, False, False]


def test_half_of_the_nodes_are_not_taken_as_reversed_unless_a_reference_says_so(tmp_path):
    readings, *_ = side_by_side()
    readings[3:] *= -1
    assert calibrated(tmp_path, readings).verdict == "unreliable"
    referenced = calibrated(tmp_path, readings, reference="n1")
    assert (referenced.verdict, referenced.status[3:]) == ("apply", ("reversed",) * 3)
