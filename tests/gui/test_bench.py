import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

import calibapp
from calibapp.gui.bench import following
from calibapp.gui.steps import BATCH, LOAD, REVIEW, SETUP, STEPS, UNITS
from calibapp.inputs import read_geometry
from calibapp.samples import samples
from calibapp_arrays.fitting.broadband import preview
from tests import loggers, real_data

ANTENNAS = [*samples()["antennas"].job.files, Path(samples()["antennas"].job.geometry)]
WALK = samples()["microphones"].job.files[0]


def first_unit(user, folder, limit="6"):
    user.open(ANTENNAS[1])
    user.type_option("limit_db", limit)
    user.answers |= {"ask_serial": "A1", "choose_folder": folder, "choose_files": ANTENNAS[:1]}
    user.window.bench.next_unit()
    user.press("Add files…")
    user.press("Calibrate")


def two_logs(folder):
    """A monitor, and a node that reads half of it. Their file has two quantities."""
    rng = np.random.default_rng(0)
    truth = pd.Series(loggers.weather(rng), loggers.TIMES)
    for name, gain in (("mast", 1), ("north", 0.5), ("south", 0.8)):
        readings = (gain * truth + rng.normal(0, 0.02, len(truth))).to_frame("Temperature (°C)")
        readings.assign(**{"Humidity (%)": 80 - truth}).to_csv(folder / f"{name}.csv")
    return [folder / f"{name}.csv" for name in ("mast", "north", "south")]


def test_the_next_unit_keeps_the_set_up_and_nothing_of_the_last(user, tmp_path):
    first_unit(user, tmp_path / "tray")
    user.type_option("reference", "2")
    user.document.toggle_and_rerun(4)
    user.wait()
    assert calibapp.load(tmp_path / "tray" / "A1.calib").status[4] == "excluded"
    user.answers["ask_serial"] = "A2"
    user.open(ANTENNAS[0])
    assert user.document.job.options == {"limit_db": "6", "reference": "2", "serial": "A2"}
    assert (user.document.runs, user.document.job.geometry) == ([], str(ANTENNAS[1]))
    assert "ask_about_unsaved" not in user.asked


def test_a_serial_number_that_is_done_already_needs_confirming(user, tmp_path):
    first_unit(user, tmp_path)
    for agrees in (False, True):
        user.answers["confirm_serial_again"] = agrees
        user.press("Next unit…")
        assert bool(user.document.runs) != agrees


def test_a_saved_set_up_brings_its_units_back_and_looking_at_one_does_not_change_it(user, tmp_path):
    first_unit(user, tmp_path / "tray", limit="0.5")
    page = user.window.review_page
    assert (page.card.outcome.text(), np.nanmax(page.sensor_plot.limits[0].getData()[1])) == ("FAIL", 0.5)
    user.type_option("limit_db", "7")
    user.answers["choose_target"] = tmp_path / "a.calibset"
    user.window.bench.save_setup()
    user.wait()
    user.window.close_setup()
    assert (user.document.job.options, user.window.bench.units) == ({}, [])
    user.window.start_page.recent_buttons[0].click()
    units = user.window.units_page
    user.qtbot.waitUntil(lambda: units.table.rowCount() == 1, timeout=20_000)
    user.window.go_to(UNITS)
    assert (units.tally.text(), units.table.item(0, 0).text()) == ("1 done: 1 fail", "A1")
    user.answers["choose_target"] = tmp_path / "units.csv"
    for one in (units.save_button, units.open_button):
        one.click()
        user.wait()
    assert (tmp_path / "units.csv").read_text().splitlines()[1].startswith("A1,fail,apply,")
    assert user.document.job.options["limit_db"] == "0.5"
    user.type_option("reference", "2")
    user.answers["ask_serial"] = "A2"
    user.window.bench.next_unit()
    assert user.document.job.options == {"limit_db": "7", "reference": "2", "serial": "A2"}
    assert user.window.bench.is_changed


def test_an_unticked_microphone_is_named_and_is_back_for_the_next_unit(user, tmp_path):
    user.open(WALK, WALK.with_name("geometry.csv"))
    user.type_option("limit_db", "6")
    user.window.load_page.meters.item(4).setCheckState(Qt.CheckState.Unchecked)
    user.wait()
    user.press("Calibrate")
    assert user.window.review_page.card.finding.text() == "Not judged, since you left them out: 5."
    assert user.window.bench.setup.job.options == {"limit_db": "6"}


