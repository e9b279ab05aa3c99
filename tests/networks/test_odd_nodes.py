import numpy as np
import pandas as pd
import pytest

import calibapp
from tests.loggers import TIMES, gain_error, nodes, weather

RNG = np.random.default_rng(7)
READINGS = nodes(RNG, weather(RNG), 4, spread=0.02)[0]


def blind(folder, readings, **options):
    readings.to_csv(folder / "log.csv")
    return calibapp.calibrate(folder / "log.csv", **options)


def test_a_steady_top_bath_is_not_clipping(tmp_path):
    rng = np.random.default_rng(0)
    baths = np.interp(np.arange(len(TIMES)), [0, 400, 700, 1100, 1400], [5, 5, 20, 20, 40])
    readings, gains = nodes(rng, baths, spread=0.05, noise=0.01)
    result = blind(tmp_path, readings.round(1))
    assert (set(result.status), gain_error(result, gains) < 0.002) == ({"ok"}, True)


@pytest.mark.parametrize("count", [1, 2])
def test_a_ceiling_that_the_others_pass_is_clipping(tmp_path, count):
    result = blind(tmp_path, READINGS.clip(upper=[19] * count + [99] * (4 - count)))
    assert list(result.status) == ["clipped"] * count + ["ok"] * (4 - count)


def test_a_refusal_says_why_each_node_is_left_out(tmp_path):
    readings = pd.DataFrame({"alder": READINGS.alder, "birch": 20.0, "cedar": READINGS.cedar[:3]})
    readings["elm"] = READINGS.elm.where(TIMES[1000] > TIMES)
    readings.loc[TIMES[1000] > TIMES, ["alder", "birch", "cedar"]] = np.nan
    with pytest.raises(calibapp.InputError, match=r"elm: too few readings at the same time.*birch: stuck at one"):
        blind(tmp_path, readings)


@pytest.mark.parametrize(
    ("usual", "own", "gain", "offset", "said"),
    [
        (" (°C)", " (°C)", 0.1, 20, "on a very different scale"),
        (" (°C)", " (°C)", 1.8, 32, "on a very different scale"),
        (" (ppb)", "", 1.8, 32, "on a very different scale"),
        ("", "", 1000, 0, "in another unit, it seems."),
        ("", "", 1.8, 32, "in °F, it seems."),
        (" (°F)", "", 1 / 1.8, -32 / 1.8, "in °C, it seems."),
    ],
)
def test_a_unit_is_blamed_only_where_it_fits(tmp_path, usual, own, gain, offset, said):
    readings = READINGS.assign(elm=gain * READINGS.elm + offset)
    readings.columns = [name + (own if name == "elm" else usual) for name in readings]
    assert f"elm: {said}" in " ".join(blind(tmp_path, readings, quantity=",".join(readings)).notes)
