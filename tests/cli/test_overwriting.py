"""No command replaces a file that the user did not name, unless calibapp wrote it."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import calibapp
from calibapp.plugin import Wiring
from calibapp.samples import samples

PROBLEM, MICROPHONES = samples()["matrix"].job.files[0], samples()["microphones"].job


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True, params=["attributes", "ledger"])
def file_system(request, monkeypatch):
    if request.param == "ledger":
        monkeypatch.delattr("os.setxattr", raising=False)


@pytest.fixture
def saved(cli, solved):
    calibapp.save(solved("microphones"), "r.calib")
    calibapp.save(replace(solved("microphones"), wiring=Wiring(tuple(range(17, 1, -1)), 17)), "other.calib")


@pytest.mark.parametrize(
    ("flags", "side"),
    [(("-o", "camilla.wav"), "camilla.yml"), (("--format", "minidsp", "-o", "taps"), "taps/ch03.bin")],
)
def test_a_side_file_is_replaced_only_while_it_is_ours(cli, saved, flags, side):
    assert cli("export", "r.calib", *flags).code == 0
    first = Path(side).read_bytes()
    assert cli("export", "other.calib", *flags).code == 0
    assert Path(side).read_bytes() != first
    Path(side).write_bytes(first + b"# and my own devices\n")
    before = everything()
    assert cli("export", "r.calib", *flags).refused(side, "did not name it")
    assert everything() == before


def test_a_folder_loses_only_our_own_files_of_channels_that_are_gone(cli, saved):
    cli("export", "other.calib", "--format", "frd", "-o", "rew")
    Path("rew/mine.frd").write_text("mine")
    cli("export", "r.calib", "--format", "frd", "-o", "rew")
    assert {path.name for path in Path("rew").iterdir()} == {"mine.frd", *(f"ch{n:02}.frd" for n in range(1, 17))}


@pytest.mark.parametrize("outputs", [("a.csv", "./a.csv"), ("a.csv", "A.CSV"), ("a.calib", "a.wav", "a.cfg")])
def test_outputs_appear_together_or_not_at_all(cli, outputs):
    flags = [word for name in outputs for word in ("-o", name)]
    assert cli("calibrate", *MICROPHONES.files, "--geometry", MICROPHONES.geometry, *flags).refused(
        outputs[-1].lstrip("./")
    )
    assert not list(Path().iterdir())


def test_takes_with_one_name_keep_their_folders_and_a_bad_one_writes_nothing(cli, saved):
    for day in ("monday", "tuesday"):
        Path(day).mkdir()
        shutil.copy(MICROPHONES.files[0], day)
    assert cli("apply", "r.calib", "monday", "tuesday", PROBLEM, "-o", "fixed").code == 2
    assert not Path("fixed").exists()
    for _ in range(2):
        assert cli("apply", "r.calib", "monday", "tuesday", "-o", "fixed").code == 0
    assert sorted(Path("fixed").rglob("*.*")) == [Path("fixed/monday/walk.wav"), Path("fixed/tuesday/walk.wav")]
    assert cli("apply", "r.calib", "monday", "-o", "tuesday").refused("did not name it")


@pytest.mark.parametrize("side", ["s.png", "s.journal"])
def test_a_study_leaves_the_users_files_alone(cli, side):
    Path(side).write_text("mine")
    assert cli("study", "--x", "L=2,6", "--y", "rho=0.1", "--set", "N=20", "--trials", 1, "-o", "s.csv").refused(side)
    assert everything() == {Path(side): b"mine"}


@pytest.mark.parametrize("source", ["list.csv", "units"])
def test_a_batch_keeps_finished_results_when_recordings_are_archived(cli, source):
    Path("units").mkdir()
    for name in "ab":
        shutil.copy(PROBLEM, f"units/{name}.npz")
    Path("list.csv").write_text("name,files\na,units/a.npz\nb,units/b.npz\n")
    assert cli("batch", source, "-o", "out", "--jobs", 1).code == 0
    before = {name: Path("out", name).read_bytes() for name in ("a.calib", "a.csv")}
    Path("units/a.npz").unlink()
    cli("batch", source, "-o", "out", "--jobs", 1)
    assert {name: Path("out", name).read_bytes() for name in before} == before
    assert "a.calib" in Path("out/summary.csv").read_text()


def test_a_batch_replaces_no_input_and_no_strangers_file_and_goes_on(cli):
    for name in ("a.npz", "spare.npz"):
        shutil.copy(PROBLEM, name)
    Path("mine.calib").write_text("mine")
    Path("list.csv").write_text("name,files\nspare,a.npz\ngood,spare.npz\nmine,a.npz\nlist,a.npz\n")
    before = everything()
    ran = cli("batch", "list.csv", "-o", ".", "--jobs", 1, "--format", "npz", "--format", "csv")
    assert (ran.code, ran.err.count("one of the input files"), ran.err.count("did not name it")) == (2, 2, 1)
    assert before.items() < everything().items()
    assert Path("good.csv").exists()


def test_a_batch_from_before_the_ledger_can_be_run_again(cli):
    shutil.copy(PROBLEM, "a.npz")
    Path("list.csv").write_text("name,files\na,a.npz\n")
    cli("batch", "list.csv", "-o", "out", "--jobs", 1)
    Path("out").rename("old")
    shutil.copytree("old", "out", ignore=shutil.ignore_patterns(".*"), copy_function=shutil.copyfile)
    assert cli("batch", "list.csv", "-o", "out", "--jobs", 1, "--reference", 2).code == 0
    assert calibapp.load("out/a.csv").corrections[1] == 1
