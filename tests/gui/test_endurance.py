import threading
import time

import numpy as np
import pytest
from PySide6.QtGui import QColor, QImage

from calibapp.gui.steps import CALIBRATE
from calibapp.gui.theme import main_colour
from calibapp.registry import BACKENDS
from calibapp.samples import samples


@pytest.fixture
def endless(user, monkeypatch):
    """After one good run, backend sbl never ends. Gives the threads that it was started on."""
    started = []

    def solve(problem, settings, monitor):
        started.append(threading.current_thread())
        while True:
            monitor.report(0.5, residual=0.1)
            time.sleep(0.001)

    user.open_sample("matrix")
    monkeypatch.setattr(BACKENDS.get("sbl"), "solve", solve)
    user.window.setup_page.backends["sbl"].click()
    return started


def begin(user, started):
    before = len(started)
    user.window.calibrate()
    user.qtbot.waitUntil(lambda: len(started) > before)


def test_fifty_runs_and_cancels_leave_a_working_window(user, endless):
    for _ in range(50):
        begin(user, endless)
        user.press("Cancel")
    assert threading.main_thread() not in endless
    assert not any(thread.is_alive() for thread in endless)
    assert (len(user.document.runs), user.window.hint.text()) == (1, "Cancelled.")
    user.window.setup_page.backends["auto"].click()
    user.press("Calibrate")
    assert [run.result.verdict for run in user.document.runs] == ["apply", "apply"]


def test_a_second_run_does_not_start_beside_the_first(user, endless):
    begin(user, endless)
    user.window.calibrate()
    user.press("Cancel")
    assert (len(endless), len(user.document.runs)) == (1, 1)


def test_adding_files_waits_for_the_running_job(user, endless):
    begin(user, endless)
    user.answers |= {"choose_files": [samples()["antennas"].job.files[0]], "ask_if_same_unit": "same"}
    user.window.load_page.add_files()
    user.qtbot.wait(200)
    assert (endless[0].is_alive(), len(user.rows())) == (True, 1)
    assert "will be added" in user.window.hint.text()
    user.press("Cancel")
    assert len(user.rows()) == 2


def test_closing_during_a_run_stops_it(user, endless):
    begin(user, endless)
    for cancels, unsaved in ((False, "discard"), (True, "cancel")):
        user.answers |= {"confirm_cancel": cancels, "ask_about_unsaved": unsaved}
        assert not user.window.close()
        assert endless[0].is_alive()
    user.answers["ask_about_unsaved"] = "discard"
    assert user.window.close()
    assert not endless[0].is_alive()


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), SystemExit("oops"), MemoryError("oops")])
def test_a_plugin_that_raises_leaves_the_earlier_result(user, monkeypatch, error):
    def solve(*_):
        raise error

    user.open_sample("matrix")
    earlier = user.document.current
    with monkeypatch.context() as patch:
        patch.setattr(BACKENDS.get("auto"), "solve", solve)
        user.window.calibrate()
        user.wait()
    assert "oops" in user.window.hint.text()
    assert user.document.runs == [earlier]
    user.press("Calibrate")
    assert len(user.document.runs) == 2


def curve_pixels(plot):
    image = plot.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = np.frombuffer(image.constBits(), np.uint8).reshape(-1, 4)[:, :3].astype(int)
    return int(np.sum(np.abs(pixels - QColor(main_colour()).getRgb()[:3]).max(axis=1) < 60))


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_curves_are_really_drawn(user, theme):
    user.window.set_theme(theme)
    user.open_sample("microphones")
    page = user.window.review_page
    page.tabs.setCurrentWidget(page.frequency_plot)
    assert curve_pixels(page.frequency_plot) > 500
    for plot in page.frequency_plot.panels:
        plot.clear()
    assert curve_pixels(page.frequency_plot) < 50


def test_a_thousand_redraws(user):
    user.open_sample("matrix")
    user.window.go_to(CALIBRATE)
    plot = user.window.calibrate_page.plot
    plot.residuals.clear()
    for step in range(1000):
        plot.residuals.append(0.99**step)
        plot.draw_curve()
        plot.view.viewport().repaint()
    assert curve_pixels(plot) > 300


def test_long_captions_push_no_plot_out_of_a_small_window(user):
    user.open_sample("isar")
    page = user.window.review_page
    user.window.resize(1000, 700)
    user.qtbot.wait(100)
    view = page.comparison_plot.view
    assert view.isVisible()
    assert view.ci.geometry().width() <= view.width()
