import json

import numpy as np
import pytest
import soundfile

import calibapp
from tests import rooms
from tests.real_data import (
    DATA,
    ESTICK,
    ESTICK_OPTIONS,
    RESPEAKER,
    RESPEAKER_OPTIONS,
    XVF,
    estick_bursts,
    estick_injection,
    estick_sharpening,
    odd_channel_lag,
    repeatability,
)

pytestmark = pytest.mark.realdata


def test_estick32s_one_sample_lag_is_found(cli):
    ran = cli(
        "calibrate", *ESTICK, "--geometry", ESTICK_OPTIONS["geometry"], "--band", 1000, 4000, "-o", "out.csv", "--json"
    )
    assert (ran.code, json.loads(ran.out)["verdict"]) == (0, "apply")
    table = calibapp.load("out.csv")
    assert odd_channel_lag(table) == pytest.approx(1.0, abs=0.1)
    assert rooms.db_and_degrees(np.log(table.corrections))[0] < 1.5


def test_estick32_settles_over_its_whole_band():
    result = calibapp.calibrate(ESTICK, geometry=ESTICK_OPTIONS["geometry"])
    assert (result.verdict, odd_channel_lag(result)) == ("apply", pytest.approx(1.0, abs=0.1))


def test_an_unrefined_backend_finds_estick32s_lag_itself():
    result = calibapp.calibrate(ESTICK, backend="a-cal", refine=False, **ESTICK_OPTIONS)
    assert odd_channel_lag(result) == pytest.approx(1.0, abs=0.15)


def test_errors_injected_into_estick32_are_recovered(tmp_path):
    level, phase = estick_injection(tmp_path, seed=0)
    assert level < 0.3
    assert phase < 4  # a line this long shows next to nothing of its tilt


@pytest.mark.parametrize("first", [4, 17])
def test_six_neighbours_of_estick32_come_back_whole_from_bursts(tmp_path, first):
    result, _, (_, phase) = estick_bursts(tmp_path, first, seed=0)
    assert (result.verdict, phase < 2.5) == ("apply", True)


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


def test_a_well_matched_board_needs_nothing_until_errors_are_put_in(tmp_path):
    plain = calibapp.calibrate(RESPEAKER, **RESPEAKER_OPTIONS)
    truth = rooms.Errors(np.array([1.5, -1, 0.5, -1]) / 8.686, 12e-6 * np.array([1, -1, 1, -1]), np.zeros(4))
    for number, path in enumerate(RESPEAKER):
        (tmp_path / str(number)).mkdir()
        for track, samples in enumerate(truth.distort(soundfile.read(path)[0]).T):
            soundfile.write(tmp_path / str(number) / f"mic{track}.wav", samples, rooms.RATE, "FLOAT")
    result = calibapp.calibrate(tmp_path, **RESPEAKER_OPTIONS)
    level, phase = rooms.db_and_degrees(rooms.remaining(result.corrections, truth.gains(result.frequencies)))
    assert (plain.verdict, result.verdict, level < 0.25, phase < 1.5) == ("not-needed", "apply", True, True)


def test_sources_that_stand_still_are_unreliable_and_processed_outputs_are_named():
    geometry = DATA / "xvf3800" / "geometry.csv"
    assert (
        calibapp.calibrate(DATA / "setk16" / "egs.wav", geometry=DATA / "setk16" / "geometry.csv").verdict
        == "unreliable"
    )
    for files in (*XVF, XVF):
        assert calibapp.calibrate(files, geometry=geometry, channels="3-6").verdict == "unreliable"
    for files in (*XVF[:3], XVF):
        assert calibapp.check(files, geometry=geometry).findings["channels"] == [3, 4, 5, 6]


@pytest.mark.parametrize(("files", "options"), [(ESTICK, ESTICK_OPTIONS), (RESPEAKER[::2], RESPEAKER_OPTIONS)])
def test_tables_forced_from_single_files_agree_within_their_sigma(files, options):
    assert min(within for within, *_ in repeatability(files, options).values()) > 0.9
