import shutil

import numpy as np
import pytest
import soundfile
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

from calibapp.gui.steps import LOAD, SETUP
from calibapp.gui.wording import in_window_words
from calibapp.plugin import ChoiceNeeded, Clipping, InputError
from calibapp.samples import samples

WALK = samples()["microphones"].job.files[0]


@pytest.fixture
def nested(tmp_path):
    """Two takes in subfolders, a geometry, and two strays."""
    samples, rate = soundfile.read(WALK)
    for name, half in zip(("near", "far/left"), np.array_split(samples, 2), strict=True):
        (folder := tmp_path / "board" / name).mkdir(parents=True)
        soundfile.write(folder / f"{folder.name}.wav", half, rate)
    shutil.copy(WALK.with_name("geometry.csv"), tmp_path / "board")
    (tmp_path / "board" / "notes.mat").write_text("not MATLAB's")
    np.save(tmp_path / "board" / "places.npy", np.zeros((9, 3)))
    return tmp_path / "board"


def test_nested_folders_are_searched_and_strays_stop_nothing(user, nested):
    user.open(nested)
    rows = user.rows()
    assert {name: role for name, (role, _) in rows.items()} == {
        "geometry.csv": "geometry",
        "notes.mat": "ignored",
        "places.npy": "ignored",
        "left.wav": "take",
        "near.wav": "take",
    }
    assert (bool(rows["notes.mat"][1]), bool(rows["places.npy"][1]), user.document.can_calibrate) == (True, True, True)


def test_opening_starts_again_and_adding_adds(user, nested):
    user.open(WALK, WALK.with_name("geometry.csv"))
    user.open(nested / "near")
    assert (list(user.rows()), user.document.job.geometry) == (["near.wav"], None)
    user.answers |= {"choose_folder": nested / "far", "choose_files": [nested / "geometry.csv"]}
    for add in (user.window.load_page.add_folder, user.window.load_page.add_files):
        add()
        user.wait()
    assert (len(user.document.job.files), user.document.can_calibrate) == (2, True)
    user.set_role("left.wav", "ignored")
    assert [path.name for path in user.document.job.files] == ["near.wav"]
    user.window.load_page.files.selectRow(0)
    user.qtbot.keyClick(user.window.load_page.files, Qt.Key.Key_Delete)
    assert (list(user.rows()), user.window.next_button.text()) == (["left.wav", "geometry.csv"], "Add files…")


def test_channels_are_ticked_or_taken_as_proposed_and_no_flag_is_named(user, tmp_path):
    samples, rate = soundfile.read(WALK)
    soundfile.write(tmp_path / "a.wav", np.pad(samples[:, [1, 0, *range(2, 16)]], ((0, 0), (1, 0))), rate)
    user.open(tmp_path / "a.wav", WALK.with_name("geometry.csv"))
    page = user.window.load_page
    assert (user.document.can_calibrate, "--" in user.texts(), "silent" in user.texts()) == (False, False, True)
    page.meters.item(0).setCheckState(Qt.CheckState.Unchecked)
    user.wait()
    assert (user.document.can_calibrate, user.document.job.options["channels"][:6]) == (True, "2,3,4,")
    page.question.use_channels.click()
    user.wait()
    assert (user.document.job.options["channels"][:6], page.question.problem.isVisible()) == ("3,2,4,", False)


def test_a_number_is_answered_with_its_unit(user, tmp_path):
    job = samples()["antennas"].job
    with np.load(job.files[0]) as stored:
        np.save(tmp_path / "bare.npy", max(stored.values(), key=np.size))
        megahertz = float(stored["frequency"]) / 1e6
    user.open(tmp_path / "bare.npy", job.files[0].with_name("geometry.csv"))
    user.reply("fast")
    assert (user.document.can_calibrate, "not allowed" in user.texts()) == (False, True)
    user.reply(f"{megahertz} MHz")
    user.press("Calibrate")
    assert user.document.current.result.frequencies == pytest.approx([1e6 * megahertz])


def test_a_mistyped_setting_blocks_the_run(user):
    user.open(WALK, WALK.with_name("geometry.csv"))
    user.window.go_to(SETUP)
    user.type_option("band", "700 - 3k")
    user.type_option("band", "700 or so")
    user.type_option("temperature", "21")
    user.window.calibrate()
    assert (user.document.worker.busy, user.window.next_button.isEnabled(), user.document.runs) == (False, False, [])
    user.type_option("band", "1 kHz, 2k")
    assert user.document.can_calibrate


def test_a_geometry_is_a_preset_or_is_typed(user, tmp_path):
    user.open(WALK)
    user.window.go_to(LOAD)
    control, positions = (
        user.window.load_page.geometry_row,
        np.loadtxt(WALK.with_name("geometry.csv"), delimiter=",", skiprows=1)[:, -3:],
    )
    assert control.field.findText("uma-16") >= 0
    control.field.setCurrentText("uma-16")
    control.field.activated.emit(0)
    user.wait()
    editor = control.edit()
    assert (editor.table.rowCount(), abs(float(editor.table.item(0, 0).text()))) in ((16, 21), (16, 63))
    editor.table.item(2, 1).setText("wide")
    assert (editor.save_button.isEnabled(), editor.complaint.text()) == (False, "Row 3 is not three numbers.")
    QApplication.clipboard().setText("\n".join("\t".join(map(str, 1000 * point)) for point in positions))
    editor.paste()
    user.answers["choose_target"] = tmp_path / "typed.csv"
    editor.save_button.click()
    user.wait()
    assert user.document.loaded.positions == pytest.approx(positions, abs=1e-6)


@pytest.mark.parametrize(
    "error",
    [
        InputError("a.wav", "too many", "Pick some with --set channels=1-4, or give --geometry FILE."),
        ChoiceNeeded("a.csv", "two", "quantity", ["a", "b"]),
        ChoiceNeeded("a.csv", "two", "model", ["array"]),
        Clipping("a.wav", 3),
    ],
    ids=str,
)
def test_messages_name_settings(error):
    assert ("--" in in_window_words(str(error)), "the setting “" in in_window_words(str(error))) == (False, True)
