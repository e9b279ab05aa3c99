import jinja2
import numpy as np
import pandas as pd
import pytest
import yaml

import calibapp
from tests.loggers import TIMES, gain_error, nodes, weather, with_monitor
from tests.real_data import DATA, EPA


def site(seed=0, count=3, **more):
    rng = np.random.default_rng(seed)
    truth = weather(rng, **more)
    return rng, truth, *nodes(rng, truth, count)


def blind(folder, readings, **options):
    readings.to_csv(folder / "log.csv")
    return calibapp.calibrate(folder / "log.csv", **options)


@pytest.mark.parametrize("hours", [0, 5.5, -13, 2, -3.5])
def test_the_monitors_zone_is_found(tmp_path, hours):
    _, truth, readings, gains = site()
    result = with_monitor(tmp_path, readings, truth, hours)
    assert result.findings.get("clock_offsets") == ({"monitor": hours} if hours else None)
    assert (result.verdict, result.gains[:3, 0]) == ("apply", pytest.approx(gains, rel=0.02))


def test_a_given_offset_overrides_the_search(tmp_path):
    _, truth, readings, _ = site()
    assert with_monitor(tmp_path, readings, truth, 5, clock_offset="monitor=3").findings["clock_offsets"] == {
        "monitor": 3
    }
    assert "clock_offsets" not in with_monitor(tmp_path, readings, truth, 5, clock_offset=0).findings


def test_a_daily_cycle_alone_is_no_proof_of_a_shift(tmp_path):
    _, _, readings, _ = site(daily=8, wander=0)
    assert "clock_offsets" not in blind(tmp_path, readings.assign(cedar=np.roll(readings.cedar, 12))).findings


@pytest.mark.parametrize("steps", [6, -6])
def test_a_summer_time_step_in_mid_log(tmp_path, steps):
    _, _, readings, gains = site(smooth=3)
    stepped = readings.assign(birch=readings.birch.where(TIMES < "2025-03-11", readings.birch.shift(steps)))
    result = blind(tmp_path, stepped, clock_offset="find")
    assert (result.findings["clock_offsets"], gain_error(result, gains) < 0.005) == ({"birch": steps / 6}, True)
    assert "right until about 2025-03-1" in " ".join(result.notes)


@pytest.mark.parametrize("unit", [" (°F)", ""])
def test_a_node_in_fahrenheit_is_converted_and_drags_nobody(tmp_path, unit):
    rng = np.random.default_rng(1)
    readings = nodes(rng, weather(rng), spread=0.02)[0]
    mixed = readings.assign(cedar=1.8 * readings.cedar + 32).set_axis(
        ["alder (°C)", "birch (°C)", f"cedar{unit}"], axis=1
    )
    result = blind(tmp_path, mixed)
    fixed = mixed.to_numpy() * result.corrections[:, 0] + result.offsets
    assert np.abs(fixed.mean(axis=0) - readings.to_numpy().mean()).max() < 0.4
    assert "°F" in " ".join(result.notes)
    if unit:  # the file keeps its own unit
        calibapp.apply(result, tmp_path / "log.csv", tmp_path / "fixed.csv")
        assert pd.read_csv(tmp_path / "fixed.csv")["cedar (°F)"].to_numpy() == pytest.approx(1.8 * fixed[:, 2] + 32)


def test_the_reference_is_never_replaced(tmp_path):
    rng, truth, readings, _ = site(count=4)
    with pytest.raises(calibapp.InputError, match="the reference, monitor, gives no signal"):
        with_monitor(tmp_path, readings, 0 * truth)
    result = with_monitor(tmp_path, readings, rng.standard_normal(len(truth)))
    assert (result.verdict, "reference" in result.reasons[0]) == ("unreliable", True)


def test_a_partial_collocation_needs_its_dates(tmp_path):
    rng, truth, readings, gains = site(count=5)
    for node in readings:
        readings.loc["2025-03-10":, node] = (0.4 * truth + 0.5 * weather(rng))[TIMES >= "2025-03-10"]
    assert "did not stand beside the reference" in with_monitor(tmp_path, readings, truth).reasons[0]
    assert with_monitor(tmp_path, readings, truth, time="2025-03-03,2025-03-09").gains[:5, 0] == pytest.approx(
        gains, rel=0.02
    )


def test_a_node_that_sticks_or_never_overlaps_spoils_nobody(tmp_path):
    _, truth, readings, gains = site(count=5)
    readings.loc["2025-03-13":, "elm"], readings["fir"] = 3.0, np.nan
    result = with_monitor(tmp_path, readings, truth)
    assert (result.verdict, result.status[4], result.gains[:4, 0]) == (
        "apply",
        "dead",
        pytest.approx(gains[:4], rel=0.02),
    )


def test_a_steady_bath_gives_offsets_only(tmp_path):
    rng = np.random.default_rng(2)
    offsets = rng.normal(0, 0.5, 4)
    result = blind(
        tmp_path, pd.DataFrame(25 + offsets + rng.normal(0, 0.03, (500, 4)), TIMES[:500], list("abcd")).round(2)
    )
    assert (result.verdict, set(result.corrections.ravel()), "offsets only" in result.reasons[1]) == (
        "apply",
        {1},
        True,
    )
    assert result.offsets == pytest.approx(offsets.mean() - offsets, abs=0.005)


