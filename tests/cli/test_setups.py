import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import calibapp
from calibapp import setups
from calibapp.inputs import expand
from calibapp.registry import EXPORTERS
from calibapp.samples import samples

ANTENNAS = samples()["antennas"].job


@pytest.fixture
def bench(cli):
    """A set-up with its geometry, in a folder that has since moved."""
    Path("old").mkdir()
    shutil.copy(ANTENNAS.geometry, "old")
    flags = ["--geometry", "old/geometry.csv", "--reference", "3", "--set=limit_db=6", "--serial", "first"]
    assert cli("calibrate", *ANTENNAS.files, *flags, "-o", "first.csv", "--save-setup", "old/a.calibset").code == 0
    return Path("old").rename("new") / "a.calibset"


def edit(path, **fields):
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def test_a_set_up_gives_the_same_table_from_the_command_python_and_a_batch(cli, bench):
    edit(bench, folder="out", exports={"csv": {}, "c-header": {}, "report": {}})
    assert cli("calibrate", *ANTENNAS.files, "--setup", bench, "--serial", "A/2").code == 0
    assert {path.name for path in Path("new/out").glob("[!.]*")} == {
        f"A%2F2.{end}" for end in ("calib", "csv", "h", "html")
    }
    result = calibapp.calibrate(ANTENNAS.files, setup=bench)
    calibapp.export(result, "python.csv")
    assert (result.limits, result.serial) == ("pass", None)
    Path("tray").mkdir()
    shutil.copy(ANTENNAS.files[0], "tray/B7.npz")
    assert cli("batch", "tray", "--setup", bench, "-o", "done", "--jobs=1", "--set=limit_db=0.5").code == 4
    assert {Path(name).read_text() for name in ("new/out/A%2F2.csv", "python.csv", "done/B7.csv")} == {
        Path("first.csv").read_text()
    }
    assert cli("units", "new/out", "done", "-o", "units.csv").code == 0
    rows = list(csv.DictReader(Path("units.csv").read_text().splitlines()))
    assert [(row["serial"], row["outcome"]) for row in rows] == [("A/2", "pass"), ("B7", "fail")]
    levels = -20 * np.log10(np.abs(result.corrections[:, 0]))
    worst = np.abs(levels - np.median(levels)).argmax()
    assert rows[1]["worst_sensor"] == str(worst + 1)
    assert float(rows[1][f"{worst + 1} (dB)"]) == pytest.approx(levels[worst] - np.median(levels), abs=0.01)


def test_a_units_outputs_replace_only_their_own(cli, bench):
    Path("A1.csv").write_text("mine")
    assert cli("calibrate", *ANTENNAS.files, "--setup", bench, "--serial", "A1").refused("A1.csv", "did not name")
    Path("A1.csv").unlink()
    for _ in range(2):
        assert cli("calibrate", *ANTENNAS.files, "--setup", bench, "--serial", "A1").code == 0


def test_files_take_the_roles_that_the_set_up_gives_their_names(cli, bench):
    Path("unit").mkdir()
    shutil.copy(ANTENNAS.files[0], "unit")
    np.save("unit/places.npy", np.zeros((9, 3)))
    edit(bench, roles={"places.npy": "ignored"})
    assert cli("calibrate", "unit", "--setup", bench, "-o", "t.csv").code == 0
    edit(bench, roles={"tone.wav": "calibrator"})
    assert cli("calibrate", "unit", "--setup", bench, "-o", "t.csv").refused("tone.wav", "calibrator")


@pytest.mark.parametrize(
    "fields",
    [
        {"options": {"limit_dB": 1}},
        {"options": {"limit_db": "tight"}},
        {"limit_db": 1},
        {"options": []},
        {"files": {"geometry": 3}},
        {"exports": {"csv": {"taps": 3}}},
        {"exports": {"none": {}}},
        {"exports": {"csv": 1}},
        {"roles": {"a.wav": "spare"}},
        {"version": 2},
        {"format": "other"},
    ],
    ids=str,
)
def test_a_faulty_set_up_is_refused(cli, fields):
    Path("a.calibset").write_text(json.dumps({"format": "calibapp set-up", "version": 1} | fields))
    assert cli("calibrate", *ANTENNAS.files, "--setup", "a.calibset", "-o", "t.csv").refused("a.calibset")


def test_a_set_up_of_version_1_opens_whole():
    folder = Path(__file__).resolve().parents[1] / "release" / "setup_version_1"
    setup = setups.load(folder / "boards.calibset")
    assert setups.encode(setup, folder) == json.loads((folder / "boards.calibset").read_text())
    assert (setup.job.options["limit_table"], setup.folder) == (str(folder / "limits.csv"), folder / "results")


@given(st.text(min_size=1, max_size=12), st.text(min_size=1, max_size=12))
def test_serial_numbers_give_distinct_plain_names(first, second):
    name = setups.file_name(first)
    assert (name == setups.file_name(second)) == (first == second)
    assert not set(name) & set('/\\:*?"<>|\0\n') and not name.startswith(".")


def test_no_output_of_ours_is_read_as_a_take_even_after_copying(cli, solved):
    result, walk = solved("microphones"), samples()["microphones"].job.files[0]
    Path("made").mkdir()
    sound, rate = soundfile.read(walk, 8000)
    for name in ("walk.wav", "more.flac"):
        soundfile.write(f"made/{name}", sound[:, :16] / 4, rate, format="WAV" if name == "walk.wav" else "CAF")
    for exporter in EXPORTERS.all():
        if exporter.holds in ("correction", "response") and not exporter.objection(result):
            calibapp.export(result, f"made/{exporter.name}{(*exporter.extensions, '')[0]}", exporter.name)
    calibapp.apply(result, "made/walk.wav", "made/better.wav")
    shutil.copy("made/more.flac", "made/more-corrected.flac")
    shutil.copytree("made", "copy", copy_function=shutil.copyfile)
    notes = []
    assert [path.name for path in expand(["copy"], notes)] == ["more.flac", "walk.wav"]
    assert "which calibapp wrote" in notes[-1]
    flags = ("--geometry", samples()["microphones"].job.geometry, "-o", "t.csv")
    assert cli("calibrate", "copy/walk.wav", "copy/better.wav", *flags).refused("better.wav", "corrected it already")
