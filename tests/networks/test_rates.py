import numpy as np
import pandas as pd
import pytest

import calibapp
from calibapp_networks.loading.resampling import on_time_base
from tests.loggers import TIMES, gain_error, nodes, weather

RNG = np.random.default_rng(5)
READINGS, GAINS = nodes(RNG, weather(RNG, smooth=12), noise=0.05)


def slowing(every, late=0.0):
    """A reading a minute for 1000 minutes, and then fewer for 4000."""
    times = 60 * np.append(np.arange(1000), np.arange(1000, 5000, every) + late)
    return times, np.sin(times / 20_000)


@pytest.mark.parametrize(("minutes", "start"), [(10, 0.0), (10, None), (60, 0.0), (60, -1.0)])
def test_a_node_that_slows_down_keeps_its_later_readings(minutes, start):
    times = 60.0 * np.arange(minutes, 4900, minutes)
    values = on_time_base([slowing(10, 3)], [60], times, 60 * minutes, [start])[0]
    middles = times + (0 if start is None else (start + 0.5) * 60 * minutes)
    assert values == pytest.approx(np.sin(middles / 20_000), abs=0.03)


def test_no_readings_are_made_up_beside_a_faster_node_nor_in_a_gap():
    times, (own, values) = slowing(1)[0], slowing(10, 3.3)
    is_kept = (own < 60 * 2000) | (own > 60 * 3000)
    found = on_time_base([(own[is_kept], values[is_kept]), slowing(1)], [60, 60], times, 60, [None, None])[0]
    assert np.isfinite(found[1010:]).sum() == pytest.approx(300, abs=4)
    assert np.isnan(found[2000:3000]).all()


def test_nodes_that_all_slow_down_still_meet(tmp_path):
    for late, name in enumerate(READINGS):
        # The first days are too steady to show the gains.
        own = READINGS[name].where(TIMES[500] <= TIMES, READINGS[name].iloc[500] + RNG.normal(0, 0.05, len(TIMES)))
        pd.concat([own[:500], own[500 + late :: 4]]).rename("T").to_csv(tmp_path / f"{name}.csv")
    result = calibapp.calibrate(tmp_path)
    assert (result.verdict, gain_error(result, GAINS) < 0.01) == ("apply", True)


def notes_with_crowded(folder, values, count):
    """Beside a sound node, of one that has `count` rows to each minute."""
    times = pd.date_range("2025-03-03", periods=len(values), freq=f"{60 // count}s", name="time")
    pd.Series(values, times, name="T").to_csv(folder / "cut.csv", date_format="%m/%d/%Y %H:%M")
    pd.Series(values, times, name="T").to_csv(folder / "whole.csv")
    return " ".join(calibapp.calibrate(folder, date_order="month-first").notes)


@pytest.mark.parametrize("count", [2, 12])
def test_stamps_cut_to_the_minute_are_not_several_sensors(tmp_path, count):
    notes = notes_with_crowded(tmp_path, READINGS.alder.to_numpy(), count)
    assert ("drops the seconds" in notes, "several sensors" in notes) == (True, False)


@pytest.mark.parametrize("spread", [0.25, 0.002])
@pytest.mark.parametrize("count", [2, 6])
def test_several_sensors_at_each_minute_are_still_noticed(tmp_path, count, spread):
    rng = np.random.default_rng(0)
    readings = nodes(rng, weather(rng), count, spread, 0.05)[0]
    assert "several sensors" in notes_with_crowded(tmp_path, readings.to_numpy().ravel(), count)