def test_held_out_figures_are_those_of_plain_regression(tmp_path):
    _, truth, readings, gains = site()
    result = blind(tmp_path, readings.assign(monitor=truth), reference="monitor")
    assert result.summary["rmse_before"][:3] == pytest.approx(
        np.sqrt((readings.sub(truth, axis=0) ** 2).mean()).to_numpy()
    )
    assert result.summary["rmse_after"][:3] == pytest.approx(0.2 / gains, rel=0.05)
    assert (result.summary["slope_before"][:3], result.summary["slope_after"]) == (
        pytest.approx(gains, rel=0.01),
        pytest.approx(1, rel=0.01),
    )
    assert result.comparisons[0].kind == "points"


def test_covariates_are_kept_only_if_they_help_and_apply_uses_them(tmp_path):
    rng, truth, readings, _ = site()
    damp, heat = weather(rng, 60, 5, 12), weather(rng)
    for node in readings:
        table = pd.DataFrame({"pm25": readings[node] + 0.1 * damp, "humidity": damp, "temperature": heat})
        table.to_csv(tmp_path / f"{node}.csv")
    pd.DataFrame({"PM2.5": truth}, TIMES).to_csv(tmp_path / "monitor.csv")
    options = {
        "reference": tmp_path / "monitor.csv",
        "quantity": ["pm25", "PM2.5"],
        "covariates": "humidity,temperature",
    }
    calibapp.save(calibapp.calibrate(tmp_path, **options), tmp_path / "site.calib")
    result = calibapp.load(tmp_path / "site.calib")
    assert {name for own in result.findings["covariates"].values() for name in own} == {"humidity"}
    calibapp.apply(result, tmp_path / "birch.csv", tmp_path / "fixed.csv")
    assert np.sqrt(np.mean((pd.read_csv(tmp_path / "fixed.csv").pm25 - truth) ** 2)) < 0.3
    assert abs(np.mean((readings.birch + 0.1 * damp) * result.corrections[1, 0] + result.offsets[1] - truth)) < 0.01
    assert "cannot hold the covariates" in calibapp.export(result, tmp_path / "table.csv")[0]


def test_esphome_and_home_assistant_apply_the_table(tmp_path):
    readings = site()[2].set_axis(["sensor.alder_temp", '{{ 7 }} "b": #x', "Küche"], axis=1)
    result = blind(tmp_path, readings)
    expected = 20 * result.corrections[:, 0] + result.offsets
    calibapp.export(result, tmp_path / "e.yaml", "esphome")
    for node, wanted in zip(yaml.safe_load((tmp_path / "e.yaml").read_bytes()).values(), expected, strict=True):
        points = [point.split(" -> ") for point in node["filters"][0]["calibrate_linear"]["datapoints"]]
        assert np.polyval(np.polyfit(*np.array(points, float).T, 1), 20) == pytest.approx(wanted)
    calibapp.export(result, tmp_path / "h.yaml", "home-assistant")
    sensors = yaml.safe_load((tmp_path / "h.yaml").read_bytes())["template"][0]["sensor"]
    assert [float(jinja2.Template(one["state"]).render(states=lambda _: "20")) for one in sensors] == pytest.approx(
        expected
    )
    assert [one["name"] for one in sensors] == ["alder_temp calibrated", "7_b_x calibrated", "kuche calibrated"]


@pytest.mark.realdata
def test_purpleair_beside_a_monitor_five_hours_behind():
    monitor = DATA / "purpleair-deq" / "deq_data_merge.csv"
    result = calibapp.calibrate(
        [*sorted(monitor.parent.glob("1599*")), monitor], reference=monitor, quantity="pm2.5_cf_1,PM25"
    )
    assert (result.verdict, result.findings["clock_offsets"]) == ("apply", {monitor.stem: -5})
    assert np.all(result.summary["rmse_after"][:3] < 1.1 * np.array([2.95, 3.07, 3.16]))


@pytest.mark.realdata
def test_other_peoples_tables_give_their_nodes_and_no_harm():
    influx = calibapp.calibrate(DATA / "influx-co2", quantity="co2,eco2", reference="scd30")
    assert (influx.sensors, influx.verdict) == (("ccs811", "scd30", "zmod"), "unreliable")
    assert calibapp.calibrate(DATA / "waag-no2" / "AMS_hourly_airboxdata_total.csv", quantity="NO2").sensors == (
        "AB46",
        "AB47",
    )
    for reference in ("ggd", None):
        assert (
            calibapp.calibrate(DATA / "waag-no2" / "urbanairq_no2_final.csv", reference=reference).verdict
            == "unreliable"
        )


@pytest.mark.realdata
def test_offsets_justify_a_table_though_the_gains_hardly_differ():
    assert calibapp.calibrate(DATA / "hobor", quantity="Temp").verdict == "apply"


@pytest.mark.realdata
def test_saturated_air_is_not_a_clipped_sensor():
    result = calibapp.calibrate(EPA, quantity="RH (%)")
    assert (set(result.status), result.gains[:, 0] / result.gains[0, 0]) == (
        {"ok"},
        pytest.approx(np.array([0.9, 1.15, 1.13]) / 0.9, rel=0.05),
    )
