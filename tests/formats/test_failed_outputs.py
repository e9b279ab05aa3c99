"""What is left when writing fails or is killed, and the branches that Windows takes."""

import io
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest

import calibapp
from calibapp.capture import helper, sound_card
from calibapp.cli.main import main
from calibapp.core import platform
from calibapp.files import atomic, marks
from calibapp.files.plan import Guard, Plan, home_of
from calibapp.files.scratch import scratch_path
from calibapp.samples import samples


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(platform, "is_windows", lambda: True)
    monkeypatch.setattr(atomic, "_RETRIES", (0, 0))


def refuse_moves(monkeypatch, name, times=99):
    """As Windows does while another program has the file open."""
    replace, refused = Path.replace, []

    def moved(source, target):
        if Path(target).name == name and len(refused) < times:
            refused.append(source)
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", moved)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("has_links", [True, False])
def test_if_one_output_cannot_be_replaced_none_is(tmp_path, monkeypatch, has_links):
    for name in "ac":
        (tmp_path / name).write_text("old")
    refuse_moves(monkeypatch, "c")
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", lambda *_: os.link("", ""))
    with pytest.raises(calibapp.InputError, match="c: it could not be written"), Plan(Guard()) as plan:
        for name in "abc":
            plan.add(tmp_path / name, b"new")
    assert contents(tmp_path) == {"a": "old", "c": "old"}


def test_a_write_protected_output_stays(solved, tmp_path):
    (target := tmp_path / "a.csv").write_text("mine")
    target.chmod(0o444)
    for write in (calibapp.export, calibapp.save):
        with pytest.raises(calibapp.InputError, match="write-protected"):
            write(solved("matrix"), target)
    assert contents(tmp_path) == {"a.csv": "mine"}


def test_what_a_killed_run_left_is_cleared_and_a_live_ones_is_not(solved, tmp_path):
    script = "import sys; from calibapp.files.plan import *; Plan(Guard()).add(Path(sys.argv[1]), b'x'); os._exit(9)"
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], check=False)
    assert len(list(tmp_path.glob(".calibapp-*"))) == 1
    (live := scratch_path(tmp_path)).mkdir()
    (tmp_path / ".calibapp-written").touch()
    calibapp.export(solved("matrix"), tmp_path / "a.csv")
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", ".calibapp-written", live.name}


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files with setrlimit")
def test_a_full_disk_under_compressed_hdf5_is_an_error(solved, tmp_path):
    with h5py.File(tmp_path / "take.h5", "w") as file:
        steps = np.random.default_rng(0).integers(-2, 3, (100_000, 16)).astype(np.float32)
        file.create_dataset("time_data", data=steps, compression="gzip").attrs["sample_freq"] = 16000
    calibapp.save(solved("microphones"), tmp_path / "a.calib")
    limit = (tmp_path / "take.h5").stat().st_size + 100_000
    script = (
        f"import resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}));"
        "from calibapp.cli.main import main; sys.exit(main('apply a.calib take.h5 -o fixed.h5'.split()))"
    )
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr.count("\n"), "fixed.h5: it could not be written" in done.stderr) == (
        2,
        1,
        True,
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.calib", "take.h5"]


@pytest.mark.parametrize("suffix", [".wav", ".rf64", ".h5", ".npz", ".parquet"])
def test_a_copy_of_a_corrected_file_is_known(solved, tmp_path, suffix):
    name = "network" if suffix == ".parquet" else "microphones"
    source = samples()[name].job.files[0]
    if suffix == ".parquet":
        pd.read_csv(source).to_parquet(source := tmp_path / "log.parquet")
    assert "already" not in " ".join(calibapp.apply(solved(name), source, tmp_path / f"fixed{suffix}"))
    copy = shutil.copyfile(tmp_path / f"fixed{suffix}", tmp_path / f"copy{suffix}")
    assert "corrected twice" in " ".join(calibapp.apply(solved(name), copy, tmp_path / f"again{suffix}"))


@pytest.mark.parametrize("is_windows", [False, True])
def test_a_format_with_no_room_is_marked_beside_its_contents(tmp_path, monkeypatch, is_windows):
    monkeypatch.setattr(platform, "is_windows", lambda: is_windows)
    source = samples()["network"].job.files[0]
    marks.mark(Path(shutil.copyfile(source, tmp_path / "fixed.csv")))
    if not is_windows and not os.listxattr(tmp_path / "fixed.csv"):
        pytest.skip("this file system has no extended attributes")
    assert "of the corrected data" in " ".join(calibapp.calibrate(tmp_path / "fixed.csv").notes)
    (tmp_path / "fixed.csv").write_text("another log")
    assert not marks.is_marked(tmp_path / "fixed.csv")


@pytest.mark.parametrize("name", ["microphones", "network"])
def test_notes_in_a_folder_are_skipped(solved, tmp_path, name):
    (folder := tmp_path / "takes").mkdir()
    job = samples()[name].job
    shutil.copy(job.files[0], folder)
    (folder / "notes.txt").write_text("Roof, 3 March\nTake 1, 2 m away\nTake 2, 4 m away\n")
    assert "Skipped notes.txt" in calibapp.apply(solved(name), folder, tmp_path / "fixed")[0]
    if name == "network":
        assert "Skipped notes.txt" in " ".join(calibapp.calibrate(folder, geometry=job.geometry).notes)


@pytest.mark.parametrize("name", ["con.csv", "NUL", "a:b.csv", "table.csv."])
def test_windows_names_that_are_no_files(solved, tmp_path, windows, name):
    with pytest.raises(calibapp.InputError, match="Windows does not allow"):
        calibapp.export(solved("matrix"), tmp_path / name, "csv")
    calibapp.export(solved("matrix"), tmp_path / "console.csv")


def test_windows_waits_for_a_file_that_is_open_for_a_moment(solved, tmp_path, windows, monkeypatch):
    refuse_moves(monkeypatch, "a.csv", times=2)
    calibapp.export(solved("matrix"), tmp_path / "a.csv")
    assert (list(contents(tmp_path)), home_of(tmp_path / "out"), home_of(tmp_path / "no" / "out")) == (
        ["a.csv"],
        tmp_path,
        tmp_path / "no" / "out",
    )


def test_windows_output_in_a_file_keeps_names(windows, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    assert main(["calibrate", "Кухня.csv", "-o", "a.csv"]) == 2
    assert "Кухня" in written.getvalue().decode()


def test_windows_looks_at_the_helpers_input_without_blocking(windows, monkeypatch):
    looks = []

    def peek(pipe, size):
        looks.append(pipe)
        if len(looks) == 2:
            raise BrokenPipeError
        return 0, 0

    library = SimpleNamespace(get_osfhandle=lambda number: number + 7, PeekNamedPipe=peek)
    monkeypatch.setattr(helper, "import_module", lambda _: library)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(fileno=lambda: 0))
    helper._wait_for_the_end(stop := threading.Event())
    assert (looks, stop.is_set()) == ([7, 7], True)


def test_windows_takes_the_interface_with_all_of_a_cards_channels(windows, monkeypatch):
    name = "Microphone Array (ReSpeaker 4 Mic Array)"
    cards = [sound_card.Device(0, name[:31], 2, 44100), sound_card.Device(7, name, 6, 16000)]
    monkeypatch.setattr(sound_card, "devices", lambda: cards)
    assert [sound_card.find_device(wanted).number for wanted in ("respeaker", 0)] == [7, 0]
