import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtWidgets import QApplication, QLabel

from calibapp.gui.steps import EXPORT, LOAD, REVIEW
from calibapp.samples import samples
from calibapp.solvers.paper_problem import generate
from tests import real_data


def files_of(name):
    job = samples()[name].job
    return [*job.files, *([Path(job.geometry)] if job.geometry else [])]


def drop(user, paths):
    content = QMimeData()
    content.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    held = (Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier)
    user.window.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, content, *held))
    user.wait()


@pytest.mark.parametrize("name", samples())
def test_a_drop_and_two_clicks_give_the_command_lines_table(user, cli, name):
    job = samples()[name].job
    drop(user, files_of(name))
    user.press("Calibrate")
    assert user.window.steps.currentRow() == REVIEW
    assert user.document.current.result.model == job.model
    flags = ["--geometry", job.geometry] * bool(job.geometry) + [f"--set={k}={v}" for k, v in job.options.items()]
    assert cli("calibrate", *job.files, *flags, "-o", "line.csv").code == 0
    assert user.export_table() == Path("line.csv").read_text()


@pytest.mark.realdata
def test_estick32_gives_the_command_lines_table(user, cli):
    geometry = real_data.ESTICK_OPTIONS["geometry"]
    user.open(*real_data.ESTICK, geometry)
    user.type_option("band", "1000, 4000")
    user.press("Calibrate")
    assert cli("calibrate", *real_data.ESTICK, "--geometry", geometry, "--band", 1000, 4000, "-o", "line.csv").code == 0
    assert user.export_table() == Path("line.csv").read_text()


@pytest.mark.parametrize("content", [None, b"", b"RIFF\x24\x08\0\0WAVEfmt ", b"<b>words</b>"])
def test_a_bad_file_gets_a_plain_message(user, tmp_path, content):
    path = tmp_path / "<i>bad.wav"
    if content is not None:
        path.write_bytes(content)
    user.open(path)
    role, reason = user.rows()["<i>bad.wav"]
    assert (role, reason[:2] in ("It", "Th")) == ("ignored", True)
    user.set_role("<i>bad.wav", "take")
    shown = [text for text in user.window.findChildren(QLabel) if text.isVisible() and "<i>bad.wav:" in text.text()]
    assert shown
    assert all(text.textFormat() == Qt.TextFormat.PlainText for text in shown)
    assert not user.document.can_calibrate


def test_the_copied_command_repeats_the_run(user, cli):
    user.open_sample("antennas")
    user.type_option("reference", "3")
    assert user.window.review_page.stale.isVisible()
    user.press("Calibrate")
    assert not user.window.review_page.stale.isVisible()
    user.window.saving.copy_command()
    words = shlex.split(QApplication.clipboard().text())
    assert cli(*words[1:]).code == 0
    assert user.export_table() == Path(words[words.index("-o") + 1]).read_text()


def test_selecting_a_sensor_selects_it_everywhere_and_one_click_excludes_it(user):
    user.open_sample("antennas")
    page = user.window.review_page
    page.table.selectRow(4)
    views = (page.sensor_plot, page.frequency_plot, page.layout_plot, user.window.load_page.levels)
    assert {view.selected for view in views} == {4}
    page.toggle.click()
    user.wait()
    assert [run.result.status[4] for run in user.document.runs] == ["ok", "excluded"]
    assert page.overlay.itemText(1) == user.document.runs[0].title
    page.table.copy()
    assert QApplication.clipboard().text().splitlines()[5].split("\t")[:2] == ["5", "excluded"]


def test_an_unreliable_table_needs_confirming(user, tmp_path):
    noise = generate(0, atoms=30, signals=6, snr=-30)
    np.savez(tmp_path / "noise.npz", measurements=noise.measurements, matrix=noise.matrix)
    user.open(tmp_path / "noise.npz")
    user.press("Calibrate")
    user.window.go_to(EXPORT)
    user.answers["choose_target"] = target = tmp_path / "out.csv"
    for agreed in (False, True):
        user.answers["confirm_unreliable"] = agreed
        user.press("Export…")
        assert target.exists() == agreed


