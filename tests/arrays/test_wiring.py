import json
from functools import cache

import numpy as np
import pytest
import scipy.io
import soundfile

import calibapp
from tests import built_arrays, ordinary_rooms, rooms
from tests.built_arrays import calibrated, drifting, lagged, left, spiral, walked


@cache
def eight():
    return walked(0, "spiral", positions=spiral(8, 0.12), stops=16)


@cache
def sixteen():
    return walked(1, "grid", positions=built_arrays.grid(), stops=16)


def checked(folder, samples, positions, **options):
    recording, geometry = rooms.save(folder, samples, positions)
    return calibapp.check(recording, **{"geometry": geometry, **options})


def test_good_wiring_has_no_findings(tmp_path):
    for drawn in (eight(), sixteen()):
        found = checked(tmp_path, drawn.samples, drawn.told)
        assert (found.problems, set(found.findings)) == ((), {"channels"})


@pytest.mark.parametrize("seed", range(3))
def test_any_order_is_found_and_undoes_the_shuffle(tmp_path, seed):
    order = np.random.default_rng(seed).permutation(8)
    assert checked(tmp_path, eight().samples[:, order], eight().told).findings["channel_order"] == list(
        np.argsort(order) + 1
    )


def test_a_wrong_order_is_unreliable_until_the_proposed_one_is_given(cli, tmp_path):
    drawn = eight()
    rooms.save(tmp_path, drawn.samples[:, [4, 0, 6, 1, 7, 2, 3, 5]], drawn.told)
    words = ("calibrate", "walk.wav", "--geometry", "geometry.csv", "--band", 500, 4000, "--json", "-o", "a.calib")
    first = json.loads(cli(*words).out)
    second = json.loads(cli(*words, "--set", f"channels={','.join(map(str, first['channel_order']))}").out)
    assert (first["verdict"], second["verdict"], "channel_order" in second) == ("unreliable", "apply", False)
    assert left(calibapp.load("a.calib"), drawn.errors, but_for=drawn.told)[1] < 1


def test_symmetry_is_owned_up_to(tmp_path):
    found = checked(tmp_path, sixteen().samples[:, np.random.default_rng(0).permutation(16)], sixteen().told)
    assert "symmetric" in found.problems[0]


