import pytest

from calibapp.gui.window import RECORD
from calibapp_arrays.fitting.broadband import guide
from tests import rooms, sound_server


@pytest.mark.skipif(not sound_server.IS_INSTALLED, reason=sound_server.MISSING)
def test_a_walk_is_recorded_until_there_is_enough_and_then_calibrated(user, tmp_path, monkeypatch):
    # The test waits in real time, so the walk is played twice as fast, round an array of half the size.
    monkeypatch.setattr(guide, "_ENOUGH_SECONDS", 5.0)
    drawn, page = sound_server.walk(), user.window.record_page
    user.open(rooms.save(tmp_path, drawn.samples, drawn.told / 2)[1])
    user.answers["choose_target"] = tmp_path / "take.wav"
    with sound_server.playing(drawn.samples, repeats=12, rate=32_000):
        user.window.go_to(RECORD)
        user.qtbot.waitUntil(lambda: page.can_record, timeout=60_000)
        page.device.setCurrentText("pulse")
        page.channels.setValue(8)
        page.rate.setValue(32_000)
        user.press("Record…")
        user.qtbot.waitUntil(lambda: "Go next to" in page.advice.text(), timeout=60_000)
        assert (page.meters.count(), user.window.next_button.text()) == (8, "Stop and calibrate")
        user.qtbot.waitUntil(lambda: bool(user.document.current), timeout=120_000)
    result = user.document.current.result
    level, phase = sound_server.left(result, speed=2)
    assert (result.verdict, level < 0.15, phase < 1, len(page.map.directions) >= 16) == ("apply", True, True, True)
