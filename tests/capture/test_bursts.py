import numpy as np
import pytest
import soundfile
from scipy.signal import welch

from calibapp.capture import noise
from calibapp.core.options import resolve
from calibapp.core.recording import Geometry
from calibapp.gui.listening import Listener
from calibapp.registry import MODELS
from tests import rooms

BLOCK = rooms.RATE // 4


def test_the_signal_is_bursts_of_pink_noise_that_end_abruptly():
    periods = noise.walk_bursts().reshape(60, noise.RATE)
    bursts, pauses = np.split(periods, 2, axis=1)
    assert (pauses.any(), bursts[:, 0].any()) == (False, False)
    assert bursts[:, -480:-240].std() == pytest.approx(bursts.std(), rel=0.1)  # until 5 ms before the end
    frequencies, powers = welch(bursts, noise.RATE, nperseg=4800)
    low, corner, middle, top, beyond = (
        10 * np.log10(powers[:, np.abs(frequencies - hertz) <= 20].mean()) for hertz in (90, 180, 2000, 19_000, 22_000)
    )
    assert (low - corner, corner - middle, middle - top) == pytest.approx((0, 10, 9.8), abs=0.7)
    assert beyond < top - 40


def followed(speech=False, lead=0):
    """The coverage after each block of a walk with pauses, in a live room with a fan."""
    positions, _, responses = rooms.responses(1, "circle", 6, 0.1, rt60=0.6, places=30, most_order=14)
    rng = np.random.default_rng(0)
    samples = rooms.walk(responses, rng, speech=speech, pause=0.5)
    fan = rooms.walk(responses[-1:], rng, seconds=len(samples) / rooms.RATE)
    samples = (samples + 0.03 * samples.std() * fan / fan.std())[lead:]
    model = MODELS.get("array")
    guide = model.guide(Geometry(path=None, positions=positions), resolve(model.options, {}), rooms.RATE, 6)
    return [guide.hear(samples[start : start + BLOCK]) for start in range(0, len(samples) - BLOCK, BLOCK)]


@pytest.mark.parametrize("lead", [0, 1700])
def test_the_guide_counts_bursts_and_not_the_pauses(lead):
    coverages = followed(lead=lead)
    for burst, pause in zip(coverages[1::4], coverages[2::4], strict=False):
        assert (pause.progress, len(pause.directions)) == (burst.progress, len(burst.directions))
    assert not any("No source" in coverage.advice for coverage in coverages)
    enough = next(index for index, coverage in enumerate(coverages) if coverage.progress == 1)
    assert enough * BLOCK / rooms.RATE > 20


def test_the_guide_still_follows_speech():
    assert len(followed(speech=True)[-1].directions) >= 16


def test_a_pause_shows_no_dead_channel(tmp_path):
    samples = 0.1 * np.random.default_rng(0).standard_normal((3 * rooms.RATE, 3)) * [1, 1, 0]
    samples[np.arange(len(samples)) % rooms.RATE < rooms.RATE / 2] = 0
    listener, flags = Listener(tmp_path / "take.wav", 3, rooms.RATE, None), []
    for end in range(BLOCK, len(samples), BLOCK):
        soundfile.write(tmp_path / "take.wav", samples[:end], rooms.RATE)
        flags.append(listener.catch_up().flags)
    assert {(first, second) for first, second, _ in flags} == {("", "")}
    assert flags[-1][2] == "dead"
