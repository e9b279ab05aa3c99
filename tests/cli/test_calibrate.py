import csv
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import calibapp
from calibapp import summary
from calibapp.samples import samples
from calibapp.solvers.paper_problem import generate
from tests import rooms

WALK, GEOMETRY = samples()["microphones"].job.files[0], samples()["microphones"].job.geometry
PROBLEM = samples()["matrix"].job.files[0]
HEADER = "sensor,frequency_hz,correction_db,correction_deg,correction_re,correction_im,offset,sigma_db,sigma_deg,status"


def save_problem(name="p.npz", **settings):
    problem = generate(0, **{"atoms": 40, **settings})
    np.savez(name, measurements=problem.measurements, matrix=problem.matrix)
    return problem


def test_the_table_has_the_stated_columns_and_convention(cli):
    problem = save_problem()
    ran = cli("calibrate", "p.npz", "-o", "t.csv", "-o", "t.calib", "--json")
    assert (ran.code, ran.err) == (0, "")
    assert {"verdict": "apply", "backend": "auto"}.items() <= json.loads(ran.out).items()
    lines = Path("t.csv").read_text().splitlines()
    rows = list(csv.DictReader(lines))
    corrections = np.array([complex(float(row["correction_re"]), float(row["correction_im"])) for row in rows])
    assert lines[0] == HEADER
    assert {(row["frequency_hz"], row["status"]) for row in rows} == {("", "ok")}
    assert np.std(corrections * problem.gains) < 1e-6
    assert [float(row["correction_deg"]) for row in rows] == pytest.approx(np.degrees(np.angle(corrections)))
    assert abs(np.log(corrections).mean()) < 1e-9
    assert np.array_equal(calibapp.load("t.calib").corrections[:, 0], corrections)


def test_a_lagging_channel_gets_a_positive_phase(cli):
    sound, rate = soundfile.read(WALK)
    sound[:, 4] = np.roll(sound[:, 4], 1)
    soundfile.write("late.wav", sound, rate)
    for name, file in (("a.csv", WALK), ("b.csv", "late.wav")):
        cli("calibrate", file, "--geometry", GEOMETRY, "--band", 500, 3000, "--reference", 1, "-o", name)
    before, after = calibapp.load("a.csv"), calibapp.load("b.csv")
    assert np.all(after.corrections[0] == 1)
    turn = np.angle(after.corrections[4] / before.corrections[4])
    assert np.median(turn / (2 * np.pi * after.frequencies)) * rate == pytest.approx(1, abs=0.25)


def test_an_unreliable_result_gives_exit_3_and_no_table_unless_forced(cli):
    save_problem(snr=-30)
    ran = cli("calibrate", "p.npz", "-o", "t.csv", "-o", "r.calib", "-o", "r.html", "--json")
    assert (ran.code, json.loads(ran.out)["verdict"]) == (3, "unreliable")
    assert sorted(path.name for path in Path().iterdir()) == ["p.npz", "r.calib", "r.html"]
    assert cli("export", "r.calib", "-o", "t.csv").code == 3
    assert cli("apply", "r.calib", "p.npz", "-o", "fixed.npz").code == 3
    assert not Path("t.csv").exists()
    assert cli("export", "r.calib", "-o", "t.json", "--force").code == 0
    assert json.loads(Path("t.json").read_text())["verdict"] == "unreliable"
    assert cli("calibrate", "p.npz", "-o", "t.csv", "--force").code == 0
    assert Path("t.csv").exists()


@pytest.mark.parametrize("suffix", [".wav", ".npz", ".npy", ".mat", ".csv", ".h5", ".tdms", ".xlsx"])
def test_missing_empty_and_foreign_files(cli, suffix):
    name = f"take{suffix}"
    command = ("calibrate", name, "--geometry", GEOMETRY, "-o", "t.csv")
    assert cli(*command).refused(name, "no such file")
    Path(name).touch()
    assert cli(*command).refused(name, "empty")
    Path(name).write_bytes(np.random.default_rng(0).bytes(5000))
    assert cli(*command).refused(name)
    assert not Path("t.csv").exists()


@pytest.mark.parametrize("source", [WALK, PROBLEM], ids=lambda path: path.name)
def test_a_truncated_file(cli, source):
    Path(source.name).write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    assert cli("calibrate", source.name, "--geometry", GEOMETRY, "-o", "t.csv").refused(source.name, "truncated")


@pytest.mark.parametrize(
    ("arrays", "word"),
    [
        ({"measurements": np.ones((5, 3)), "matrix": np.ones((6, 8))}, "shape"),
        ({"measurements": np.ones((5, 3, 2)), "matrix": np.ones((5, 8))}, "shape"),
        ({"measurements": np.ones((5, 0)), "matrix": np.ones((5, 8))}, "shape"),
        ({"measurements": np.ones((5, 3))}, "matrix"),
        ({"measurements": np.full((5, 3), np.nan), "matrix": np.ones((5, 8))}, "non-finite"),
        ({"measurements": np.ones((5, 3)), "matrix": np.full((5, 8), np.inf)}, "non-finite"),
        ({"measurements": np.zeros((5, 3)), "matrix": np.ones((5, 8))}, "signal"),
    ],
)
def test_wrong_shapes_and_values(cli, arrays, word):
    np.savez("p.npz", **arrays)
    assert cli("calibrate", "p.npz", "-o", "t.csv").refused("p.npz", word)


