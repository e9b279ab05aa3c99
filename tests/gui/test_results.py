import shutil
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QImage, QKeySequence
from PySide6.QtWidgets import QApplication, QFileDialog, QMenu

import calibapp
from calibapp.gui.dialogs import choose_target
from calibapp.gui.steps import BATCH, EXPORT
from calibapp.samples import samples
from tests import loggers
from tests.draws import flying


def test_a_result_from_other_settings_is_not_exported_unasked(user, tmp_path):
    user.open_sample("matrix")
    user.type_option("reference", "2")
    user.window.go_to(EXPORT)
    assert (
        user.window.export_page.heading.text()
        == "Run 1: auto. Apply this table. The files or settings have changed since."
    )
    user.answers["choose_target"] = target = tmp_path / "out.csv"
    for agreed in (False, True):
        user.answers["confirm_stale"] = agreed
        user.press("Export…")
        assert target.exists() == agreed


def test_the_shortcut_exports_the_chosen_format(user, tmp_path):
    user.open_sample("matrix")
    formats, user.answers["choose_target"] = user.window.export_page.formats, tmp_path / "out.h"
    formats.setCurrentRow([formats.item(row).text() for row in range(formats.count())].index("c-header"))
    actions = [action for menu in user.window.findChildren(QMenu) for action in menu.actions()]
    next(action for action in actions if action.shortcut() == QKeySequence("Ctrl+E")).trigger()
    user.wait()
    assert "#define" in (tmp_path / "out.h").read_text()


def test_saving_one_run_does_not_let_the_others_go(user, tmp_path):
    user.open_sample("matrix")
    user.window.calibrate()
    user.wait()
    user.answers |= {"choose_target": tmp_path / "second.calib", "ask_about_unsaved": "cancel"}
    user.window.saving.result()
    user.wait()
    assert not user.window.close()
    user.answers |= {"choose_target": tmp_path / "first.calib", "ask_about_unsaved": "save"}
    user.window.close()
    user.wait()
    assert ((tmp_path / "first.calib").exists(), user.window.isVisible()) == (True, False)


def test_saved_plots_are_large_or_vector_and_replace_nothing_unasked(user, tmp_path):
    user.open_sample("antennas")
    saved = tmp_path / "calibration-plot-array.png"
    saved.write_text("mine")
    user.answers["choose_folder"] = tmp_path
    user.window.saving.plots()
    assert (user.document.worker.busy, saved.read_text()) == (False, "mine")
    user.answers["confirm_replace"] = True
    user.window.saving.plots()
    user.wait()
    assert QImage(str(saved)).width() > 2000
    assert saved.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert "x (mm)" in saved.with_suffix(".svg").read_text()


def test_one_formats_options_do_not_reach_the_next(user, tmp_path):
    user.open_sample("microphones")
    user.window.go_to(EXPORT)
    page = user.window.export_page

    def frequency_of(name):
        page.formats.setCurrentItem(page.formats.findItems(name, Qt.MatchFlag.MatchExactly)[0])
        return page.form.fields["frequency"]

    frequency_of("c-header").setFocus()
    user.qtbot.keyClicks(page.focusWidget(), "700\r")
    assert frequency_of("acoular-xml").text() == ""
    user.answers["choose_target"] = tmp_path / "window.xml"
    user.press("Export…")
    calibapp.export(user.document.current.result, tmp_path / "plain.xml", "acoular-xml")
    assert (tmp_path / "window.xml").read_text().replace("window", "plain") == (tmp_path / "plain.xml").read_text()
    assert frequency_of("c-header").text() == "700"


def test_a_networks_finding_is_in_its_unit_and_in_view(user, tmp_path):
    rng = np.random.default_rng(0)
    truth = loggers.weather(rng)
    nodes = (
        loggers.nodes(rng, truth, 4, spread=0.001)[0].mul(0).add(truth, axis=0)
        + np.array([0.5, -0.5, 0, 0])
        + rng.normal(0, 0.02, (len(truth), 4))
    )
    for index, name in enumerate(nodes):
        nodes[name].rename("Temperature (°C)").to_csv(
            tmp_path / f"2125128{index}_canopy0{index}_2022-03-28_08_39_42_PDT_(Data_PDT).csv"
        )
    user.open(tmp_path)
    user.press("Calibrate")
    page = user.window.review_page
    assert "reads 0.5 °C high" in page.card.finding.text()
    assert page.comparison_plot.isVisible()
    table = page.table
    assert (table.model().index(0, 2).data()[:3], table.columnViewportPosition(5) < table.viewport().width()) in (
        ("0.5", True),
        ("0.4", True),
    )
    table.horizontalScrollBar().setValue(table.horizontalScrollBar().maximum())
    assert (table.verticalHeader().isVisible(), table.verticalHeader().width() < 120) == (True, True)


def test_every_check_is_shown_with_its_sentence(user):
    user.open_sample("antennas")
    checks, table = user.document.current.result.checks, user.window.review_page.checks
    shown = [{table.item(row, column).text() for column in range(table.columnCount())} for row in range(len(checks))]
    assert table.rowCount() == len(checks) > 3
    assert all({check.name, check.sentence} <= cells for check, cells in zip(checks, shown, strict=True))


