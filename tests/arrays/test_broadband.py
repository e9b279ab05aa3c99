from dataclasses import replace

import numpy as np
import pytest
import soundfile

import calibapp
from benchmarks import trust
from tests import rooms

BAND = (500, 5000)


def recorded(seed=0, *, errors=None, walk=None, **room):
    positions, sources, responses = rooms.responses(seed, **room)
    rng = np.random.default_rng(seed)
    truth = rooms.Errors.draw(positions, rng, **errors or {})
    return rooms.add_noise(truth.distort(rooms.walk(responses, rng, **walk or {})), rng), positions, truth, sources


def calibrated(folder, samples, positions, **options):
    recording, geometry = rooms.save(folder, samples, positions)
    return calibapp.calibrate(recording, geometry=geometry, **{"band": BAND, **options})


def left(result, truth, sensors=slice(None)):
    return rooms.db_and_degrees(rooms.remaining(result.corrections[sensors], truth.gains(result.frequencies)[sensors]))


def within_target(result, truth):
    level, phase = left(result, truth)
    return level < 0.25 and phase < 1.0


def flags(result):
    return {index: flag for index, flag in enumerate(result.status) if flag != "ok"}


@pytest.mark.parametrize(
    "room", [{}, {"kind": "volume"}, {"kind": "line"}, {"kind": "circle", "count": 4, "size": 0.064}], ids=str
)
def test_a_walk_round_the_array_finds_its_errors(tmp_path, room):
    samples, positions, truth, _ = recorded(**room)
    result = calibrated(tmp_path, samples, positions)
    level, phase = left(result, truth)
    assert (level < 0.25, phase < 1.0, result.verdict, flags(result)) == (True, True, "apply", {})
    assert np.abs(result.summary["delay_us"] - 1e6 * truth.delays).max() < 2
    assert np.abs(np.log(result.corrections).mean(axis=0)).max() < 1e-9
    maps = result.comparisons[0]
    assert maps.after.max() > maps.before.max()


def test_speech_with_pauses_and_a_default_band(tmp_path):
    samples, positions, truth, _ = recorded(walk={"speech": True})
    result = calibrated(tmp_path, samples, positions, band=None)
    assert within_target(result, truth)
    assert "aliases" in " ".join(result.notes)


def test_a_sensors_own_resonance_is_not_smoothed_away(tmp_path):
    samples, positions, truth, _ = recorded()
    bump = lambda hz: 1 + 0.4 * np.exp(-(((hz - 3000) / 400) ** 2))  # noqa: E731
    samples[:, 5] = np.fft.irfft(np.fft.rfft(samples[:, 5]) * bump(np.fft.rfftfreq(len(samples), 1 / rooms.RATE)))
    result = calibrated(tmp_path, samples, positions)
    gains = truth.gains(result.frequencies)
    gains[5] *= bump(result.frequencies)
    assert 8.686 * np.abs(rooms.remaining(result.corrections, gains).real).max() < 0.4


def test_channel_delays_of_many_samples(tmp_path):
    samples, positions, truth, _ = recorded(errors={"microseconds": 400})
    assert left(calibrated(tmp_path, samples, positions), truth)[1] < 1.0


def test_far_sources_are_recognised_and_fix_the_curvature(tmp_path):
    rng = np.random.default_rng(0)
    positions = rooms.layout("plane", 16, 0.4, rng)
    truth = rooms.Errors.draw(positions, rng)
    curvature = np.sum((positions - positions.mean(axis=0)) ** 2, axis=1)
    truth.delays += 2e-4 * (curvature - curvature.mean())
    hz = np.fft.rfftfreq(4000, 1 / rooms.RATE)[:, None]
    directions = [vector / np.linalg.norm(vector) for vector in rng.standard_normal((20, 3))]
    waves = [
        np.fft.irfft(
            np.fft.rfft(rng.standard_normal(4000))[:, None] * np.exp(2j * np.pi * hz * (positions @ way) / 343.2),
            axis=0,
        )
        for way in directions
    ]
    result = calibrated(tmp_path, rooms.add_noise(truth.distort(np.vstack(waves)), rng), positions)
    assert result.diagnostics["field"] == "far"
    assert abs(np.polyfit(curvature, result.summary["delay_us"] * 1e-6 - truth.delays, 1)[0]) < 4e-5


def test_a_tilt_is_left_alone_unless_a_known_source_pins_it(tmp_path):
    positions, sources, responses = rooms.responses(0)
    rng = np.random.default_rng(0)
    truth = rooms.Errors.draw(positions, rng)
    tilted = replace(truth, delays=truth.delays + 2e-4 * (positions[:, 0] - positions[:, 0].mean()))
    samples = rooms.add_noise(tilted.distort(rooms.walk(responses, rng)), rng)
    assert left(calibrated(tmp_path, samples, positions), truth)[1] < 1.0
    rows = [f"{0.5 * index + 0.1},{0.5 * index + 0.45},{x},{y},{z}" for index, (x, y, z) in enumerate(sources[:3])]
    (tmp_path / "known.csv").write_text("\n".join(["start,end,x,y,z", *rows]))
    pinned = calibrated(tmp_path, samples, positions, sources=tmp_path / "known.csv")
    assert left(pinned, tilted)[1] < 2.0 < left(pinned, truth)[1]
    assert "known sources" in " ".join(pinned.ambiguities)


def test_a_reference_with_a_sensitivity_makes_the_table_absolute(tmp_path):
    samples, positions, *_ = recorded(kind="circle", count=4, size=0.064)
    result = calibrated(tmp_path, samples, positions, reference="3", sensitivity=0.05)
    assert np.all(result.corrections[2] == 20)
    assert not result.sigma_db[2].any()


