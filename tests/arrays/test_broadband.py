from dataclasses import replace

import numpy as np
import pytest

import calibapp
from tests import built_arrays, rooms
from tests.walks import calibrated, flags, left, recorded, within_target

SMALL = {"count": 12, "size": 0.25}


@pytest.mark.parametrize(
    "room",
    [{}, {"kind": "volume", **SMALL}, {"kind": "line", **SMALL}, {"kind": "circle", "count": 4, "size": 0.064}],
    ids=str,
)
def test_a_walk_round_the_array_finds_its_errors(tmp_path, room):
    samples, positions, truth, _ = recorded(**room)
    result = calibrated(tmp_path, samples, positions)
    level, phase = left(result, truth)
    assert (level < 0.25, phase < 1.0, result.verdict, flags(result)) == (True, True, "apply", {})
    assert np.abs(rooms.without_shapes(result.summary["delay_us"] - 1e6 * truth.delays, positions)).max() < 2
    assert np.abs(np.log(result.corrections).mean(axis=0)).max() < 1e-9
    maps = result.comparisons[0]
    assert maps.after.max() > maps.before.max()


def test_speech_with_pauses_and_a_default_band(tmp_path):
    samples, positions, truth, _ = recorded(walk={"speech": True})
    result = calibrated(tmp_path, samples, positions, band=None)
    inside = (result.frequencies > 300) & (result.frequencies < 4000)
    assert within_target(
        replace(result, frequencies=result.frequencies[inside], corrections=result.corrections[:, inside]), truth
    )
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
    samples, positions, truth, _ = recorded()
    delays = rooms.without_shapes(np.random.default_rng(0).normal(0, 400e-6, 24), positions)
    late = rooms.Errors(np.zeros(24), delays, np.zeros(24))
    result = calibrated(tmp_path, late.distort(samples), positions)
    found = result.summary["delay_us"] - 1e6 * (truth.delays + delays)
    assert np.abs(rooms.without_shapes(found, positions)).max() < 2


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


def test_known_sources_pin_the_tilt_where_the_sound_never_pauses(tmp_path):
    samples, positions, truth, sources = recorded(kind="circle", count=4, size=0.064)
    rows = [f"{0.5 * index + 0.1},{0.5 * index + 0.45},{x},{y},{z}" for index, (x, y, z) in enumerate(sources[:8])]
    (tmp_path / "known.csv").write_text("\n".join(["start,end,x,y,z", *rows]))
    blind, pinned = (calibrated(tmp_path, samples, positions, sources=one) for one in (None, tmp_path / "known.csv"))
    assert built_arrays.left(pinned, truth)[1] < 2.0 < built_arrays.left(blind, truth)[1]
    assert pinned.pointing_sigma_deg < blind.pointing_sigma_deg / 2
    assert "known sources" in " ".join(pinned.ambiguities)


def test_a_reference_with_a_sensitivity_makes_the_table_absolute(tmp_path):
    samples, positions, *_ = recorded(kind="circle", count=4, size=0.064)
    result = calibrated(tmp_path, samples, positions, reference="3", sensitivity=0.05)
    assert np.all(result.corrections[2] == 20)
    assert not result.sigma_db[2].any()


@pytest.mark.parametrize("backend", ["closed-form", "a-cal", "p-cal-scalable", "c-cal", "sbl"])
def test_other_backends_serve_the_model(tmp_path, backend):
    samples, positions, truth, _ = recorded(**SMALL)
    result = calibrated(tmp_path, samples[: 6 * rooms.RATE], positions, backend=backend)
    assert within_target(result, truth)
    assert "Refined" in result.method


def test_without_refinement_the_backends_own_answer_has_wider_bars(tmp_path):
    samples, positions, truth, _ = recorded(**SMALL)
    result = calibrated(tmp_path, samples, positions, backend="a-cal", refine=False)
    refined = calibrated(tmp_path, samples, positions)
    assert left(result, truth)[0] < min(0.15, 2 * np.sqrt(np.mean(result.sigma_db**2)))
    assert np.all(result.sigma_db >= 0.9 * refined.sigma_db)
    assert "Refined" not in result.method


def test_amp_says_why_it_cannot(tmp_path):
    samples, positions, *_ = recorded(kind="circle", count=4, size=0.064)
    with pytest.raises(calibapp.InputError, match="steering"):
        calibrated(tmp_path, samples, positions, backend="amp")