def test_an_earlier_result_shows_the_drift(user, tmp_path):
    user.open_sample("matrix")
    result, page = user.document.current.result, user.window.review_page
    calibapp.save(
        replace(result, corrections=result.corrections * np.where(np.arange(len(result.sensors)) == 6, 2, 1)[:, None]),
        tmp_path / "a.calib",
    )
    user.answers["choose_files"] = [tmp_path / "a.calib"]
    page.open_earlier()
    user.wait()
    assert (page.drift.isVisible(), page.drift.item(6, 1).text(), "uncertainty: 7." in user.texts()) == (
        True,
        "-6.02",
        True,
    )


def test_other_recordings_are_corrected_together(user, tmp_path):
    user.open_sample("isar")
    others = [shutil.copy(user.document.job.files[0], tmp_path / name) for name in ("a.npy", "b.npy")]
    user.answers |= {"choose_files": others, "choose_target": tmp_path / "fixed"}
    user.window.saving.corrected_data(others=True)
    user.wait()
    assert sorted(path.name for path in (tmp_path / "fixed").glob("*.npy")) == ["a.npy", "b.npy"]


def test_a_range_track_is_drawn_over_the_profiles(user, tmp_path):
    flight = flying.draw(0, pulses=64, bins=64, points=10, walk=6, snr=15)
    np.savez(tmp_path / "flight.npz", pulses=flight.recorded)
    user.open(tmp_path / "flight.npz")
    user.reply("0")
    user.press("Calibrate")
    page = user.window.review_page
    page._comparison.setCurrentText("Range profiles")
    page._comparison.activated.emit(1)
    before, after = (line.getData()[1][:-1] for line in page.comparison_plot.overlays)
    assert before - after == pytest.approx(flight.track, abs=0.1)


def test_a_batch_runs_and_its_results_open(user, tmp_path):
    (tmp_path / "list.csv").write_text(f"name,files\nbroken,none.npz\nfine,{samples()['matrix'].job.files[0]}\n")
    user.answers |= {"choose_files": [tmp_path / "list.csv"], "choose_folder": tmp_path / "results"}
    user.window.go_to(BATCH)
    page = user.window.batch_page
    page.manifest_button.click()
    user.wait()
    assert [page.table.item(row, 1).text() for row in range(2)] == ["error", "apply"]
    page.table.selectRow(1)
    page.open_button.click()
    user.wait()
    assert (user.document.current.title, user.window.review_page.isVisible()) == ("fine.calib", True)


def test_backends_are_compared(user):
    user.open(*samples()["isar"].job.files)
    user.document.set_option("time_limit", 0.5)
    user.window.setup_page.compare.click()
    user.wait()
    table = user.window.review_page.trials
    assert (table.isVisible(), {table.item(row, 0).text() for row in range(3)} > {"autofocus", "pga"}) == (True, True)
    assert user.window.review_page.winner.text().startswith("The best here is autofocus")


def test_dialogs_open_where_the_last_one_ended(user, tmp_path):
    opened = []

    def answer():
        dialog = QApplication.activeModalWidget()
        assert isinstance(dialog, QFileDialog)
        opened.append(dialog.directory().path())
        dialog.setDirectory(str(tmp_path))
        dialog.accept()

    for _ in range(2):
        QTimer.singleShot(0, answer)
        assert choose_target(user.window.export_page, "Save", "a", (".csv",)) == tmp_path / "a.csv"
    assert opened[0] != opened[1] == str(tmp_path)


def test_the_backends_own_table_is_drawn_beside_the_result_and_can_be_exported(user, tmp_path):
    user.open_sample("antennas")
    result = user.document.current.result
    assert user.window.review_page.overlay.currentText() == "the backend's own table"
    user.window.go_to(EXPORT)
    user.answers["choose_target"] = target = tmp_path / "out.csv"
    user.answers["confirm_replace"] = True
    for table in (result, result.unrefined):
        user.window.export_page.unrefined.setChecked(table is not result)
        user.press("Export…")
        assert np.allclose(calibapp.load(target).corrections, table.corrections, rtol=1e-5)
    assert not np.allclose(result.corrections, result.unrefined.corrections, rtol=1e-4)


def test_nodes_beside_a_reference_get_a_performance_tab(user, tmp_path):
    rng = np.random.default_rng(0)
    truth = loggers.weather(rng, 40)
    loggers.nodes(rng, truth)[0].assign(reference=truth).add_suffix(" O3 (ppb)").to_csv(tmp_path / "log.csv")
    user.open(tmp_path / "log.csv")
    user.window.calibrate()
    user.wait()
    page = user.window.review_page
    assert "Performance" in [page.tabs.tabText(index) for index in range(page.tabs.count())]
    assert [page.performance.item(0, column).text() for column in (1, 4)] == ["Slope", "0.8 to 1.2"]