def test_only_suitable_backends_and_formats_are_offered(user):
    user.open_sample("network")
    assert not user.window.setup_page.backends["pga"].isEnabled()
    user.window.go_to(EXPORT)
    page = user.window.export_page
    offered = {page.formats.item(index).text() for index in range(page.formats.count())}
    assert {"csv", "crbasic"} <= offered
    assert not {"fir", "frd", "ti-mmwave"} & offered
    user.qtbot.waitUntil(lambda: page.preview.toPlainText().startswith("sensor,frequency_hz"))


def test_a_saved_result_reopens_after_its_recordings_have_moved(user, tmp_path):
    first = shutil.copytree(files_of("antennas")[0].parent, tmp_path / "first", ignore=lambda *_: ["truth.csv"])
    user.open(first)
    user.press("Calibrate")
    table = user.export_table()
    user.answers |= {"ask_about_unsaved": "save", "choose_target": tmp_path / "kept.calib"}
    user.open_sample("matrix")
    assert user.document.current.result.model == "matrix"

    user.answers |= {"ask_about_unsaved": "discard", "choose_folder": first.rename(tmp_path / "second")}
    user.open(tmp_path / "kept.calib")
    assert user.export_table() == table
    assert not user.document.can_calibrate
    user.window.go_to(LOAD)
    user.window.load_page.question.locate.click()
    user.wait()
    assert user.document.can_calibrate
    assert not user.document.is_stale


def test_an_unsaved_result_is_not_discarded_without_asking(user):
    user.open_sample("matrix")
    user.answers["ask_about_unsaved"] = "cancel"
    user.open(*files_of("antennas"))
    assert not user.window.close()
    assert user.asked == ["ask_about_unsaved"] * 2
    assert user.document.current.result.model == "matrix"


def test_report_plots_and_corrected_data_are_written(user, tmp_path):
    user.open_sample("microphones")
    user.answers["choose_folder"] = tmp_path
    saving = user.window.saving
    for save, name in (
        (saving.report, "report.html"),
        (saving.corrected_data, "corrected.wav"),
        (saving.plots, "calibration-plot-per-sensor.png"),
    ):
        user.answers["choose_target"] = tmp_path / name
        save()
        user.wait()
        assert (tmp_path / name).stat().st_size > 5000


def test_corrected_data_that_would_clip_is_lowered_if_the_user_agrees(user, tmp_path):
    recording, geometry = files_of("microphones")
    sound, rate = soundfile.read(recording)
    soundfile.write(tmp_path / "loud.wav", 0.99 * sound / np.abs(sound).max(axis=0) * np.linspace(1, 0.5, 16), rate)
    soundfile.write(tmp_path / "full.wav", 0.99 * sound / np.abs(sound).max(axis=0), rate)
    user.open(tmp_path / "loud.wav", geometry)
    user.press("Calibrate")
    (tmp_path / "loud.wav").unlink()
    user.answers |= {"choose_files": [tmp_path / "full.wav"], "choose_target": tmp_path / "fixed.wav"}
    for agrees in (False, True):
        user.answers["confirm_headroom"] = agrees
        user.window.saving.corrected_data()
        user.wait()
        assert (tmp_path / "fixed.wav").exists() == agrees
    assert 0.97 < np.abs(soundfile.read(tmp_path / "fixed.wav")[0]).max() < 1


def test_a_readers_question_offers_the_choices_in_the_file(user, tmp_path):
    pulses = np.load(files_of("isar")[0])
    np.savez(tmp_path / "two.npz", morning=pulses, evening=pulses)
    user.open(tmp_path / "two.npz")
    page = user.window.load_page.question
    assert {page.answer.itemText(index) for index in range(page.answer.count())} == {"morning", "evening"}
    page.answer.setCurrentText("evening")
    page.use_answer.click()
    user.wait()
    user.press("Calibrate")
    assert user.document.current.result.settings["options"] == {"variable": "evening"}
