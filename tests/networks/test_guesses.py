"""Pieces of one log are asked about, and true nodes in the same layouts are not."""

import numpy as np
import pandas as pd
import pytest

import calibapp
from calibapp.plugin import ChoiceNeeded
from tests.loggers import TIMES, gain_error, nodes, weather

RNG = np.random.default_rng(5)
READINGS, GAINS = nodes(RNG, weather(RNG, smooth=30))


@pytest.mark.parametrize("has_sites", [False, True])
def test_a_column_that_is_the_rest_of_the_time_is_asked_about(tmp_path, has_sites):
    hourly = READINGS[::6]
    rows = hourly.melt(var_name="site", value_name="T", ignore_index=False) if has_sites else hourly.add_prefix("T_")
    rows["light"] = np.sin(np.pi * rows.index.hour / 24)  # which makes each hour look like a place of its own
    rows.assign(date=rows.index.date, tunti=rows.index.hour).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(ChoiceNeeded, match="part of the time") as asked:
        calibapp.calibrate(tmp_path, quantity="T" if has_sites else "T_alder")
    assert (asked.value.option, asked.value.choices) == ("time_column", ("date,tunti", "date"))
    assert gain_error(calibapp.calibrate(tmp_path, quantity="T", time_column="date,tunti"), GAINS) < 0.01


def test_numbered_nodes_beside_bare_dates_need_no_question(tmp_path):
    daily = READINGS[:200].set_axis(pd.date_range("2025-01-01", periods=200, name="date")).set_axis([1, 2, 3], axis=1)
    daily.rename_axis(columns="laite").stack().rename("T").to_csv(tmp_path / "log.csv")
    assert calibapp.calibrate(tmp_path).sensors == ("1", "2", "3")


def test_days_with_no_date_anywhere_are_asked_about(tmp_path):
    for number, (_, rows) in enumerate(READINGS.groupby(TIMES.date)):
        rows.to_csv(tmp_path / f"LOG{number:03}.csv", date_format="%H:%M")
    with pytest.raises(ChoiceNeeded, match="one log and not nodes") as asked:
        calibapp.calibrate(tmp_path, quantity=",".join(READINGS))
    assert len(calibapp.calibrate(tmp_path, quantity="alder", time_column=asked.value.choices[0]).sensors) > 3


def test_undated_files_may_take_turns_only_beside_a_reference(tmp_path):
    for turn, name in enumerate(READINGS):
        READINGS[name][48 * turn :][:48].rename("T").to_csv(tmp_path / f"{name}.csv", date_format="%H:%M")
    with pytest.raises(ChoiceNeeded, match="hardly log at the same time"):
        calibapp.calibrate(tmp_path)
    (READINGS.alder[:144] + 1).rename("T").to_csv(tmp_path / "ref.csv", date_format="%H:%M")
    assert len(calibapp.calibrate(tmp_path).sensors) == 4


def test_a_file_whose_node_column_was_missed_is_asked_about(tmp_path):
    rows = READINGS[:600].set_axis([7, 8, 9], axis=1).rename_axis(columns="laite").stack().rename("T").reset_index()
    # Later on there are other nodes, which report in bursts.
    late = rows[900:].assign(laite=rows.laite + 3)
    late["time"] = late.time.dt.floor("60min") + pd.to_timedelta(600 * (late.laite - 10) + late.time.dt.minute, "s")
    for name, part in (("first", rows[:900]), ("second", late.sort_values("time"))):
        part.to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(ChoiceNeeded, match="log with no other") as asked:
        calibapp.calibrate(tmp_path, quantity="T")
    assert (asked.value.option, asked.value.choices) == ("node_column", ("laite",))


@pytest.mark.parametrize("name", ["ref", "Ground Truth", "ground_truth"])
def test_a_nodes_name_may_say_that_it_is_the_reference(tmp_path, name):
    READINGS.rename(columns={"birch": name}).to_csv(tmp_path / "log.csv")
    assert calibapp.calibrate(tmp_path).gains[:, 0] == pytest.approx(GAINS / GAINS[1], rel=0.01)


def test_a_reading_that_is_repeated_as_text_names_no_nodes(tmp_path):
    for name, values in READINGS.round(1).items():
        rows = pd.DataFrame({"Value": values, "Shown": values.map("{:g}° C".format), "Battery": 100})
        rows.to_csv(tmp_path / f"{name}.csv")
    assert calibapp.calibrate(tmp_path).sensors == tuple(READINGS)


def test_a_devices_count_and_mass_are_not_two_nodes(tmp_path):
    # Each device's own error is in both, so they are more alike than two devices are.
    own = READINGS + RNG.normal(0, 1, READINGS.shape)
    pd.concat([own.add_suffix("_Conc"), 40 * own.add_suffix("_Particles")], axis=1).to_csv(tmp_path / "log.csv")
    with pytest.raises(ChoiceNeeded) as asked:
        calibapp.calibrate(tmp_path)
    assert asked.value.choices == ("Conc", "Particles")
    assert calibapp.calibrate(tmp_path, quantity="Conc").sensors == tuple(READINGS)