def test_other_files_for_a_unit_that_has_a_result_ask_whose_they_are(user, tmp_path):
    first_unit(user, tmp_path)
    user.document.remove(ANTENNAS[:1])
    user.answers["ask_if_same_unit"] = "same"
    user.press("Add files…")
    user.press("Calibrate")
    assert (user.asked[-1], "replaces an earlier result for A1 (pass)" in user.window.hint.text()) == (
        "ask_if_same_unit",
        True,
    )


def test_a_batch_uses_the_set_up(user, tmp_path):
    first_unit(user, tmp_path / "tray", limit="0.5")
    (tmp_path / "list.csv").write_text(f"name,files\nB1,{ANTENNAS[0]}\n")
    user.answers |= {"choose_files": [tmp_path / "list.csv"], "choose_folder": tmp_path / "results"}
    user.window.go_to(BATCH)
    user.window.batch_page.manifest_button.click()
    user.wait()
    assert user.window.batch_page.table.item(0, 2).text() == "fail"
    assert (tmp_path / "results" / "B1.csv").read_text() == (tmp_path / "tray" / "A1.csv").read_text()


def test_a_folder_that_is_opened_again_gives_the_same_table(user, tmp_path):
    (folder := tmp_path / "board").mkdir()
    for path in (WALK, WALK.with_name("geometry.csv")):
        shutil.copy(path, folder)
    user.open(folder)
    user.press("Calibrate")
    result, job = user.document.current.result, user.document.job
    calibapp.apply(result, folder / WALK.name, folder / f"better{WALK.suffix}", headroom=6)
    for name, format_name in (("t.csv", "csv"), ("t.npz", "npz"), ("f.wav", "fir"), ("s", "touchstone")):
        calibapp.export(result, folder / name, format_name)
    user.open(folder)
    assert user.document.job == job
    assert user.rows()["f.wav"] == ("ignored", "Calibapp exported it")


def test_recent_brings_back_every_role_and_answer(user, tmp_path):
    (tmp_path / "spare.csv").write_text((logs := two_logs(tmp_path))[1].read_text())
    user.open(*logs, tmp_path / "spare.csv")
    user.reply("Temperature (°C)")
    user.set_role("mast.csv", "reference")
    user.set_role("spare.csv", "ignored")
    user.type_option("limit_db", "9")
    job, rows = user.document.job, {name: role for name, (role, _) in user.rows().items()}
    user.open_sample("matrix")
    user.window.start_page.recent_buttons[0].click()
    user.wait()
    assert (user.document.job, {name: role for name, (role, _) in user.rows().items()}) == (job, rows)
    user.press("Calibrate")
    assert user.document.current.result.gains[:, 0] == pytest.approx([1, 0.5, 0.8], abs=0.01)


def test_a_log_asks_which_column_is_the_reference(user, tmp_path):
    rng = np.random.default_rng(0)
    truth = loggers.weather(rng)
    loggers.nodes(rng, truth)[0].assign(town=truth).add_suffix(" (°C)").to_csv(tmp_path / "log.csv")
    user.open(tmp_path / "log.csv")
    asked = user.window.load_page.reference
    assert (asked.is_open, asked.isVisible(), "reference" in user.window.hint.text()) == (True, True, True)
    asked.answer.activated.emit(asked.answer.findText("town"))
    user.wait()
    user.press("Calibrate")
    assert (asked.is_open, user.document.current.result.corrections[-1, 0]) == (False, 1)


def test_the_geometry_editor_loses_nothing_and_enter_does_not_paste(user, tmp_path):
    rows = [f"mic {number},{0.01 * number},0,0,0,1,0" for number in range(12)]
    (tmp_path / "g.csv").write_text("\n".join(["sensor,x,y,z,nx,ny,nz", *rows]))
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(0, 0.1, (16000, 12)), 16000)
    user.open(tmp_path / "a.wav", tmp_path / "g.csv")
    user.type_option("channels", "1-9")
    editor = user.window.load_page.geometry_row.edit()
    QApplication.clipboard().setText("y\n7\n8\n")
    editor.count.selectAll()
    user.qtbot.keyClicks(editor.count, "2\r")
    editor.count.setValue(12)
    editor.table.setCurrentCell(2, 1)
    user.qtbot.keyClick(editor.table, Qt.Key.Key_Return)
    assert (editor.table.currentRow(), editor.table.item(2, 1).text()) == (3, "0")
    user.qtbot.keyClick(editor.table, Qt.Key.Key_V, Qt.KeyboardModifier.ControlModifier)
    user.answers["choose_target"] = tmp_path / "new.csv"
    editor.save_button.click()
    user.wait()
    before, after = (read_geometry(tmp_path / name, {}) for name in ("g.csv", "new.csv"))
    before.positions[3:5, 1] = 0.007, 0.008
    assert (after.names, after.positions, after.orientations) == (
        before.names,
        pytest.approx(before.positions),
        pytest.approx(before.orientations),
    )


