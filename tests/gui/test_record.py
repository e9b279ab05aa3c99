from pathlib import Path

import numpy as np
import pytest

from calibapp.gui.steps import RECORD, REVIEW
from calibapp_arrays.fitting.broadband import guide
from tests import built_arrays, rooms, sound_server

pytestmark = pytest.mark.skipif(not sound_server.IS_INSTALLED, reason=sound_server.MISSING)
# The tests wait in real time, so the walk is played twice as fast, round an array of half the size.
RATE = 32_000


@pytest.fixture
def page(user, tmp_path, monkeypatch):
    monkeypatch.setattr(guide, "_ENOUGH_SECONDS", 4.0)
    return user.window.record_page


def choose_the_card(user, page):
    user.window.go_to(RECORD)
    user.qtbot.waitUntil(lambda: page.can_record, timeout=60_000)
    page.device.setCurrentText("pulse")
    page.channels.setValue(8)
    page.rate.setValue(RATE)


def test_three_boards_pass_fail_and_pass(user, page, cli):
    positions, card = built_arrays.spiral(8, 0.12), user.window.review_page.card
    drawn = built_arrays.walked(3, "spiral", positions=positions, stops=28, seconds=0.3, pause=0.25, healthy=True)
    user.open(rooms.save(Path.cwd(), drawn.samples, drawn.told / 2)[1])
    user.type_option("limit_db", "1")
    user.type_option("limit_deg", "10")
    user.answers |= {"choose_folder": Path.cwd() / "tray", "choose_target": Path.cwd() / "boards.calibset"}
    rng, shown = np.random.default_rng(0), []
    for serial, low in (("A1", 0), ("A2", -3), ("A3", 0)):
        levels = rng.normal(0, 0.1, 8) + low * (np.arange(8) == 4)
        user.answers["ask_serial"], user.asked = serial, []
        with sound_server.playing(drawn.samples * 10 ** (levels / 20), repeats=8, rate=RATE):
            if serial == "A1":
                user.window.bench.next_unit()
                choose_the_card(user, page)
            else:
                user.press("Next unit…")
            user.press("Record")
            user.qtbot.waitUntil(lambda: "Take the source to" in page.advice.text(), timeout=60_000)
            assert (page.meters.count(), user.window.next_button.text()) == (8, "Stop and calibrate")
            user.qtbot.waitUntil(lambda: bool(user.document.current and user.document.current.saved), timeout=120_000)
        user.wait()
        assert serial == "A1" or user.asked == ["ask_serial"]  # two clicks, and Enter after the serial number
        assert (user.window.steps.currentRow(), card.outcome.isVisible()) == (REVIEW, True)
        shown.append((card.outcome.text(), user.document.current.result.outside_limits))
    assert shown == [("PASS", ()), ("FAIL", ("5",)), ("PASS", ())]
    assert [unit.cells()[:2] for unit in user.window.bench.units] == [["A1", "pass"], ["A2", "fail"], ["A3", "pass"]]

    user.window.bench.save_setup()
    user.wait()
    for serial, code in (("A1", 0), ("A2", 4), ("A3", 0)):
        assert cli("calibrate", f"tray/{serial}-take-1.wav", "--setup", "boards.calibset", "-o", "t.csv").code == code
        assert Path("t.csv").read_text() == Path(f"tray/{serial}.csv").read_text()


@pytest.mark.parametrize(("answer", "takes"), [("same", ["walk.wav"]), ("next", []), ("cancel", ["walk.wav"])])
def test_recording_again_asks_whether_it_is_the_same_unit(user, page, tmp_path, monkeypatch, answer, takes):
    user.open(*rooms.save(tmp_path, np.random.default_rng(0).standard_normal((8000, 8)), built_arrays.spiral(8)))
    user.answers |= {"ask_if_same_unit": answer, "ask_serial": "B2", "choose_folder": tmp_path}
    user.answers["choose_target"], started = tmp_path / "more.wav", []
    monkeypatch.setattr(page.recorder, "start", lambda _, target, **__: started.append(Path(target).name))
    page._told({"devices": [{"name": "card", "number": 0, "channels": 8, "rate": 16000}]})
    user.window.go_to(RECORD)
    user.press("Record…")
    assert [path.name for path in user.document.job.files] == takes
    assert started == {"same": ["more.wav"], "next": ["B2-take-1.wav"], "cancel": []}[answer]
