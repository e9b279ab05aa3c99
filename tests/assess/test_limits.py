import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calibapp
from calibapp.assess.limit_table import Limit, read_limits
from calibapp.assess.limits import UnderTest, judged_by_limits
from calibapp.core.unknowable import Unknowable
from calibapp.samples import samples
from tests import built_arrays, rooms, synthetic
from tests.draws import boards

FREQUENCIES = np.geomspace(50, 10_000, 60)


def measured(db, deg=0.0, sigma=(0.05, 0.3), **fields):
    """Of sensors whose responses are `db` and `deg`, as (sensors,) or (sensors, frequencies)."""
    db, deg = (np.reshape(part, (len(db), -1)) if np.ndim(part) else part for part in (db, deg))
    gains = 10 ** (db / 20) * np.exp(1j * np.radians(deg)) * np.ones(len(FREQUENCIES))
    result = calibapp.Calibration(
        sensors=tuple("abcdefgh"[: len(gains)]),
        corrections=1 / gains,
        frequencies=FREQUENCIES,
        sigma_db=np.full(gains.shape, sigma[0]),
        sigma_deg=np.full(gains.shape, sigma[1]),
        status=("ok",) * len(gains),
        verdict="apply",
        diagnostics={"fitted_band": [500, 3000]},
    )
    return replace(result, **fields)


def outcome(result, *limits, instrument=None):
    judged = judged_by_limits(result, limits or [Limit(1, 5)], UnderTest(instrument))
    return judged.limits, "".join(judged.outside_limits)


@pytest.mark.parametrize(
    ("db", "deg", "expected"),
    [
        ([7, 7.2, 6.5, 7, 7.6], [170, 172, 169, 170, 167], ("pass", "")),
        ([0, 0, -3, 0, 0], 0, ("fail", "c")),
        ([0, 0, 0, 0, 0], [179, 178, -179, 180, -170], ("fail", "e")),
        ([0, 0, 0.95, 0, 0], 0, ("undecided", "")),
        ([0, 0, 1.05, 0, 0], 0, ("undecided", "")),
        ([0, 1.05, 9, 9.5, 0, 0, 0], 0, ("fail", "cd")),
    ],
)
def test_each_sensor_is_judged_against_the_majority(db, deg, expected):
    assert outcome(measured(db, deg)) == expected


@given(st.lists(st.floats(-2, 2), min_size=3, max_size=8), st.floats(0.001, 0.5), st.floats(0.1, 3))
def test_nothing_within_two_sigma_of_a_limit_is_decided(db, sigma, limit):
    sizes = np.abs(db - np.median(db))
    found, named = outcome(measured(db, sigma=(sigma, 0.1)), Limit(limit, None))
    assert found != "pass" or sizes.max() + 2 * sigma <= limit
    assert all(sizes["abcdefgh".index(name)] - 2 * sigma > limit for name in named)


@pytest.mark.parametrize(
    ("flag", "expected"),
    [("dead", ("fail", "b")), ("reversed", ("fail", "b")), ("clipped", ("undecided", "")), ("excluded", ("pass", ""))],
)
def test_a_flagged_sensor_passes_only_if_it_was_excluded(flag, expected):
    assert outcome(measured([0, 0, 0, 0], status=("ok", flag, "ok", "ok")), Limit(1, None)) == expected


@pytest.mark.parametrize("fields", [{"verdict": "unreliable"}, {"verdict": None, "sigma_db": None, "sigma_deg": None}])
@pytest.mark.parametrize("db", [0, 5])
def test_a_result_that_cannot_be_trusted_decides_nothing(fields, db):
    assert outcome(measured([0, 0, db], **fields)) == ("undecided", "")


def test_a_level_that_was_not_measured_does_not_pass():
    assert outcome(measured([0, 0, 0], sigma=(0, 0.1))) == ("undecided", "")
    assert outcome(measured([0, 0, 0], sigma=(0, 0.1)), Limit(None, 5)) == ("pass", "")


def test_a_reference_instrument_is_not_under_test():
    assert outcome(measured([6, 0, 0.1]), instrument="a") == ("pass", "")


def test_limits_hold_in_their_bands_alone():
    db = np.zeros((4, len(FREQUENCIES)))
    db[1, FREQUENCIES < 150], db[2, FREQUENCIES > 5000] = -2, 1.5
    result = measured(db)
    assert outcome(result) == ("fail", "c")
    assert outcome(result, Limit(1, None, (100, 4000)), Limit(2, None, (4000, 9000))) == ("fail", "b")
    assert outcome(result, Limit(3, None, (100, 200)), Limit(1, None, (200, 4000))) == ("pass", "")
    assert outcome(result, Limit(3, None, (100, 16_000))) == ("undecided", "")
    assert outcome(result, Limit(3, None, (12_000, 16_000))) == ("undecided", "")


