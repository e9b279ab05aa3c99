"""Nodes that take turns, carry a calibration, change, or stand at sites of their own."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io

import calibapp
from calibapp_networks.fitting.shared.overlap import Overlaps
from tests.draws import collocations
from tests.loggers import TIMES, nodes, weather
from tests.real_data import DATA


def beside(folder, readings, truth, **options):
    readings.to_csv(folder / "nodes.csv")
    pd.Series(truth, readings.index, name="value").dropna().to_csv(folder / "monitor.csv")
    return calibapp.calibrate(folder / "nodes.csv", reference=folder / "monitor.csv", **options)


def corrected(result, folder, name="nodes.csv"):
    calibapp.apply(result, folder / name, folder / "fixed.csv")
    return pd.read_csv(folder / "fixed.csv", index_col=0)


@pytest.mark.parametrize("kind", [kind for kind in collocations.KINDS if "healthy" not in kind])
def test_each_set_up_does_as_well_as_its_plain_method(tmp_path, kind):
    outcomes = [collocations.compared(seed, tmp_path, kind)[0] for seed in (1, 2, 3)]
    assert not any(found.misleads for found in outcomes)
    assert sum(found.is_solved for found in outcomes) == sum(found.is_accurate for found in outcomes) > 0


def test_a_pair_gives_the_regression_of_the_node_on_the_reference():
    rng = np.random.default_rng(0)
    truth = rng.standard_normal(500)
    node = 3 - 1.5 * truth + 0.5 * rng.standard_normal(500)
    lines = Overlaps(np.array([truth, node]), reference=0).fit()
    assert lines.gains[1] / lines.gains[0] == pytest.approx(np.polyfit(truth, node, 1)[0], rel=1e-4)


def test_sigma_grows_along_a_chain(tmp_path):
    rng = np.random.default_rng(1)
    truth = weather(rng)
    readings, gains = nodes(rng, truth, 6, spread=0.1)
    leg = np.arange(len(truth)) * 6 // len(truth)
    readings = readings.where(np.isin(leg[:, None] - np.arange(6), (0, 1)))
    result = beside(tmp_path, readings, np.where(leg == 0, truth, np.nan))
    assert (result.verdict, result.solvers, result.gains[:6, 0]) == ("apply", (), pytest.approx(gains, rel=0.02))
    assert result.sigma_db[5, 0] > 1.5 * result.sigma_db[0, 0]
    assert "birch: never beside the reference" in " ".join(result.notes)


def test_each_node_may_have_its_own_dates(tmp_path):
    rng = np.random.default_rng(2)
    truth = weather(rng)
    readings, gains = nodes(rng, truth)
    readings.loc[:"2025-03-09", "birch"] = weather(rng)[TIMES < "2025-03-10"]
    result = beside(tmp_path, readings, truth, time="birch=2025-03-10,2025-03-17")
    assert result.gains[:3, 0] == pytest.approx(gains, rel=0.01)
    with pytest.raises(calibapp.InputError, match="there is no node 'larch'"):
        beside(tmp_path, readings, truth, time="larch=2025-03-10,2025-03-17")


def test_filters_on_irregular_days(tmp_path):
    rng, times = np.random.default_rng(3), pd.date_range("2025-01-01", periods=90 * 288, freq="5min", name="time")
    truth = pd.Series(20 + 5 * collocations.wander(rng, len(times), 60)[:, 0], times)
    pd.DataFrame({"a": 1.4 * truth + 2, "b": 0.8 * truth}).round(2).to_csv(tmp_path / "nodes.csv")
    truth.resample("D").mean().sample(14, random_state=0).sort_index().rename("value").to_csv(tmp_path / "filter.csv")
    result = calibapp.calibrate(tmp_path / "nodes.csv", reference=tmp_path / "filter.csv")
    assert (result.verdict, result.gains[:2, 0]) == ("apply", pytest.approx([1.4, 0.8], rel=0.005))


@pytest.mark.parametrize("kind", ["jump", "drift"])
@pytest.mark.parametrize("zone", [None, "Europe/Athens"])
def test_a_zero_that_changes_is_dated_and_apply_undoes_it(tmp_path, kind, zone):
    rng = np.random.default_rng(4)
    truth = weather(rng)
    readings, gains = nodes(rng, truth, 4)
    readings["birch"] += 4 * (TIMES >= "2025-03-12 06:00" if kind == "jump" else np.linspace(0, 1, len(truth)))
    calibapp.save(beside(tmp_path, readings.tz_localize(zone), truth), tmp_path / "a.calib")
    result = calibapp.load(tmp_path / "a.calib")
    (name, [change]), *others = result.findings["zero_changes"].items()
    assert (name, others, change["kind"], change["size"]) == ("birch", [], kind, pytest.approx(4 / gains[1], rel=0.02))
    assert kind == "drift" or change["end"] == ("2025-03-12T04:00:00Z" if zone else "2025-03-12T06:00:00")
    assert np.abs(corrected(result, tmp_path).birch - truth).max() < 5 * 0.2 / gains[1]
    assert np.mean((readings.birch * result.corrections[1, 0] + result.offsets[1] - truth)[-50:]) == pytest.approx(
        0, abs=0.15
    )
    assert "cannot hold the changes of zero" in calibapp.export(result, tmp_path / "table.csv")[0]


def test_a_jump_that_all_nodes_share_is_the_references(tmp_path):
    rng = np.random.default_rng(5)
    truth = weather(rng)
    result = beside(tmp_path, nodes(rng, truth)[0], truth + 3 * (TIMES >= "2025-03-09"))
    assert (result.verdict, "reference seems to have changed" in result.reasons[0]) == ("unreliable", True)


def test_swelling_is_chosen_and_undone(tmp_path):
    rng = np.random.default_rng(6)
    truth, damp = 12 * np.exp(weather(rng, 0, 0.1, 0.4)), weather(rng, 68, 10, 10).clip(20, 97)
    wet = nodes(rng, truth * (1 + 0.3 * damp / (101 - damp)), 2)[0]
    for name in wet:
        pd.DataFrame({"pm25": wet[name], "rh": damp}).to_csv(tmp_path / f"{name}.csv")
    pd.DataFrame({"pm25": truth}, TIMES).to_csv(tmp_path / "monitor.csv")
    result = calibapp.calibrate(tmp_path, reference="monitor", quantity="pm25", covariates="rh")
    assert result.findings["covariates"]["alder"]["rh"]["growth"] == pytest.approx(0.3, rel=0.05)
    assert np.sqrt(np.mean((corrected(result, tmp_path, "alder.csv").pm25 - truth) ** 2)) < 0.2
    assert "growth curves" in calibapp.export(result, tmp_path / "e.yaml", "esphome")[0]


def test_the_figures_are_set_against_the_epas_targets(cli, tmp_path):
    rng = np.random.default_rng(7)
    truth = pd.Series(15 * np.exp(weather(rng, 0, 0.1, 0.5, smooth=60)), TIMES)
    table = pd.DataFrame({"pm25 a": 2 * truth, "pm25 b": truth + 1, "pm25 fem": truth}) + rng.normal(
        0, 0.1, (len(truth), 3)
    )
    table.to_csv("log.csv")
    said = json.loads(cli("calibrate", "log.csv", "--reference", "pm25 fem", "--json", "-o", "r.html").out)
    rows, days = {(row["node"], row["figure"]): row for row in said["epa_targets"]["rows"]}, table.resample("D").mean()
    rmse = np.sqrt(np.mean((days["pm25 a"] - days["pm25 fem"]) ** 2))
    assert rows["pm25 a", "nrmse"]["before"] == pytest.approx(100 * rmse / days["pm25 fem"].mean(), rel=1e-3)
    assert [rows[node, "slope"]["met_before"] for node in ("pm25 a", "pm25 b")] == [False, True]
    assert all(row["met_after"] for row in rows.values())
    assert said["precision"]["sd_before"] == pytest.approx(np.sqrt(np.mean((truth - 1) ** 2)) / 2, rel=0.01)
    assert said["precision"]["cv_after"] < 1
    assert "US EPA target" in (tmp_path / "r.html").read_text("utf-8")


def test_good_stations_are_left_alone_and_one_bad_one_is_mended(tmp_path):
    site = collocations.draw(3, "deployed, healthy")[1]
    assert collocations.calibrated(site, tmp_path).verdict != "apply"
    site.read["node2"] += 4
    result = collocations.calibrated(site, tmp_path)
    assert (result.verdict, "taken for its error" in " ".join(result.reasons)) == ("apply", True)
    assert np.delete(result.offsets, 2) - result.offsets[2] == pytest.approx(4, abs=0.6)
    assert np.ptp(np.delete(result.offsets, 2)) < 1e-9


@pytest.mark.realdata
def test_large_errors_put_on_molene_are_mostly_removed(tmp_path):
    graph = scipy.io.loadmat(DATA / "molene" / "gsp_molene_data.mat", simplify_cells=True)["gsp_molene_graphs"][1]
    rng, truth = np.random.default_rng(0), graph["data"][0] - 273.15
    read = truth * np.exp(rng.normal(0, 0.35, (len(truth), 1))) + rng.normal(0, 2, (len(truth), 1))
    np.save(tmp_path / "read.npy", read)
    np.savetxt(tmp_path / "places.csv", graph["coords"][:, :2], delimiter=",", header="x,y", comments="")
    result = calibapp.calibrate(tmp_path / "read.npy", model="network", geometry=tmp_path / "places.csv")

    def error(values):
        slope, zero = np.polyfit(truth.ravel(), values.ravel(), 1)
        return np.std((values - zero) / slope - truth)

    assert (result.verdict, error(read * result.corrections + result.offsets[:, None]) < 0.4 * error(read)) == (
        "apply",
        True,
    )


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("sensor", "monitor", "regression"),
    [
        ("NJH CS Collo (CS1)", "NJH", 2.25),
        ("I-25 Glo Collo (CS3)", "I-25 Globeville", 3.29),
        ("La Casa Collo (CS5)", "La Casa", 2.3),
    ],
)
def test_denver_is_as_good_as_regression(sensor, monitor, regression):
    names = f"PM2_5({sensor}/Canary-S)", f"PM2.5({monitor}/AirNow)"
    result = calibapp.calibrate(
        DATA / "denver-collocation" / "Raw_collocated_data.csv", quantity=names, reference=names[1]
    )
    assert (result.sensors, result.verdict, result.summary["rmse_after"][0] < 1.1 * regression) == (
        names,
        "apply",
        True,
    )