def test_a_nan_in_a_recording_or_a_geometry(cli):
    sound, rate = soundfile.read(WALK)
    sound[1000, 2] = np.nan
    soundfile.write("nan.wav", sound, rate, "FLOAT")
    assert cli("calibrate", "nan.wav", "--geometry", GEOMETRY, "-o", "t.csv").refused("nan.wav", "channel 3")
    Path("g.csv").write_text(Path(GEOMETRY).read_text() + "17,nan,0,0\n")
    assert cli("calibrate", WALK, "--geometry", "g.csv", "-o", "t.csv").refused("g.csv", "line 18")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), ("--geometry",)),
        (("--geometry", GEOMETRY, "--set", "sped=340"), ("Did you mean speed?",)),
        (("--geometry", GEOMETRY, "--set", "speed=fast"), ("speed", "a number")),
        (("--geometry", GEOMETRY, "--band", 100, 9000), ("band", "6000 Hz")),
        (("--geometry", GEOMETRY, "--backend", "best"), ("best", "a-cal")),
        (("--geometry", GEOMETRY, "--backend", "pga"), ("pga", "ISAR")),
        (("--geometry", GEOMETRY, "--reference", 99), ("no sensor",)),
        (("--geometry", GEOMETRY, "-o", "no/such/t.csv"), ("folder",)),
        (("--geometry", GEOMETRY, "-o", "t.doc"), ("--format",)),
        (("--geometry", "grid:4"), ("grid:COLUMNSxROWS",)),
    ],
)
def test_wrong_flags(cli, flags, words):
    assert cli("calibrate", WALK, "-o", "t.csv", *flags).refused(*words)


def test_nothing_is_written_over_an_input(cli):
    Path("g.csv").write_text(text := Path(GEOMETRY).read_text())
    Path("w.wav").write_bytes(WALK.read_bytes())
    assert cli("calibrate", "w.wav", "--geometry", "g.csv", "-o", "./g.csv").refused("input")
    cli("calibrate", "w.wav", "--geometry", "g.csv", "-o", "r.calib")
    assert cli("export", "r.calib", "-o", "g.csv").refused("input")
    assert cli("apply", "r.calib", "w.wav", "-o", "w.wav").refused("input")
    assert cli("apply", "r.calib", "w.wav", "-o", ".").refused("input")
    assert (Path("g.csv").read_text(), Path("w.wav").read_bytes()) == (text, WALK.read_bytes())


@pytest.mark.parametrize("name", samples())
def test_each_sample_comes_near_its_truth_and_its_command_repeats_it(cli, solved, name):
    result, truth = solved(name), calibapp.load(samples()[name].truth)
    drift = calibapp.compare(truth, result)
    assert result.verdict == "apply"
    assert np.sqrt(np.mean(drift.change_db**2)) < 0.25
    assert np.sqrt(np.mean(drift.change_deg**2)) < (10 if name == "isar" else 2)
    assert cli(*shlex.split(summary.as_command(result))[1:]).code == 0
    assert np.array_equal(calibapp.load("calibration.csv").corrections, result.corrections)


@pytest.mark.parametrize("model", ["array", "isar", "network", "matrix"])
def test_simulate_prints_a_command_that_works(cli, model):
    command = cli("simulate", model, "-o", "made", "--seed", 3).out.splitlines()[-1]
    assert "Verdict: apply" in cli(*shlex.split(command)[1:]).out
    assert cli("simulate", model, "-o", "made").refused("not empty")


def test_applying_a_table_or_a_result_gives_the_same_recording(cli, solved):
    calibapp.save(solved("microphones"), "r.calib")
    calibapp.export(solved("microphones"), "r.csv")
    assert cli("apply", "r.calib", WALK, "-o", "a.wav").code == cli("apply", "r.csv", WALK, "-o", "b.wav").code == 0
    assert np.array_equal(soundfile.read("a.wav")[0], soundfile.read("b.wav")[0])
    again = calibapp.calibrate("a.wav", geometry=GEOMETRY)
    assert rooms.db_and_degrees(np.log(again.corrections))[0] < 0.1


def test_with_no_display_and_no_utf8_the_demo_prints_and_never_loads_qt(tmp_path):
    program = "import sys; from calibapp.cli.main import main; sys.exit(main(['demo']) or 'PySide6' in sys.modules)"
    kept = {key: value for key, value in os.environ.items() if not key.endswith(("DISPLAY", "QPA_PLATFORM"))}
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ran = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=kept | plain, capture_output=True)
    assert (ran.returncode, ran.stderr) == (0, b"")
    assert b"Verdict: apply" in ran.stdout
    assert (tmp_path / "calibapp-demo-microphones.csv").read_text().startswith(HEADER)


def test_help_does_not_load_numpy():
    program = "import sys; from calibapp.cli.main import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
