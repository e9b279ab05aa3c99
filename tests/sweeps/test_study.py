import csv
from pathlib import Path

import numpy as np
import pytest

from calibapp.sweeps.diagram import donoho_tanner

STUDY = ("study", "--x", "L=1,8", "--y", "rho=0.1,0.9", "--set", "N=30", "--set", "p_c=0.2", "--trials", 3)


def test_a_study_maps_recovery_and_resumes(cli):
    first = cli(*STUDY, "--jobs", 2, "-o", "two.csv")
    assert (first.code, "100%" in first.err) == (0, True)
    rows = list(csv.DictReader(Path("two.csv").read_text().splitlines()))
    recovered = {(row["method"], row["L"], row["rho"]) for row in rows if row["recovered"] == "3"}
    assert len(rows) == 12
    assert recovered == {("a-cal", "8", "0.1"), ("gains known", "1", "0.1"), ("gains known", "8", "0.1")}
    assert Path("two.png").read_bytes().startswith(b"\x89PNG")

    # As a kill leaves it: ten whole records and half of the next.
    lines = Path("two.journal").read_text().strip().splitlines()
    Path("one.journal").write_text("\n".join([*lines[:10], lines[10][:9]]))
    assert "Ran 26 trials; 10 were already done" in cli(*STUDY, "--jobs", 1, "-o", "one.csv").out
    assert Path("one.csv").read_text() == Path("two.csv").read_text()
    assert "Ran 36 trials" in cli(*STUDY, "--seed", 1, "--jobs", 1, "-o", "one.csv").out


@pytest.mark.parametrize("axis", ["gamma=1,2", "delta", "delta=0.1:1", "delta=-1,2", "rho=0.1"])
def test_a_bad_axis_is_refused(cli, axis):
    assert cli("study", "--x", axis, "-o", "out.csv").refused()


def test_the_donoho_tanner_curves_have_their_published_values():
    half = np.array([0.5])
    assert donoho_tanner(half, real=True) == pytest.approx(0.386, abs=0.003)
    assert donoho_tanner(half) == pytest.approx(0.458, abs=0.003)


def test_known_gains_recover_dense_signals_from_enough_sensors(cli):
    cli("study", "--x", "delta=1.3", "--y", "rho=0.9", "--set", "N=20", "--trials", 2, "--jobs", 1, "-o", "tall.csv")
    rows = csv.DictReader(Path("tall.csv").read_text().splitlines())
    assert {row["method"]: row["recovered"] for row in rows} == {"a-cal": "2", "gains ignored": "0", "gains known": "2"}
