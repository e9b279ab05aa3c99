import numpy as np
import pandas as pd
import pytest

import calibapp
from tests.loggers import TIMES, gain_error, nodes, weather

RNG = np.random.default_rng(3)
READINGS, GAINS = nodes(RNG, weather(RNG))


def test_an_hour_column_beside_bare_dates_is_part_of_the_time(tmp_path):
    hourly = READINGS[::6]
    stamps = pd.DataFrame({"date": hourly.index.date, "year": 2025, "hour": hourly.index.hour}, hourly.index)
    stamps.join(hourly.add_prefix("temp_")).to_csv(tmp_path / "log.csv", index=False)
    result = calibapp.calibrate(tmp_path / "log.csv", quantity="temp")
    assert (len(result.sensors), gain_error(result, GAINS) < 0.01) == (3, True)


@pytest.mark.parametrize("name", ["day%jin%y", "%Y-%m-%d", "log_%Y%m%d", "%d.%m.%Y", "%m-%d-%Y"])
def test_files_with_only_times_of_day_follow_the_dates_in_their_names(tmp_path, name):
    for day, rows in READINGS.groupby(TIMES.date):
        rows.to_csv(tmp_path / f"{day:{name}}.csv", date_format="%H:%M")
    result = calibapp.calibrate(tmp_path)
    assert (result.sensors, gain_error(result, GAINS) < 0.005) == (tuple(READINGS), True)


def test_nodes_that_were_downloaded_on_different_days_stay_side_by_side(tmp_path):
    for day, name in enumerate(READINGS, 1):
        READINGS[name][:144].rename("T").to_csv(tmp_path / f"{name}_2025-04-0{day}.csv", date_format="%H:%M")
    assert gain_error(calibapp.calibrate(tmp_path), GAINS) < 0.02


def test_downloads_named_for_their_periods_are_one_node(tmp_path):
    for name in READINGS:
        for rows in (READINGS[name][:1000], READINGS[name][1000:]):
            rows.rename("T").to_csv(tmp_path / f"{name} {rows.index[0]:%y.%m.%d} to {rows.index[-1]:%y.%m.%d}.csv")
    assert calibapp.calibrate(tmp_path).sensors == tuple(READINGS)


def test_parts_of_the_time_are_no_quantities_and_a_column_with_no_heading_has_a_number(tmp_path):
    READINGS.assign(year=TIMES.year, yday=TIMES.day_of_year).rename_axis("").to_csv(tmp_path / "log.csv")
    result = calibapp.calibrate(tmp_path / "log.csv")
    assert (result.sensors, "the time from column 1" in result.notes[0]) == (tuple(READINGS), True)