@pytest.mark.parametrize("backend", ["closed-form", "a-cal", "p-cal-scalable", "c-cal", "sbl"])
def test_other_backends_serve_the_model(tmp_path, backend):
    samples, positions, truth, _ = recorded()
    result = calibrated(tmp_path, samples[: 6 * rooms.RATE], positions, backend=backend)
    assert within_target(result, truth)
    assert "Refined" in result.method


def test_without_refinement_the_backends_own_answer_has_wider_bars(tmp_path):
    samples, positions, truth, _ = recorded()
    result = calibrated(tmp_path, samples, positions, backend="a-cal", refine=False)
    assert 0.1 < left(result, truth)[0] < 0.6
    assert np.sqrt(np.mean(result.sigma_db**2)) == pytest.approx(left(result, truth)[0], rel=0.3)
    assert "Refined" not in result.method


def test_amp_says_why_it_cannot(tmp_path):
    samples, positions, *_ = recorded(kind="circle", count=4, size=0.064)
    with pytest.raises(calibapp.InputError, match="steering"):
        calibrated(tmp_path, samples, positions, backend="amp")


def test_dead_noisy_and_flipping_channels_are_flagged_and_harm_no_other(tmp_path):
    samples, positions, truth, _ = recorded()
    samples[:, 3] = 0
    samples[:, 9] = samples[:, 9].std() * np.random.default_rng(1).standard_normal(len(samples))
    samples[len(samples) // 2 :, 17] *= -1
    result = calibrated(tmp_path, samples, positions, reference="4")
    assert flags(result) == {3: "dead", 9: "noise-only", 17: "unstable"}
    assert np.all(result.corrections[[3, 9, 17]] == 1)
    assert left(result, truth, np.delete(np.arange(24), [3, 9, 17]))[0] < 0.3
    assert "is the reference instead" in " ".join(result.notes)


def test_swapped_cables_are_both_named_unless_kept(tmp_path):
    samples, positions, *_ = recorded()
    samples[:, [2, 20]] = samples[:, [20, 2]]
    assert flags(calibrated(tmp_path, samples, positions)) == {2: "misplaced", 20: "misplaced"}
    kept = calibrated(tmp_path, samples, positions, keep=[3])
    assert not kept.is_left_out(2)
    assert kept.is_left_out(20)


def test_reversed_polarity_is_corrected_and_a_clipped_channel_left_out(tmp_path):
    samples, positions, truth, _ = recorded()
    samples[:, 5] *= -1
    samples[:, 7] = np.clip(samples[:, 7], -samples.std(), samples.std())
    result = calibrated(tmp_path, samples, positions)
    assert flags(result) == {5: "reversed", 7: "clipped"}
    assert np.all((result.corrections[5] * truth.gains(result.frequencies)[5]).real < 0)


def test_silence_and_passing_overload_are_skipped(tmp_path):
    samples, positions, truth, _ = recorded()
    limit = 6 * samples.std()
    samples[:40000] = np.clip(30 * samples[:40000], -limit, limit)
    samples[40000:80000] = 0
    result = calibrated(tmp_path, samples, positions)
    assert within_target(result, truth)
    assert flags(result) == {}


@pytest.mark.parametrize(
    ("case", "word"),
    [("one position", "too few source positions"), ("noise", "explains only"), ("shuffled", "geometry's order")],
)
def test_recordings_that_cannot_tell_say_so(tmp_path, case, word):
    rng = np.random.default_rng(0)
    samples, positions, *_ = recorded(places=1, walk={"seconds": 5}) if case == "one position" else recorded()
    samples = rng.standard_normal((80000, 24)) if case == "noise" else samples
    result = calibrated(tmp_path, samples, rng.permutation(positions) if case == "shuffled" else positions)
    assert result.verdict == "unreliable"
    assert word in " ".join(result.reasons)
    assert result.advice


def test_a_healthy_array_in_a_live_room_is_not_made_worse(tmp_path):
    samples, positions, truth, _ = recorded(rt60=0.6, errors={"db": 0.1, "microseconds": 0.5, "corners": (50, 51)})
    result = calibrated(tmp_path, samples, positions)
    gains = truth.gains(result.frequencies)
    improved = np.linalg.norm(rooms.remaining(result.corrections, gains)) < np.linalg.norm(rooms.remaining(1, gains))
    assert result.verdict == "not-needed" or (result.verdict == "apply" and improved)


def test_applying_leaves_nothing_to_find_and_helps_a_direction_finder(tmp_path):
    samples, positions, _, sources = recorded(kind="circle", count=8, size=0.15, errors={"microseconds": 30})
    result = calibrated(tmp_path, samples, positions)
    calibapp.apply(result, tmp_path / "walk.wav", tmp_path / "fixed.wav")
    again = calibapp.calibrate(tmp_path / "fixed.wav", geometry=tmp_path / "geometry.csv", band=BAND)
    level, phase = rooms.db_and_degrees(np.log(again.corrections))
    assert (level < 0.1, phase < 0.5, again.verdict) == (True, True, "not-needed")
    fixed = soundfile.read(tmp_path / "fixed.wav")[0]
    assert fixed.shape == samples.shape
    assert rooms.direction_error(fixed, positions, sources) < rooms.direction_error(samples, positions, sources)


@pytest.mark.parametrize(
    ("case", "seed", "verdict"),
    [("healthy, RT60 0.6 s", 105, "not-needed"), *(("wrong geometry", seed, "unreliable") for seed in (128, 454))],
)
def test_a_rooms_taper_and_a_geometry_that_half_fits_are_not_applied(case, seed, verdict):
    assert trust.judge(("array, rooms", case, seed)).verdict == verdict
