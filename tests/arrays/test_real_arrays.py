import json

import numpy as np
import pytest

import calibapp
from tests import rooms
from tests.real_data import DATA, ESTICK, ESTICK_OPTIONS, estick_injection, estick_sharpening, odd_channel_lag

pytestmark = pytest.mark.realdata


def test_estick32s_one_sample_lag_is_found(cli):
    ran = cli(
        "calibrate", *ESTICK, "--geometry", ESTICK_OPTIONS["geometry"], "--band", 1000, 4000, "-o", "out.csv", "--json"
    )
    assert (ran.code, json.loads(ran.out)["verdict"]) == (0, "apply")
    table = calibapp.load("out.csv")
    assert odd_channel_lag(table) == pytest.approx(1.0, abs=0.1)
    assert rooms.db_and_degrees(np.log(table.corrections))[0] < 1.5


def test_errors_injected_into_estick32_are_recovered(tmp_path):
    level, phase = estick_injection(tmp_path, seed=0)
    assert level < 0.3
    assert phase < 2


def test_six_positions_sharpen_the_map_at_the_other_three():
    assert all(after > before for before, after in estick_sharpening())


@pytest.mark.parametrize("variable", ["data", "Data"])
def test_planar128_has_too_few_source_layouts(variable):
    result = calibapp.calibrate(DATA / "planar128" / "data_sfw.mat", variable=variable, speed=344)
    assert (result.verdict, len(result.sensors)) == ("unreliable", 128)
    assert "too few source layouts" in result.reasons[0]


def test_estick32_corrected_by_its_table_needs_no_correction(tmp_path):
    calibapp.export(calibapp.calibrate(ESTICK, **ESTICK_OPTIONS), tmp_path / "table.csv")
    calibapp.apply(calibapp.load(tmp_path / "table.csv"), ESTICK, tmp_path / "fixed")
    again = calibapp.calibrate(tmp_path / "fixed", **ESTICK_OPTIONS)
    assert again.verdict == "not-needed"
    assert abs(odd_channel_lag(again)) < 0.02