def test_a_plain_limit_says_how_far_it_was_proved():
    result = measured([0, 0, 0])
    result.sigma_db[:, FREQUENCIES > 4000] = 3
    judged = judged_by_limits(result, [Limit(1, None)], UnderTest())
    assert judged.limits == "pass"
    assert f"(200 to {FREQUENCIES[FREQUENCIES <= 4000][-1]:.0f} Hz)" in judged.findings["limit_reasons"][0]


def test_a_tilt_that_cannot_be_known_is_set_by_the_majority():
    along = np.arange(8.0)
    unknowable = Unknowable(tilt=np.pi * along[:, None])
    for fault, expected in ((0, ("pass", "")), (25, ("fail", "g"))):
        result = measured(np.zeros(8), 50 * along + fault * (along == 6), unknowable=unknowable)
        first = {name: getattr(result, name)[:, :1] for name in ("corrections", "sigma_db", "sigma_deg")}
        assert outcome(replace(result, frequencies=np.array([1e9]), diagnostics={}, **first)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "low_hz,high_hz,limit_db,limit_deg\n100,1000,1.5,\n1000,8000,1,5\n",
        "Rev. B\n\nFrom [kHz];To [kHz];Phase (°);Level (dB)\n0,1;1;-;±1,5\n1;8;±5;±1\n",
    ],
)
def test_a_table_of_limits_as_people_write_it(tmp_path, text):
    (tmp_path / "limits.csv").write_text(text, encoding="utf-8")
    assert read_limits(tmp_path / "limits.csv") == (Limit(1.5, None, (100, 1000)), Limit(1, 5, (1000, 8000)))


@pytest.mark.parametrize("rows", ["", "1000,100,1", "100,1000,", "100,1000,-1", "100,1000,one", "100,1000,1,5"])
def test_a_faulty_table_of_limits_is_refused(cli, rows):
    Path("limits.csv").write_text(f"low_hz,high_hz,limit_db\n{rows}\n")
    flags = ("--set", "limit_table=limits.csv", "-o", "t.csv")
    assert cli("calibrate", *samples()["matrix"].job.files, *flags).refused("limits.csv")


def test_a_failing_unit_exits_with_4_after_its_outputs_whatever_the_reference(cli, tmp_path):
    values, positions, gains, _ = synthetic.snapshots(np.random.default_rng(0))
    values = values / gains.reshape(-1, *[1] * (values.ndim - 1))
    values[4] *= 0.7
    path, options = synthetic.save_snapshots(tmp_path, values, positions)
    given = [path, "--geometry", options["geometry"], f"--set=frequency={options['frequency']}", "--json"]
    plain = json.loads(cli("calibrate", *given, "-o", "plain.csv").out)
    limited = ["--set=limit_db=1", "--set=limit_deg=5", "--serial", "<b>7"]
    ran = cli("calibrate", *given, *limited, "-o", "t.csv", "-o", "r.html", "-o", "r.calib")
    assert not {"limits", "outside_limits", "serial"} & set(plain)
    assert (ran.code, json.loads(ran.out)["limits"], json.loads(ran.out)["outside_limits"]) == (4, "fail", ["5"])
    assert Path("t.csv").read_text() == Path("plain.csv").read_text()
    assert (calibapp.load("r.calib").outside_limits, calibapp.load("r.calib").serial) == (("5",), "<b>7")
    assert all(words in Path("r.html").read_text() for words in ("Limits: FAIL", "record of &lt;b&gt;7", "1&nbsp;dB"))
    assert calibapp.calibrate(path, reference="5", limit_db=1, **options).outside_limits == ("5",)
    assert cli("calibrate", *given, "--set=limit_db=4", "-o", "t.csv").code == 0


@pytest.mark.parametrize(("seed", "reach", "expected"), [(1, (0, 0), "pass"), (1, (2, 2), "fail")])
def test_a_board_in_a_room(tmp_path, seed, reach, expected):
    board = boards.judge(seed, tmp_path, reach)
    assert (board.outcome, board.share > 1, board.is_named_wrongly) == (expected, expected == "fail", False)


@pytest.mark.parametrize("factor", [0, 0.7])
def test_a_take_that_the_table_does_without_keeps_the_unit_from_passing(tmp_path, factor):
    drawn = built_arrays.walked(3, "spiral", positions=built_arrays.spiral(8, 0.12), stops=12, healthy=True)
    takes = (drawn.samples, drawn.samples * 0.9, drawn.samples * np.where(np.arange(8) == 2, factor, 1))
    files = [rooms.save(tmp_path, take, drawn.told, name=f"{index}.wav")[0] for index, take in enumerate(takes)]
    result = calibapp.calibrate(files, geometry=tmp_path / "geometry.csv", band=built_arrays.BAND, limit_db=1)
    assert (result.verdict != "unreliable", result.limits) == (True, "undecided")