@pytest.mark.parametrize(
    "lags",
    [3 * (np.arange(16) % 2), 40 * (np.arange(16) // 8), 480 * (np.arange(16) < 4) + 1600 * (np.arange(16) > 11)],
    ids=["in turn", "half", "three"],
)
def test_whole_sample_lags_are_found(tmp_path, lags):
    assert checked(tmp_path, lagged(sixteen().samples, lags), sixteen().told).findings["lag_samples"] == list(lags)


def test_near_sources_on_one_side_of_a_large_ring_are_no_lag(tmp_path):
    ring = rooms.layout("circle", 32, 2.4, None)
    drawn = walked(0, ordinary_rooms.LARGE, positions=ring, healthy=True, stops=8, arc=130, rt60=0.25)
    assert "lag_samples" not in checked(tmp_path, drawn.samples, ring).findings


def test_a_long_lag_reaches_the_table_the_filters_and_the_corrected_file(tmp_path):
    drawn, lags = eight(), 1500 * (np.arange(8) % 2)
    result = calibrated(tmp_path, drawn, lagged(drawn.samples, lags))
    assert (result.verdict, left(result, drawn.errors, lags, drawn.told)[1] < 1) == ("apply", True)
    calibapp.export(result, tmp_path / "table.csv")
    calibapp.apply(calibapp.load(tmp_path / "table.csv"), tmp_path / "walk.wav", tmp_path / "fixed.wav")
    assert calibapp.check(tmp_path / "fixed.wav", geometry=tmp_path / "geometry.csv").problems == ()
    calibapp.export(result, tmp_path / "filters.wav", "fir")
    peaks = np.abs(soundfile.read(tmp_path / "filters.wav")[0]).argmax(axis=0)
    assert np.ptp(peaks + lags) <= 2
    with pytest.raises(calibapp.InputError, match="cannot hold"):
        calibapp.export(result, tmp_path / "dsp", "minidsp")


def test_drift_is_given_in_ppm_and_gets_no_table(tmp_path):
    result = calibrated(tmp_path, sixteen(), drifting(sixteen().samples, slice(8, 16), 60))
    drift = result.findings["clock_drift"]
    assert (result.verdict, drift["channels"], drift["ppm"]) == (
        "unreliable",
        list(range(9, 17)),
        pytest.approx(60, abs=6),
    )


def test_a_copied_channel_is_a_duplicate(tmp_path):
    samples = eight().samples.copy()
    samples[:, 5] = 0.5 * samples[:, 1]
    result = calibrated(tmp_path, eight(), samples)
    assert (result.status[5], result.status.count("ok"), result.is_left_out(5)) == ("duplicate", 7, True)


def test_a_boards_other_outputs_are_named(cli, tmp_path):
    rng, samples = np.random.default_rng(0), eight().samples
    beam = lagged(samples.mean(axis=1, keepdims=True), [800])[:, 0]
    device = np.column_stack([beam, samples, samples.std() * rng.standard_normal(len(beam)), 0 * beam])
    rooms.save(tmp_path, device, eight().told)
    found = json.loads(cli("check", "walk.wav", "--geometry", "geometry.csv", "--json").out)
    assert (found["status"], found["channels"]) == (
        ["processed", *["ok"] * 8, "loopback", "silent"],
        list(range(2, 10)),
    )
    assert "channels=2-9" in cli("check", "walk.wav").out
    assert cli("calibrate", "walk.wav", "--geometry", "geometry.csv", "-o", "a.csv").refused("channels=2-9")


def test_folders_of_tracks_are_takes_whatever_the_first_is_called(tmp_path):
    expected = calibrated(tmp_path, eight())
    samples = soundfile.read(tmp_path / "walk.wav")[0]
    for number, take in enumerate(np.split(samples, 2)):
        (folder := tmp_path / "takes" / f"Aufnahme {number}").mkdir(parents=True)
        for track, one in enumerate(take.T, 1):
            soundfile.write(folder / f"Spur{f' {track}' * (track > 1)}.wav", one, rooms.RATE, "FLOAT")
    for files in (tmp_path / "takes", sorted(tmp_path.glob("takes/*/*.wav"))):
        result = calibapp.calibrate(files, geometry=tmp_path / "geometry.csv", band=built_arrays.BAND)
        assert result.corrections == pytest.approx(expected.corrections, rel=0.01)


@pytest.mark.parametrize("axes", [(1, 2, 0), (2, 0, 1)])
def test_impulse_responses_as_one_array_in_any_order(tmp_path, axes):
    positions, _, responses = rooms.responses(0, count=8, places=10)
    truth = rooms.Errors.draw(positions, np.random.default_rng(0))
    stack = np.array([truth.distort(np.pad(one, ((100, 0), (0, 0)))) for one in responses])
    scipy.io.savemat(tmp_path / "rirs.mat", {"h": stack.transpose(axes), "fs": rooms.RATE})
    result = calibapp.calibrate(
        tmp_path / "rirs.mat", geometry=rooms.save(tmp_path, stack[0], positions)[1], band=(500, 5000)
    )
    level, phase = left(result, truth, but_for=positions)
    assert (result.verdict, level < 0.3, phase < 1.5) == ("apply", True, True)
    calibapp.apply(result, tmp_path / "rirs.mat", tmp_path / "fixed.mat")
    fixed = scipy.io.loadmat(tmp_path / "fixed.mat")["h"].transpose(np.argsort(axes))
    assert np.std(np.log(fixed.std(axis=(0, 1)) / responses.std(axis=(0, 1)))) < 0.04