@pytest.mark.realdata
def test_unticking_a_channel_raises_no_alarm_and_the_card_leads_with_the_lag(user):
    user.open(*real_data.ESTICK, real_data.ESTICK_OPTIONS["geometry"])
    user.type_option("band", "1000, 4000")
    user.window.load_page.meters.item(2).setCheckState(Qt.CheckState.Unchecked)
    user.wait()
    assert set(user.document.loaded.checkup.status) == {"ok", "unused"}
    assert not any("processed" in problem for problem in calibapp.check(real_data.ESTICK).problems)
    user.press("Calibrate")
    assert "lag by 1 sample (20.8 µs)" in user.window.review_page.card.finding.text()


def test_the_card_leads_with_a_dead_antenna_or_a_clock_that_is_off(user, tmp_path):
    with np.load(ANTENNAS[0]) as stored:
        arrays = dict(stored)
    max(arrays.values(), key=np.size)[6] = 0
    np.savez(tmp_path / "dead.npz", **arrays)
    user.open(tmp_path / "dead.npz", ANTENNAS[1])
    user.press("Calibrate")
    assert user.window.review_page.card.finding.text().startswith("Sensor 7 gives no signal")
    rng = np.random.default_rng(0)
    truth = pd.Series(loggers.weather(rng), loggers.TIMES)
    for name, hours in (("a", 0), ("b", 0), ("c", 5)):
        (truth * rng.uniform(0.8, 1.2)).shift(hours, "h").rename("T (°C)").to_csv(tmp_path / f"{name}.csv")
    user.open(*sorted(tmp_path.glob("?.csv")))
    user.press("Calibrate")
    assert user.window.review_page.card.finding.text().startswith("The clock of c is 5 h ahead")


def test_a_large_recording_is_shown_before_it_is_prepared(user, solved, monkeypatch):
    monkeypatch.setattr(preview, "_SLOW_TO_PREPARE", 1000)
    user.open(WALK, WALK.with_name("geometry.csv"))
    backends = user.window.setup_page.backends
    assert (user.document.loaded.prepared, user.window.load_page.signal.isVisible()) == (None, True)
    assert (backends["a-cal"].isEnabled(), backends["pga"].isEnabled()) == (True, False)
    user.press("Calibrate")
    assert np.array_equal(user.document.current.result.corrections, solved("microphones").corrections)


def test_enter_presses_the_main_button_but_only_ends_the_typing_in_a_field(user):
    user.open(*ANTENNAS)
    user.window.go_to(SETUP)
    field = user.window.setup_page.units.limits.fields["limit_db"]
    field.setFocus()
    user.qtbot.keyClicks(field, "9\r")
    assert (user.document.job.options, user.document.activity) == ({"limit_db": "9"}, "")
    user.window.go_to(LOAD)
    user.qtbot.keyClick(user.window.load_page.files, Qt.Key.Key_Return)
    user.qtbot.keyClick(user.window, Qt.Key.Key_Enter)  # a second one must not cancel
    user.wait()
    assert (user.window.steps.currentRow(), user.document.current.result.limits) == (REVIEW, "pass")


def test_f1_opens_the_manual_at_each_step(user):
    user.open_sample("matrix")
    titles = []
    for step in range(len(STEPS)):
        user.window.go_to(step)
        user.window.show_manual()
        block = user.window.manual.text.textCursor().block()
        titles.append(block.text() if block.blockFormat().headingLevel() else None)
    assert (titles[LOAD], titles[REVIEW], len(set(titles) - {None})) == ("Reading", "Reading the verdict", len(STEPS))


@pytest.mark.parametrize(("last", "expected"), [("A009", "A010"), ("99", "100"), ("r2-07b", "r2-08b"), ("x", "")])
def test_the_next_serial_number_is_suggested(last, expected):
    assert following(last) == expected


def test_a_question_does_not_start_with_the_last_answer(user, tmp_path):
    np.save(tmp_path / "cube.npy", np.random.default_rng(0).standard_normal((32, 8, 64)) + 0j)
    np.savetxt(tmp_path / "geometry.csv", np.outer(np.arange(8), [0.002, 0]), delimiter=",", header="x,y", comments="")
    user.open(tmp_path / "cube.npy", tmp_path / "geometry.csv")
    assert "MIMO radar" in user.texts()
    user.reply("fmcw")
    user.reply("77e9")
    assert "transmitters" in user.texts()
    assert user.window.load_page.question.answer.currentText() == ""
