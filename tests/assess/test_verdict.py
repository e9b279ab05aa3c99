import json
from html import escape

import numpy as np
import pytest

import calibapp
from calibapp.assess.agreement import agreement
from calibapp.assess.verdict import judged
from calibapp.plugin import Benefit, Calibration, Doubt, Evidence, Stretches


def verdict_for(degrees, sigma, **evidence):
    """Of eight sensors whose phases are `degrees` RMS."""
    phases, ones = np.radians(degrees) * np.tile([[1], [-1]], (4, 1)), np.ones((8, 1))
    table = Calibration(
        sensors=tuple("abcdefgh"), corrections=np.exp(1j * phases), sigma_db=0 * ones, sigma_deg=sigma * ones
    )
    return judged(table, Evidence(**evidence), ())


@pytest.mark.parametrize(
    ("degrees", "sigma", "verdict"),
    [
        (90, 10, "apply"),
        (90, 16, "apply"),
        (90, 45, "unreliable"),
        (5, 1, "apply"),
        (1, 1, "not-needed"),
        (1, 8, "unreliable"),
    ],
)
def test_sigma_is_judged_beside_the_error(degrees, sigma, verdict):
    assert verdict_for(degrees, sigma).verdict == verdict


def test_not_needed_states_its_bound_and_covers_offsets():
    assert "match within 1.9 degrees" in verdict_for(1, 1).reasons[0]
    assert verdict_for(1, 1, offset_size=0.5, offset_sigma=0.01).verdict == "apply"
    assert verdict_for(1, 1, offset_size=0.5, offset_sigma=0.4).verdict == "unreliable"
    assert verdict_for(30, 1, helps=False).verdict == "unreliable"


def test_a_models_own_measure_decides_whether_the_table_helps():
    better, same = (Benefit("the blur", np.full(3, 2.0), np.full(3, after), negligible=0.1) for after in (1.0, 1.95))
    assert [verdict_for(90, 45, benefit=one).verdict for one in (better, same)] == ["apply", "unreliable"]


def test_a_plugins_doubt_is_a_failed_check_and_widens_sigma():
    result = verdict_for(40, 1, doubts=(Doubt("The lid was open.", "Close it."),))
    assert (result.verdict, result.reasons, result.advice) == ("unreliable", ("The lid was open.",), ("Close it.",))
    assert [(check.passed, check.sentence) for check in result.checks] == [(False, "The lid was open.")]
    assert result.sigma_deg == pytest.approx(40)


@pytest.mark.parametrize("name", ["microphones", "antennas", "isar", "network", "matrix"])
def test_every_check_reaches_the_file_and_the_report(solved, tmp_path, name):
    result = solved(name)
    assert {check.question for check in result.checks if check.passed} == {"input", "benefit"}
    calibapp.save(result, tmp_path / "a.calib")
    assert calibapp.load(tmp_path / "a.calib").checks == result.checks
    calibapp.export(result, tmp_path / "a.html")
    assert all(escape(check.sentence) in (tmp_path / "a.html").read_text("utf-8") for check in result.checks)


def test_the_command_prints_passed_and_failed_checks(cli):
    np.savez(
        "noise.npz",
        **dict(zip(("measurements", "matrix"), np.random.default_rng(0).random((2, 20, 30)) - 0.5, strict=True)),
    )
    checks = json.loads(cli("calibrate", "noise.npz", "-o", "a.calib", "--json").out)["checks"]
    assert {check["passed"] for check in checks} == {True, False}
    assert all({"name", "value", "limit", "passed", "sentence"} <= set(check) for check in checks)


def compared(errors, places, takes):
    count, sensors = errors.shape
    order, files = np.arange(count), tuple(f"take{index}" for index in range(takes.max() + 1))
    table = Calibration(sensors=tuple(map(str, range(sensors))), corrections=np.ones((sensors, 1)))
    return agreement(Stretches(errors + 0j, np.ones(count), order, places, takes, order * 1.0, files), table)


def test_takes_that_alternate_are_compared_in_single_precision():
    order, errors = np.arange(6), 0.01 * np.outer(np.arange(6) % 2, [1, -1, 1, -1]).astype(np.complex64)
    table = Calibration(sensors=tuple("abcd"), corrections=np.ones((4, 1)))
    stretches = Stretches(errors, np.ones(6, np.float32), order, order[:, None], order, order * 0.0, tuple("uvwxyz"))
    assert np.isfinite(agreement(stretches, table).check.value)


def test_sound_takes_agree_even_if_errors_change_with_the_place():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(200):
        count, sensors = rng.integers(6, 40), rng.integers(3, 12)
        turns = np.sort(rng.uniform(0, rng.uniform(1.5, 6.3), count))
        places = np.column_stack([np.cos(turns), np.sin(turns)])
        errors = places @ rng.normal(0, rng.uniform(0, 0.2), (2, sensors)) + rng.normal(0, 0.05, (count, sensors))
        alarms += not compared(errors, places, np.arange(count) * rng.integers(1, 5) // count).check.passed
    assert alarms <= 2


def test_three_takes_that_all_differ_disagree():
    rng, takes = np.random.default_rng(1), np.arange(30) // 10
    errors = rng.normal(0, 0.15, (3, 8))[takes] + rng.normal(0, 0.03, (30, 8))
    found = compared(errors, rng.standard_normal((30, 2)), takes)
    assert (found.check.passed, found.is_takes) == (False, True)
